"""What NVRTC makes of the kernels. `python -m benchmarks.cuda spills` takes every capacity."""

import re

import pytest

from kernels.native.cuda import nvrtc, source
from kernels.native.cuda.source import Kernel
from tests.support import warps


@warps.needs_nvrtc
@pytest.mark.parametrize(
    ("kernel", "architecture"),
    [(Kernel("finite", 12), "sm_80"), (Kernel("asymptotic", 8), "sm_90")],
    ids=str,
)
def test_a_kernel_fits_its_registers(kernel, architecture):
    image, log = nvrtc.build(kernel.source(), architecture)
    assert kernel.name.encode() in image
    assert "warning" not in log
    assert re.findall(r"Function properties for (\S+)", log) == [kernel.name]  # All is inlined.
    assert int(re.search(r"(\d+) bytes spill stores", log)[1]) <= 64


def test_a_station_takes_more_lanes_as_it_grows_and_never_more_than_a_warp():
    for model, largest in source.LARGEST.items():
        lanes = [Kernel(model, capacity).lanes for capacity in range(1, largest + 1)]
        assert lanes == sorted(lanes)
        assert all(source.WARP % count == 0 for count in lanes)
