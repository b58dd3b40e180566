"""Keep compiled kernels between the runs of our own processes: the commands and their workers."""

import os
import re
import warnings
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
