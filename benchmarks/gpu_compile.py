"""Compile the kernels for an A100 and an H100, with no GPU: `python -m benchmarks.gpu_compile`.

Needs `ptxas`, and jax-cuda12-plugin and jax-cuda12-pjrt at jax's version. Nothing is run. Launches
and bytes are counted in the compiled program: each operation that becomes a kernel is one launch,
and is taken to read its operands and write its result once.
"""

import os

os.environ["JAX_PLATFORMS"] = "cpu"

import math
import re
from functools import cache
from typing import Any

import jax
from jax.experimental import topologies

from benchmarks.common import header, main, row
from benchmarks.kernel_calls import KERNELS, call
from sweep.backends import xla_tiles
from sweep.core.progress import size as in_bytes

MEMORY = 84_929_347_584
# A typical figure for starting a kernel, not a measured one.
LAUNCH_SECONDS = 5e-6
_FIELDS = """core_count fpus_per_core clock_rate_ghz memory_bandwidth l2_cache_size
    shared_memory_per_core shared_memory_per_block_optin""".split()
GPUS = {
    "A100": (8, (108, 64, 1.41, 2_039_040_000_000, 41_943_040, 167_936, 166_912)),
    "H100": (9, (132, 128, 1.98, 3_352_320_000_000, 52_428_800, 233_472, 232_448)),
}
_COMMON = f"""
    device_memory_size: {MEMORY} threads_per_block_limit: 1024 threads_per_warp: 32
    threads_per_core_limit: 2048 shared_memory_per_block: 49152 registers_per_core_limit: 65536
    registers_per_block_limit: 65536 block_dim_limit_x: 2147483647 block_dim_limit_y: 65535
    block_dim_limit_z: 65535
"""
_BYTES = {"f64": 8, "s64": 8, "u64": 8, "s32": 4, "u32": 4, "s8": 1, "pred": 1}
_INSTRUCTION = re.compile(r"\s*(?:ROOT )?%(\S+) = (.*?) ([a-z-]+)\((.*?)\)(.*)")


@cache
def device(gpu: str) -> Any:
    major, values = GPUS[gpu]
    own = " ".join(f"{field}: {value}" for field, value in zip(_FIELDS, values, strict=True))
    text = f"""
        platform_name: "CUDA" device_description_str: "{gpu}"
        dnn_version_info {{ major: 9 minor: 8 }} runtime_version {{ major: 12 minor: 9 }}
        gpu_device_info {{ cuda_compute_capability {{ major: {major} }} {own} {_COMMON} }}
    """
    return topologies.get_topology_desc(
        platform="cuda", target_config=text, topology="1x1x1"
    ).devices[0]


def compiled(gpu: str, name: str, size: int, lanes: int) -> Any:
    sharding = jax.sharding.SingleDeviceSharding(device(gpu))
    with jax.enable_x64(True):
        function, arguments = call(name, size, lanes)
        placed = jax.tree.map(
            lambda a: jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding), arguments
        )
        return function.lower(*placed).compile()


def _size(shape: str) -> int:
    arrays = re.findall(r"(\w+)\[([\d,]*)\]", shape)
    return sum(
        _BYTES[kind] * math.prod(map(int, filter(None, dims.split(",")))) for kind, dims in arrays
    )


def traffic(program: Any, trips: int) -> tuple[int, int]:
    """Launches and bytes. Loops of unknown length take `trips` steps, or one if outermost."""
    blocks = re.findall(r"(?ms)^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", program.as_text())
    bodies = {name: body for _, name, body in blocks}

    def count(name: str, outermost: bool) -> tuple[int, int]:
        sizes, launches, moved = {}, 0, 0
        for found in filter(None, map(_INSTRUCTION.match, bodies[name].splitlines())):
            result, shape, operation, operands, rest = found.groups()
            sizes[result] = _size(shape)
            inner, times = [], 1
            if operation in ("fusion", "custom-call", "copy", "sort"):
                inputs = [sizes[operand] for operand in re.findall(r"%([\w.-]+)", operands)]
                if "slice" in result:  # It touches a part of its largest array only.
                    inputs = [part for part in inputs if part < max(inputs)]
                written = max(inputs, default=0) if "update" in result else sizes[result]
                launches, moved = launches + 1, moved + sum(inputs) + written
            elif operation == "while":
                known = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                times = int(known[1]) if known else 1 if outermost else trips
                inner = re.findall(r"(?:body|condition)=%([\w.-]+)", rest)
            elif operation == "call":
                inner = re.findall(r"to_apply=%([\w.-]+)", rest)
            for more in (count(callee, outermost and operation == "call") for callee in inner):
                launches, moved = launches + times * more[0], moved + times * more[1]
        return launches, moved

    return count(next(name for entry, name, _ in blocks if entry), True)


def peak(program: Any) -> int:
    memory = program.memory_analysis()
    return memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes


def kernels() -> None:
    header("kernel, N = 12", "GPU", "lanes", "launches", "bytes a lane", "peak memory")
    for name in KERNELS:
        tile = xla_tiles.gpu_tile(13, 10**9, MEMORY, 3 if name.endswith("slopes") else 1)
        lanes = {"simulation": 16384, "daily": 512, "distribution": 1}.get(name, tile.lanes)
        for gpu in GPUS:
            program = compiled(gpu, name, 13, lanes)
            launches, moved = traffic(program, 1)
            row(name, gpu, f"{lanes:,}", launches, in_bytes(moved / lanes), in_bytes(peak(program)))


def steps() -> None:
    """One trip through the loop of a climb, and of the cyclic reduction."""
    header("N = 12, on an A100", "launches", "bytes a lane")
    for name in "a step of a climb", "a round of reduction":
        program = compiled("A100", name, 13, 65536)
        launches, moved = (
            b - a for a, b in zip(traffic(program, 0), traffic(program, 1), strict=True)
        )
        row(name, launches, in_bytes(moved / 65536))


def batches() -> None:
    """One climb step of `finite`: is a batch bound by its launches or by memory?"""
    header(
        "N",
        "lanes",
        "launches",
        "bytes a lane",
        "launching, µs",
        "moving on an A100, µs",
        "peak memory",
    )
    for size, wanted in (13, 1024), (13, 8192), (13, 65536), (42, 10**9), (264, 10**9):
        lanes = xla_tiles.gpu_tile(size, wanted, MEMORY).lanes
        program = compiled("A100", "finite", size, lanes)
        # A trip more is a step more in each of the two climbs.
        launches, moved = (
            (b - a) / 2 for a, b in zip(traffic(program, 0), traffic(program, 1), strict=True)
        )
        times = launches * LAUNCH_SECONDS, moved / GPUS["A100"][1][3]
        cells = f"{launches:.0f}", in_bytes(moved / lanes), *(f"{1e6 * t:,.0f}" for t in times)
        row(size - 1, f"{lanes:,}", *cells, in_bytes(peak(program)))


if __name__ == "__main__":
    main(__doc__, {"kernels": kernels, "steps": steps, "batches": batches})
