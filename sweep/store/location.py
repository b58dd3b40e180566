"""Where a store is, a local path or an fsspec URL, and the files in it.

Every read, write and removal of a store goes through here. Two rules hold throughout:

- A path is never a pattern. fsspec's `rm`, `cat` and `copy` expand `*`, `?` and `[…]`, so only
  its calls for a single file are used.
- "Not there" and "cannot be read" are different answers. The first is None; the second raises.
"""

import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NoReturn
from zipfile import ZipFile, is_zipfile

import fsspec

from sweep.errors import InputError, UnreadableError, require

Where = str | os.PathLike[str]
_ABSENT = FileNotFoundError, NotADirectoryError, IsADirectoryError
_WRITERS = 8  # Files that are written at once.


@dataclass(frozen=True)
class Location:
    """`url` is absolute, and `name` is how messages show it. `options` may hold credentials."""

    url: str
    name: str
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, where: Where, options: Mapping[str, Any] | None = None) -> "Location":
        if not isinstance(where, str | os.PathLike) or not os.fspath(where):
            raise InputError(f"a store is a path or a URL, not {where!r:.60}.")
        text = re.sub("^(file|local)://", "", os.fspath(where))
        if "://" not in text:
            path = os.path.abspath(os.path.expanduser(text))
            return (Zipped if os.path.isfile(path) and is_zipfile(path) else cls)(path, text)
        if re.match(r"[^/]*//[^/]*:[^@]*@", text):
            raise InputError("give credentials in the environment or storage_options, not the URL.")
        if text.startswith(("s3://", "s3a://")):
            require("s3fs", "s3", "A store on S3")
        try:
            fsspec.get_filesystem_class(text.partition("://")[0])
        except (ImportError, ValueError) as error:
            raise InputError(f"{text}: {error}") from None
        # Other processes write here, so a remembered listing would be stale.
        return cls(text.rstrip("/"), text, {"use_listings_cache": False, **(options or {})})

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        protocol = "file" if self.local else self.url.partition("://")[0]
        return fsspec.filesystem(protocol, **self.options)

    def path(self, key: str) -> str:
        """A key is a path inside the store, such as "status/zarr.json"."""
        return f"{self.url}/{key}" if key else self.url

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Pass over what is absent, and report any other failure: it says nothing of the file."""
        try:
            yield
        except _ABSENT:
            pass
        except Exception as error:
            raise UnreadableError(
                f"{self.name} cannot be read: {error}. Nothing was changed; try again when it can."
            ) from None

    def read(self, key: str, start: int | None = None, end: int | None = None) -> bytes | None:
        """A file's bytes, sliced as in Python, or None if there is no such file."""
        with self._reading():
            try:
                return bytes(self.fs.cat_file(self.path(key), start=start, end=end))
            except OSError as error:
                if "not satisfiable" not in str(error):
                    raise
                return b""  # S3's answer to a range past the end of an object.
        return None

    def entries(self, key: str = "") -> list[str]:
        """The names directly in a folder. A file has the one entry ""."""
        with self._reading():
            own = self.fs._strip_protocol(self.path(key)).rstrip("/")
            listed = self.fs.ls(self.path(key), detail=False)
            placeholder = f"{own}/"  # How some tools mark a folder in a bucket.
            return [path[len(own) :].strip("/") for path in listed if path != placeholder]
        return []

    def files(self, key: str) -> list[str]:
        """The keys of all files below a folder."""

        def fail(error: OSError) -> None:
            raise error

        with self._reading():
            if self.local:
                walk = os.walk(self.path(key), onerror=fail)
                paths = [os.path.join(folder, name) for folder, _, names in walk for name in names]
                return [path[len(self.url) + 1 :].replace(os.sep, "/") for path in paths]
            root = self.fs._strip_protocol(self.url)
            return [path[len(root) + 1 :] for path in self.fs.find(self.path(key))]
        return []

    def write(self, files: Mapping[str, bytes], *, new: bool = False) -> None:
        """Write files so that each appears whole or not at all, and survives a power cut.

        With `new`, raise FileExistsError rather than replace one, where the system can tell.
        """
        if not self.local:
            for key, data in files.items():
                self._send(self.path(key), data, new)
            return
        paths, changed = [Path(self.path(key)) for key in files], set()
        for path in paths:
            changed |= {path.parent, *(made.parent for made in _make_folders(path.parent))}
        # Flushing is mostly waiting, which the files can do together.
        with ThreadPoolExecutor(_WRITERS) as pool:
            list(pool.map(partial(_write_whole, new=new), paths, files.values()))
        for folder in changed:
            _flush(folder)

    def _send(self, path: str, data: bytes, new: bool) -> None:
        # Object stores are asynchronous in fsspec. The others have real folders to make.
        if not self.fs.async_impl:
            self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        if new:
            try:
                self.fs.pipe_file(path, data, mode="create")
                return
            except FileExistsError:
                raise
            except (OSError, NotImplementedError, TypeError):
                pass  # Not every service has conditional writes. A real fault shows again below.
        self.fs.pipe_file(path, data)

    def remove_file(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self.fs.rm_file(self.path(key))

    def remove_folder(self, key: str) -> None:
        if not self.local:
            for file in self.files(key):
                self.remove_file(file)
        elif os.path.islink(self.path(key)):
            os.unlink(self.path(key))
        elif os.path.isdir(self.path(key)):
            shutil.rmtree(self.path(key))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a local store for this process; the system lets go if the process dies.

        Buckets have no locks, and those of NFS do not reach other hosts. There, `Store.create`
        makes sure that it replaces nothing unasked.
        """
        if not self.local or os.name != "posix":
            yield
            return
        import fcntl  # Windows has none.

        try:
            made = _make_folders(Path(self.url))
            for folder in made:
                _flush(folder.parent)
            handle = os.open(self.url, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self.name} cannot be written: {error.strerror}.") from None
        try:
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                made = []
                raise InputError(
                    f"another run is writing {self.name}. Wait for it, or stop it."
                ) from None
            except OSError:
                pass  # This file system has no locks.
            yield
        finally:
            with suppress(OSError):
                for folder in made:
                    folder.rmdir()  # Only an empty one goes.
            os.close(handle)

    def clear_scratch(self) -> None:
        """Delete the half-written files of a run that was killed."""
        if self.local:
            for key in filter(is_scratch, self.files("")):
                self.remove_file(key)


@lru_cache(maxsize=4)
def _archive(path: str, version: tuple[int, int]) -> tuple[ZipFile, dict[str, str]]:
    """An open zip file, and its members by their keys. The store can be in a folder of it."""
    archive = ZipFile(path)
    names = [name for name in archive.namelist() if not name.endswith("/")]
    roots = (name for name in names if name.rpartition("/")[2] == "zarr.json")
    folder = min(roots, key=len, default="").removesuffix("zarr.json")
    return archive, {name[len(folder) :]: name for name in names if name.startswith(folder)}


class Zipped(Location):
    """A store in a local zip file, which is only ever read."""

    def _members(self) -> tuple[ZipFile, dict[str, str]]:
        state = os.stat(self.url)
        return _archive(self.url, (state.st_mtime_ns, state.st_size))

    def read(self, key: str, start: int | None = None, end: int | None = None) -> bytes | None:
        with self._reading():
            archive, members = self._members()
            if key in members:
                first, stop, _ = slice(start, end).indices(archive.getinfo(members[key]).file_size)
                with archive.open(members[key]) as file:
                    file.seek(first)
                    return file.read(max(stop - first, 0))
        return None

    def files(self, key: str) -> list[str]:
        with self._reading():
            return [name for name in self._members()[1] if name.startswith(f"{key}/" * bool(key))]
        return []

    def entries(self, key: str = "") -> list[str]:
        inside = (name[len(key) :].lstrip("/") for name in self.files(key))
        return list(dict.fromkeys(name.partition("/")[0] for name in inside)) or [""] * (not key)

    def _refuse(self, *_: object, **__: object) -> NoReturn:
        raise InputError(f"{self.name} is a zip file, which is only read. Unzip it to change it.")

    write = remove_file = remove_folder = locked = _refuse


def is_scratch(name: str) -> bool:
    """Whether a file is one of ours that was still being written."""
    return bool(re.search(r"\.[0-9a-f]{32}\.partial$", name))


def _make_folders(folder: Path) -> list[Path]:
    """Make a folder and its parents, and return the new ones, innermost first."""
    if folder.is_dir():
        return []
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    return missing


def _rename(scratch: Path, path: Path, new: bool) -> None:
    if new:
        try:
            os.link(scratch, path)  # Fails if the name is taken, also across the hosts of NFS.
            return
        except FileExistsError:
            raise
        except OSError:
            pass  # This file system has no links.
    scratch.replace(path)


def _write_whole(path: Path, data: bytes, new: bool) -> None:
    scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with scratch.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        _rename(scratch, path, new)
    finally:
        scratch.unlink(missing_ok=True)


def _flush(folder: Path) -> None:
    """Make the names in a folder survive a power cut."""
    if os.name == "posix":
        with suppress(PermissionError):  # A parent that we may enter, but not list.
            handle = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(handle)
            finally:
                os.close(handle)
