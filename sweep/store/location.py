"""Where a store is: a local path or an fsspec URL."""

import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import fsspec
import zarr.storage

from sweep.dataset import FORMAT
from sweep.errors import InputError, require

Where = str | os.PathLike[str]


@dataclass(frozen=True)
class Location:
    """`url` is absolute, and `name` is how messages show it. `options` may hold credentials."""

    url: str
    name: str
    options: dict[str, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, where: Where, options: dict[str, Any] | None = None) -> "Location":
        if not isinstance(where, str | os.PathLike) or not os.fspath(where):
            raise InputError(f"a store is a path or a URL, not {where!r:.60}.")
        text = os.fspath(where).removeprefix("file://")
        if "://" not in text:
            return cls(os.path.abspath(os.path.expanduser(text)), text)
        if re.match(r"[^/]*//[^/]*:[^@]*@", text):
            raise InputError("give credentials in the environment or storage_options, not the URL.")
        if text.startswith(("s3://", "s3a://")):
            require("s3fs", "s3", "A store on S3")
        try:
            fsspec.get_filesystem_class(text.partition("://")[0])
        except (ImportError, ValueError) as error:
            raise InputError(f"{text}: {error}") from None
        # Other processes write here, so a remembered listing would be stale.
        return cls(text.rstrip("/"), text, {"use_listings_cache": False} | (options or {}))

    @property
    def local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        return fsspec.filesystem(
            "file" if self.local else self.url.partition("://")[0], **self.options
        )

    def path(self, *parts: str) -> str:
        return "/".join([self.url, *parts])

    def zarr(self, *, read_only: bool) -> Any:
        if self.local:
            return zarr.storage.LocalStore(self.url, read_only=read_only)
        return zarr.storage.FsspecStore.from_url(self.url, dict(self.options), read_only=read_only)

    def remove(self, *parts: str) -> None:
        with suppress(FileNotFoundError):
            self.fs.rm(self.path(*parts), recursive=True)

    def attrs(self) -> dict[str, Any] | None:
        """The attributes of the sweep store here; None if there is nothing, or an empty folder."""
        try:
            try:
                attrs = json.loads(self.fs.cat_file(self.path("zarr.json")))["attributes"]
            except FileNotFoundError:
                if not self.fs.exists(self.url):
                    return None
                # A run that was killed at once leaves only half-written files.
                if self.fs.isdir(self.url) and all(
                    map(_scratch, self.fs.ls(self.url, detail=False))
                ):
                    return None
                attrs = {}
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.name}: zarr.json is damaged, or this is not a sweep store."
            ) from None
        except NotADirectoryError:
            attrs = {}
        except Exception as error:
            raise InputError(f"{self.name} cannot be read: {error}") from None
        if not isinstance(attrs, dict) or "sweep_format" not in attrs:
            raise InputError(f"{self.name} is not a sweep store, and is left as it is.")
        if attrs["sweep_format"] != FORMAT:
            raise InputError(
                f"{self.name} has store format {attrs['sweep_format']}, but this version of "
                f"bscs-sweep reads format {FORMAT}. Upgrade to a newer version."
            )
        if "sweep_state" not in attrs:
            raise InputError(f"{self.name} was not written by sweep.run. Open it with xarray.")
        return attrs

    def existing(self) -> dict[str, Any]:
        """The attributes of a store that has to be there."""
        attrs = self.attrs()
        if attrs is None:
            raise InputError(f"{self.name}: no such store.")
        if attrs["sweep_state"] == "creating":
            raise InputError(
                f"{self.name} was cut short while it was created. Run its study again."
            )
        return attrs

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold a local store for this process; the system lets go if the process dies.

        Where there are no locks, a second run does no harm: it writes the same values, and
        every file appears whole or not at all.
        """
        if not self.local or os.name != "posix":
            yield
            return
        import fcntl

        made = [p for p in (Path(self.url), *Path(self.url).parents) if not p.exists()]
        try:
            os.makedirs(self.url, exist_ok=True)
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
                    folder.rmdir()
            os.close(handle)

    def flush(self, *paths: str) -> None:
        """Make local files and their names survive a power cut."""
        if self.local and os.name == "posix":
            for path in [*paths, *dict.fromkeys(map(os.path.dirname, paths))]:
                handle = os.open(path, os.O_RDONLY)
                try:
                    os.fsync(handle)
                finally:
                    os.close(handle)

    def clear_scratch(self) -> None:
        """Delete the half-written files of a run that was killed."""
        if self.local:
            for path in Path(self.url).rglob("*.partial"):
                if _scratch(path.name):
                    path.unlink(missing_ok=True)


def _scratch(path: str) -> bool:
    return bool(re.search(r"\.[0-9a-f]{32}\.partial$", path))
