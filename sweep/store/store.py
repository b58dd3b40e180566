"""Write and read a store's chunks.

A chunk is finished exactly when its `status` can be read: that is written last, after the
other variables are safely on disk.
"""

import json
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import zarr

from sweep import dataset
from sweep.chunks import Layout
from sweep.errors import InputError, RunError
from sweep.inputs import units
from sweep.inputs.resolve import with_durations
from sweep.parameters import PARAMETERS
from sweep.recipe import Recipe
from sweep.store import encoding, root
from sweep.store.location import Location
from sweep.store.source import Source
from sweep.study import Coordinate, Study
from sweep.variables import MODES, PENDING, STATUSES


def tally(status: np.ndarray, mode: np.ndarray) -> Counter[str]:
    """The number of points with each status and in each mode."""
    return Counter(
        {
            word: int(np.count_nonzero(codes == code))
            for codes, words in ((status, STATUSES), (mode, MODES))
            for code, word in enumerate(words)
            if code
        }
    )


class Store:
    """An existing store. It holds its study, so a worker needs only its location."""

    def __init__(self, location: Location) -> None:
        self.location, self.attrs = location, root.existing(location)
        self.source = Source(location, self.attrs["sweep_id"])
        try:
            self.group = zarr.open_group(self.source, mode="r", zarr_format=3)
            self.study = self._read_study()
            self.arrays = {v.name: self._array(v.name) for v in self.study.recipe.variables}
        except RunError:
            raise
        except Exception as error:
            raise InputError(
                f"{location.name}: its coordinates or metadata are damaged ({error}). "
                "Restore them from a copy, or run the study again with --overwrite."
            ) from None
        self.layout = Layout(self.study.shape, self.arrays["status"].chunks)

    def _array(self, name: str) -> zarr.Array[Any]:
        array = self.group[name]
        assert isinstance(array, zarr.Array)
        return array

    def _coordinate(self, name: str) -> Coordinate:
        array = self._array(name)
        values = np.asarray(array[...])
        # Zarr reads a lost file as zeros. xarray, when it adds a variable, drops files of zeros.
        key = array.metadata.encode_chunk_key((0,) * array.ndim)
        if "sweep_recovered" not in self.attrs and not self.source.read(f"{name}/{key}", 0, 1):
            raise FileNotFoundError(f"{name} has no values")
        if name not in PARAMETERS:
            return Coordinate(_dims(array), values)
        unit = units.unit(array.attrs["units"], PARAMETERS[name].kind)
        return Coordinate(_dims(array), values, unit, "scale" in array.attrs)

    def _read_study(self) -> Study:
        config = json.loads(self.attrs["config"])
        grid = config.pop("grid")
        recipe = Recipe.model_validate(config)
        results = {v.name for v in recipe.variables} | set(recipe.extras)
        found = {n: self._coordinate(n) for n in root.own_arrays(self.attrs) if n not in results}
        parameters = {name: found.pop(name) for name in PARAMETERS if name in found}
        for name, axis in grid.items():
            if dataset.axis_table(name, parameters[name]) != axis:
                raise ValueError(f"{name} is not what the study was run with")
        status = self._array("status")
        sizes = dict(zip(_dims(status), status.shape, strict=True))
        recipe = with_durations(recipe, parameters["arrival_rate"].unit is not None)
        return Study(recipe, sizes, parameters, found, self.attrs.get("title"))

    def update(self, **attrs: Any) -> None:
        """Set attributes of the store; None removes one."""
        self.source.check()
        self.attrs = root.update(self.location, attrs)

    def key(self, name: str, index: int) -> str:
        """Where a variable keeps a chunk."""
        array, position = self.arrays[name], self.layout.position(index)
        whole = (0,) * (array.ndim - len(position))  # A variable's own dimensions are never cut.
        return f"{name}/{array.metadata.encode_chunk_key(position + whole)}"

    def read(self, name: str, index: int) -> np.ndarray:
        return np.asarray(self.arrays[name][self.layout.region(index)])

    def write(self, index: int, results: dict[str, np.ndarray]) -> None:
        """Every variable gets a file, even of NaN alone, so a missing file always means a loss."""
        files = {
            self.key(name, index): encoding.chunk_bytes(results[name], a.chunks, a.fill_value)
            for name, a in self.arrays.items()
        }
        status = {self.key("status", index): files.pop(self.key("status", index))}
        for group in files, status:
            self.source.check()
            self.location.write(group)

    def erase(self, index: int) -> None:
        """Make a chunk pending again. `status` goes first."""
        for name in self.arrays:
            self.location.remove_file(self.key(name, index))

    def present(self) -> list[int]:
        """The chunks that have a file for `status`."""
        files = set(self.location.files("status"))
        return sorted(self.layout.index(p) for p in map(self._position, files) if p is not None)

    def _position(self, key: str) -> tuple[int, ...] | None:
        """The chunk that a file of `status` holds, if it holds one."""
        # Zarr's own `decode_chunk_key` fails on the keys that it writes, as of version 3.1.
        position = tuple(map(int, re.findall(r"\d+", key)))
        blocks = self.layout.blocks
        if len(position) != len(blocks) or not all(map(int.__lt__, position, blocks)):
            return None
        return position if self.key("status", self.layout.index(position)) == key else None

    def progress(self) -> tuple[set[int], Counter[str]]:
        """The finished chunks, and the tally of their points."""
        present = self.present()
        if self.attrs["sweep_state"] == "complete" and len(present) == len(self.layout):
            return set(present), Counter(json.loads(self.attrs["counts"]))

        def count(index: int) -> Counter[str] | None:
            try:
                status, mode = self.read("status", index), self.read("mode", index)
            except RunError:
                raise
            except Exception:
                return None  # Corrupt is unfinished, whatever the codec calls it.
            return None if (status == PENDING).any() else tally(status, mode)

        finished, total = set(), Counter[str]()
        with ThreadPoolExecutor(8) as pool:
            for start in range(0, len(present), 1024):
                batch = present[start : start + 1024]
                for index, counts in zip(batch, pool.map(count, batch), strict=True):
                    if counts is not None:
                        finished.add(index)
                        total += counts
        return finished, total


def _dims(array: zarr.Array[Any]) -> tuple[str, ...]:
    return tuple(getattr(array.metadata, "dimension_names", None) or ())
