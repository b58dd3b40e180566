"""Create a store, and write and read its chunks.

A chunk is finished exactly when its `status` can be read: that is written last, after the
other variables are safely on disk.
"""

import json
import uuid
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from sweep import dataset
from sweep.chunks import Layout
from sweep.errors import InputError
from sweep.inputs import units
from sweep.inputs.resolve import with_durations
from sweep.parameters import PARAMETERS
from sweep.recipe import Recipe
from sweep.store.location import Location
from sweep.study import Coordinate, Study
from sweep.variables import MODES, PENDING, STATUSES


@contextmanager
def _quiet() -> Iterator[None]:
    """Consolidated metadata is not in the Zarr 3 standard yet, but xarray warns without it.

    Zarr also warns about files that it does not know, such as a user's notes.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
        yield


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

    def __init__(self, location: Location, *, writable: bool = False) -> None:
        self.location, self.attrs = location, location.existing()
        try:
            self.group = zarr.open_group(
                location.zarr(read_only=not writable), mode="r+" if writable else "r"
            )
            self.study = self._read_study()
            self.arrays = {v.name: self._array(v.name) for v in self.study.recipe.variables}
        except Exception as error:
            raise InputError(
                f"{location.name}: its coordinates or metadata are damaged ({error}). "
                "Restore them from a copy, or run the study again with --overwrite."
            ) from None
        self.layout = Layout(self.study.shape, self.arrays["status"].chunks)

    @classmethod
    def create(cls, location: Location, study: Study, layout: Layout, devices: str) -> "Store":
        """Make an empty store, in place of any sweep store there. Other files in it are kept."""
        coordinates = dataset.coordinates(study)
        names = [*coordinates, *(v.name for v in study.recipe.variables)]
        old = json.loads((location.attrs() or {}).get("sweep_arrays", "[]"))
        doomed = [n for n in dict.fromkeys(old + names) if n.strip(".") and "/" not in n]
        marker = {"sweep_format": dataset.FORMAT, "sweep_state": "creating"}
        target = location.zarr(read_only=False)
        # One atomic write turns whatever was here into a store that the next run starts afresh.
        root = {"zarr_format": 3, "node_type": "group"}
        _replace_root(
            location, root | {"attributes": marker | {"sweep_arrays": json.dumps(doomed)}}
        )
        for name in doomed:
            location.remove(name)

        group = zarr.open_group(target, mode="r+", use_consolidated=False)
        for name, (dims, values, attrs) in coordinates.items():
            text = values.dtype.kind in "OUT"
            array = group.create_array(
                name,
                shape=values.shape,
                chunks=values.shape,
                dtype=str if text else values.dtype,
                dimension_names=dims,
                attributes=attrs,
                compressors=[zarr.codecs.ZstdCodec(), Crc32cCodec()],
                config={"write_empty_chunks": True},
            )
            array[...] = values.astype(str).astype(object) if text else values
        others = " ".join(n for n in coordinates if coordinates[n][0] != (n,) and " " not in n)
        for variable in study.recipe.variables:
            extra = study.extra(variable)
            group.create_array(
                variable.name,
                shape=(*layout.shape, *extra.values()),
                chunks=(*layout.chunk, *extra.values()),
                dtype=variable.dtype,
                fill_value=variable.fill,
                dimension_names=(*study.sizes, *extra),
                attributes=dataset.variable_attrs(study, variable) | {"coordinates": others},
                compressors=[BloscCodec(cname="lz4", clevel=1, shuffle="shuffle"), Crc32cCodec()],
            )
        with _quiet():
            zarr.consolidate_metadata(target)
        if location.local:
            location.flush(
                *(path for name in names for path in location.fs.find(location.path(name)))
            )
        own = {"sweep_id": uuid.uuid4().hex, "sweep_arrays": json.dumps(names)}
        _update_root(location, dataset.attrs(study, devices) | own | {"sweep_state": "unfinished"})
        return cls(location, writable=True)

    def _array(self, name: str) -> Any:
        array = self.group[name]
        assert isinstance(array, zarr.Array)
        # Every finished chunk has a file, so a missing file always means a loss.
        return array.with_config({"write_empty_chunks": True})

    def _read_study(self) -> Study:
        config = json.loads(self.attrs["config"])
        del config["grid"]
        recipe = Recipe.model_validate(config)
        results = {v.name for v in recipe.variables} | set(recipe.extras)
        parameters, labels = {}, {}
        for name in json.loads(self.attrs["sweep_arrays"]):
            if name in results:
                continue
            array = self._array(name)
            if not self.location.fs.exists(self.location.path(name, "c", *"0" * array.ndim)):
                raise FileNotFoundError(f"{name} has no values")
            dims, values = tuple(array.metadata.dimension_names or ()), np.asarray(array[...])
            if name in PARAMETERS:
                unit = units.unit(array.attrs["units"], PARAMETERS[name].kind)
                parameters[name] = Coordinate(dims, values, unit, "scale" in array.attrs)
            else:
                labels[name] = Coordinate(dims, values)
        status = self._array("status")
        sizes = dict(zip(status.metadata.dimension_names or (), status.shape, strict=True))
        recipe = with_durations(recipe, parameters["arrival_rate"].unit is not None)
        return Study(recipe, sizes, parameters, labels, self.attrs.get("title"))

    def update(self, **attrs: Any) -> None:
        """Set attributes of the store; None removes one."""
        self.attrs = _update_root(self.location, attrs)

    def key(self, name: str, index: int) -> tuple[str, ...]:
        """Where a variable keeps a chunk."""
        position = self.layout.position(index)
        return name, "c", *map(str, position), *"0" * (self.arrays[name].ndim - len(position))

    def read(self, name: str, index: int) -> np.ndarray:
        return np.asarray(self.arrays[name][self.layout.region(index)])

    def write(self, index: int, results: dict[str, np.ndarray]) -> None:
        region, data = self.layout.region(index), [name for name in results if name != "status"]
        for names in data, ["status"]:
            for name in names:
                self.arrays[name][region] = results[name]
            self.location.flush(*(self.location.path(*self.key(name, index)) for name in names))

    def erase(self, index: int) -> None:
        """Make a chunk pending again."""
        for name in self.arrays:
            self.location.remove(*self.key(name, index))

    def present(self) -> list[int]:
        """The chunks that have a file for `status`."""
        found = []
        for path in self.location.fs.find(self.location.path("status")):
            _, chunk, position = path.rpartition("status/c")
            parts = position.split("/")[1:]
            if chunk and len(parts) == len(self.layout.shape) and all(map(str.isdigit, parts)):
                found.append(self.layout.index(tuple(map(int, parts))))
        return sorted(found)

    def progress(self) -> tuple[set[int], Counter[str]]:
        """The finished chunks, and the tally of their points."""
        present = self.present()
        if self.attrs["sweep_state"] == "complete" and len(present) == len(self.layout):
            return set(present), Counter(json.loads(self.attrs["counts"]))

        def count(index: int) -> Counter[str] | None:
            try:
                status, mode = self.read("status", index), self.read("mode", index)
            except Exception:
                return None  # Unreadable is unfinished, whatever the codec calls it.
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


def _replace_root(location: Location, root: dict[str, Any]) -> None:
    path, data = location.path("zarr.json"), json.dumps(root, indent=1).encode()
    if not location.local:
        location.fs.pipe_file(path, data)
        return
    scratch = f"{path}.{uuid.uuid4().hex}.partial"
    location.fs.makedirs(location.url, exist_ok=True)
    location.fs.pipe_file(scratch, data)
    location.flush(scratch)
    location.fs.mv(scratch, path)


def _update_root(location: Location, changes: dict[str, Any]) -> dict[str, Any]:
    root = json.loads(location.fs.cat_file(location.path("zarr.json")))
    merged = root["attributes"] | changes
    root["attributes"] = {key: value for key, value in merged.items() if value is not None}
    _replace_root(location, root)
    return root["attributes"]
