"""Find the points of one study among those of another, whatever their units and axes."""

from dataclasses import dataclass

import numpy as np

from sweep.core.grid import Grid, converted
from sweep.core.parameters import PARAMETERS, Parameter
from sweep.core.profiles import PROFILES
from sweep.studies.study import Study

# Converting a rate to another unit changes its last digit or two.
_SAME = 1e-14


def _find(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The position of each value in `known`, which ascends; -1 if it is not there."""
    slack = _SAME if known.dtype.kind == "f" else 0
    low, high = (values * (1 + side * slack * np.sign(values)) for side in (-1, 1))
    at = np.minimum(np.searchsorted(known, low), len(known) - 1)
    is_near = (known[at] >= low) & (known[at] <= high)
    return np.where(is_near, at, -1)


def _as_given(grid: Grid, parameter: Parameter) -> np.ndarray:
    values = grid.get(parameter.quantity)
    if not parameter.relative_to:
        return values
    count = grid.get(parameter.relative_to)
    with np.errstate(divide="ignore", invalid="ignore"):
        return values - count if parameter.kind == "count" else values / count


@dataclass(frozen=True)
class _Group:
    """Dimensions that are tied by a parameter along several, such as a table's rows."""

    sizes: dict[str, int]
    # For each parameter in turn: its distinct values, and the distinct codes of the
    # combinations of it and the parameters before.
    steps: dict[str, tuple[np.ndarray, np.ndarray]]
    first: np.ndarray  # For each last code, the first flat position that has it.

    @classmethod
    def of(cls, sizes: dict[str, int], columns: dict[str, np.ndarray]) -> "_Group":
        codes, steps = np.zeros(tuple(sizes.values()), int), {}
        for name, column in columns.items():
            distinct = np.unique(column)
            pairs = codes * len(distinct) + _find(distinct, column)
            known, first, inverse = np.unique(pairs, return_index=True, return_inverse=True)
            codes, steps[name] = inverse.reshape(codes.shape), (distinct, known)
        return cls(sizes, steps, first)

    def locate(self, wanted: dict[str, np.ndarray]) -> np.ndarray:
        """The flat position in this group of each wanted point, or -1."""
        codes = np.array(0)
        for name, (distinct, known) in self.steps.items():
            own = _find(distinct, wanted[name])
            found = _find(known, codes * len(distinct) + own)
            codes = np.where((own < 0) | (codes < 0), -1, found)
        return np.where(codes < 0, -1, self.first[codes])


class Index:
    """Looks points up in `study`."""

    def __init__(self, study: Study) -> None:
        # A parameter that is relative to another is looked up as it was given.
        self.names = list(study.parameters)
        columns = {n: (c.dims, converted(n, c.values, c.unit)) for n, c in study.parameters.items()}
        for name in study.spec.own_in_use:
            c = study.own[name]
            columns[name] = c.dims, np.asarray(c.values * c.unit_for(name).size)
        self.profiles: dict[str, dict[bytes, int]] = {}
        for name, profile in study.grid().profiles.items() if study.profiles else ():
            known = self.profiles[name] = {}
            numbers = [
                known.setdefault(key, len(known)) for key in profile.signatures(PROFILES[name])
            ]
            own_sizes = {
                d: n for d, n in zip(study.sizes, profile.values.shape, strict=False) if n > 1
            }
            columns[name] = tuple(own_sizes), np.reshape(numbers, tuple(own_sizes.values()))
        ties: list[set[str]] = []
        for dims, _ in columns.values():
            tied = [own for own in ties if own & set(dims) or own == set(dims)]
            ties = [own for own in ties if own not in tied] + [set(dims).union(*tied)]
        self.groups = []
        for tie in ties:
            sizes = {dim: size for dim, size in study.sizes.items() if dim in tie}
            own = {
                name: np.asarray(values[tuple(slice(None) if d in dims else None for d in sizes)])
                for name, (dims, values) in columns.items()
                if set(dims) & tie or set(dims) == tie
            }
            self.groups.append(_Group.of(sizes, own))

    def profile_numbers(self, grid: Grid) -> dict[str, np.ndarray]:
        """For each of a grid's profiles, which of the study's it is, or -1."""
        numbers = {}
        for name, profile in grid.profiles.items():
            known, keys = self.profiles.get(name, {}), profile.signatures(PROFILES[name])
            shape = profile.values.shape[:-1]
            numbers[name] = np.reshape([known.get(key, -1) for key in keys], shape)
        return numbers

    def locate(self, grid: Grid) -> list[np.ndarray]:
        """For each group, the flat position of each point or -1. They broadcast to the grid."""
        wanted = {name: _as_given(grid, PARAMETERS[name]) for name in self.names}
        wanted |= {**grid.own, **self.profile_numbers(grid)}
        return [group.locate(wanted) for group in self.groups]

    def count(self, grid: Grid) -> int:
        """How many of a grid's points are there, without laying them all out."""
        operands: list[object] = []
        masks = [found >= 0 for found in self.locate(grid)]
        for mask in *masks, *(np.ones(own.shape) for own in np.ix_(*map(range, grid.shape))):
            axes = [k for k, size in enumerate(mask.shape) if size > 1]
            operands += [np.squeeze(mask).astype(np.int64), axes]
        return int(np.einsum(*operands, [], optimize="greedy"))  # type: ignore[call-overload]

    def positions(self, grid: Grid) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """Which of a grid's points are there, and for those, where along each dimension."""
        located = [np.broadcast_to(found, grid.shape) for found in self.locate(grid)]
        shared = np.asarray(np.logical_and.reduce([found >= 0 for found in located]))
        positions: dict[str, np.ndarray] = {}
        for group, found in zip(self.groups, located, strict=True):
            if group.sizes:
                own = np.unravel_index(found[shared], tuple(group.sizes.values()))
                positions.update(zip(group.sizes, own, strict=True))
        return shared, positions
