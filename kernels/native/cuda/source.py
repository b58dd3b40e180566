"""The source of one kernel for one capacity. Nothing here needs a GPU, or NVRTC."""

from pathlib import Path
from typing import NamedTuple

from kernels import walk
from kernels.native import library
from kernels.station import Station

FOLDER = Path(__file__).parents[1]
WARP = 32
# What a kernel can give, in the order of its results.
METRICS = walk.metric_names(Station._make([1.0] * len(Station._fields)))
LARGEST = library.LARGEST_FUSED
# The ways to spread a station over lanes, as (down, across), from the fewest lanes.
_SPREADS = (1, 1), (2, 1), (4, 1), (4, 2), (4, 4), (8, 4)
# A lane has 255 registers, of half a double each. So many doubles leave enough for the rest.
_DOUBLES = 88
# The columns of rewards in a climb, and the matrices that cyclic reduction works on at once.
_REWARDS, _REDUCING = 8, 6


class Kernel(NamedTuple):
    model: str
    capacity: int

    def __str__(self) -> str:
        return f"{self.model} at N = {self.capacity}"

    @property
    def name(self) -> str:
        return f"{self.model}_{self.capacity}"

    @property
    def spread(self) -> tuple[int, int]:
        """The fewest lanes, down and across, whose registers hold what a station works on."""

        def doubles(down: int, across: int) -> int:
            height, width = (-(-(self.capacity + 1) // lanes) for lanes in (down, across))
            climbing = width + 1 + _REWARDS // across
            reducing = _REDUCING * width if self.model == "asymptotic" else 0
            return height * max(climbing, reducing) + (across > 1)  # For the lane's column.

        return next((own for own in _SPREADS if doubles(*own) <= _DOUBLES), _SPREADS[-1])

    @property
    def lanes(self) -> int:
        """Of one station."""
        return self.spread[0] * self.spread[1]

    def source(self) -> str:
        """Its entry. Parameters and metrics are matched by name, in the order of Python's."""
        reads = " ".join(f"station.{name} = row[{k}];" for k, name in enumerate(Station._fields))
        results = ", ".join(f"found.{name}" for name in METRICS)
        return f"""
#include "cuda/kernels.h"

struct Fields {{
  static constexpr int kParameters = {len(Station._fields)}, kMetrics = {len(METRICS)};
  static auto station(const double* row) {{
    sweep::Station<double> station;
    {reads}
    return station;
  }}
  static auto results(const sweep::Metrics<double>& found) {{
    return sweep::Several<double, kMetrics>{{{results}}};
  }}
}};

extern "C" __global__ void __launch_bounds__({WARP}) {self.name}(const sweep::cuda::Call call) {{
  using Tiles = sweep::cuda::Tiles<{self.capacity + 1}, {self.spread[0]}, {self.spread[1]}>;
  sweep::cuda::{self.model}<Tiles, Fields>(call);
}}
"""


def headers() -> dict[str, bytes]:
    """Every file that a kernel can include."""
    paths = [*FOLDER.glob("cuda/*.h"), *FOLDER.glob("solvers/*.h"), FOLDER / "station.h"]
    return {path.relative_to(FOLDER).as_posix(): path.read_bytes() for path in sorted(paths)}
