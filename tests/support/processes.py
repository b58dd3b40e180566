"""Real processes, on loopback, that never outlive a test."""

import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def started(*arguments, **options):
    """`python -m ARGUMENTS`, with its messages in `process.log`."""
    log = Path(f"process-{time.monotonic_ns()}.log").absolute()
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, "-m", *map(str, arguments)], stdout=file, stderr=file, **options
        )
    process.log = log
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for child in children(process) if process.poll() is None else ():
                child.kill()
        process.kill()
        process.wait()


def children(process):
    return psutil.Process(process.pid).children(recursive=True)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return value


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def finished_shards(store):
    """Each finished shard's `status` file, with the time at which it was written."""
    files = Path(store, "status").glob("c*")
    return {path: path.stat().st_mtime_ns for path in files if path.suffix != ".partial"}
