"""A store's files in a local zip file. `Location` says what each method does."""

import os
from dataclasses import dataclass
from functools import lru_cache
from zipfile import ZipFile


@lru_cache(maxsize=4)
def _opened(path: str, version: tuple[int, int]) -> tuple[ZipFile, dict[str, str]]:
    """An open zip file, and its members by their keys. The store can be in a folder of it."""
    archive = ZipFile(path)
    names = [name for name in archive.namelist() if not name.endswith("/")]
    roots = (name for name in names if name.rpartition("/")[2] == "zarr.json")
    folder = min(roots, key=len, default="").removesuffix("zarr.json")
    return archive, {name[len(folder) :]: name for name in names if name.startswith(folder)}


@dataclass(frozen=True)
class Archive:
    path: str

    def _members(self) -> tuple[ZipFile, dict[str, str]]:
        state = os.stat(self.path)
        return _opened(self.path, (state.st_mtime_ns, state.st_size))

    def read(self, key: str, start: int | None, end: int | None) -> bytes:
        archive, members = self._members()
        if key not in members:
            raise FileNotFoundError(key)
        first, stop, _ = slice(start, end).indices(archive.getinfo(members[key]).file_size)
        with archive.open(members[key]) as file:
            file.seek(first)
            return file.read(max(stop - first, 0))

    def files(self, key: str) -> list[str]:
        return [name for name in self._members()[1] if name.startswith(f"{key}/" * bool(key))]

    def entries(self, key: str) -> list[str]:
        inside = (name[len(key) :].lstrip("/") for name in self.files(key))
        return list(dict.fromkeys(name.partition("/")[0] for name in inside)) or [""] * (not key)
