"""The cores and the memory that this process may use.

Schedulers and shells give a job less than the machine has: through control groups, which can be
nested, through `ulimit -v`, and through SLURM's variables.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# A group's limit, its use, and the part of that use that is only cached files; in both versions.
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.high", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _groups(controller: str) -> Iterator[Path]:
    """The folder of this process's control group, and of each group that contains it."""
    for line in _words(MEMBERSHIP):
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / folder for folder in (own, *own.parents))


def cores() -> int:
    """The number of cores that this process may keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [allowed or 1]
    with suppress(KeyError, ValueError):
        counts.append(int(os.environ["SLURM_CPUS_PER_TASK"]))
    for group in _groups("cpu"):
        files = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
        share = [word for name in files for word in _words(group / name)]
        if len(share) == 2 and share[0].isdigit():  # No quota is written "max" or -1.
            counts.append(math.ceil(int(share[0]) / int(share[1])))
    return max(min(counts), 1)


def shared_memory() -> int:
    """The free bytes that this process and its children have between them."""
    free = [psutil.virtual_memory().available]
    for group in _groups("memory"):
        statistics = _words(group / "memory.stat")
        cached = dict(zip(statistics[::2], statistics[1::2], strict=False))
        for limit_file, use_file, cache_key in _MEMORY_FILES:
            limit, used = _words(group / limit_file), _words(group / use_file) or ["0"]
            if limit and limit[0].isdigit():
                free.append(int(limit[0]) - int(used[0]) + int(cached.get(cache_key, 0)))
    return max(min(free), 0)


def free_memory() -> int:
    """The bytes that this process alone can still allocate."""
    free, process = [shared_memory()], psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, taken in (psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                free.append(limit - taken)
    return max(min(free), 0)
