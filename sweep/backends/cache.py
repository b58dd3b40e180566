"""Keep compiled kernels between runs, in a folder that only this user can write to.

XLA's are kept only in our own processes, the commands and their workers, since that takes a setting
of JAX. CUDA kernels and their trials are kept in any.
"""

import hashlib
import os
import re
import uuid
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

_FOLDER = "JAX_COMPILATION_CACHE_DIR"
_UNREADABLE = r"Error reading persistent compilation cache entry for '([\w.-]+)'"


def _private_folder() -> Path | None:
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bscs-sweep"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        info = folder.stat()
    except (OSError, RuntimeError):
        return None
    # The cache holds machine code, so nobody else may be able to write there.
    if os.name == "posix" and (info.st_uid != os.getuid() or info.st_mode & 0o022):
        return None
    return folder


def key(*sources: object) -> str:
    """A name for what is made from these."""
    return f"cuda-{hashlib.sha256(repr(sources).encode()).hexdigest()[:40]}"


def read(name: str) -> bytes | None:
    """An entry, if it is whole. Each begins with the digest of the rest."""
    with suppress(OSError):
        if folder := _private_folder():
            entry = (folder / name).read_bytes()
            digest, content = entry[:32], entry[32:]
            return content if hashlib.sha256(content).digest() == digest else None
    return None


def write(name: str, content: bytes) -> None:
    """Without a cache, or room in it, the work is merely done again next time."""
    if folder := _private_folder():
        partial = folder / f"{name}.{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(folder / name)
            finally:
                partial.unlink(missing_ok=True)


def environment() -> dict[str, str]:
    """JAX's settings for the cache, unless the user has chosen their own."""
    if _FOLDER in os.environ or not (folder := _private_folder()):
        return {}
    return {_FOLDER: str(folder), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}


def keep_compiled_kernels() -> None:
    """Turn the cache on in this process, before JAX is imported, and let it heal.

    A process that is killed while it writes leaves half an entry. JAX warns about such an entry
    and compiles again, but never replaces it. So the warning removes that kernel's entries.
    """
    os.environ.update(environment())
    folder = Path(os.environ.get(_FOLDER, ""))
    if folder.name != "bscs-sweep" or folder != _private_folder():
        return  # The user's own folder is not ours to delete from.
    show = warnings.showwarning

    def heal(message: Warning | str, *details: Any, **more: Any) -> None:
        if kernel := re.match(_UNREADABLE, str(message)):
            for entry in folder.glob(f"{kernel[1]}-*-cache"):
                entry.unlink(missing_ok=True)
        else:
            show(message, *details, **more)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = heal
