"""Compile a kernel with NVRTC, which JAX's CUDA plugins bring along. This needs no GPU."""

import ctypes
import importlib.util
from functools import cache
from pathlib import Path

from kernels.native.cuda import source

OPTIONS = "--std=c++17", "--device-as-default-execution-space", "--ptxas-options=--verbose"


class CompileError(RuntimeError):
    """NVRTC is missing, or it refused."""


@cache
def _library() -> ctypes.CDLL:
    found = importlib.util.find_spec("nvidia")
    folders = map(Path, found.submodule_search_locations or ()) if found else ()
    # The oldest first, since a driver also runs what an older compiler made, but not the reverse.
    paths = [path for folder in folders for path in folder.glob("*/lib/libnvrtc.so.*")]
    for name in *sorted(paths, key=lambda path: path.name), "libnvrtc.so.12", "libnvrtc.so.13":
        try:
            for builtins in (
                Path(name).parent.glob("libnvrtc-builtins.so.*") if name in paths else ()
            ):
                ctypes.CDLL(str(builtins))  # NVRTC opens it by its bare name.
            return ctypes.CDLL(str(name))
        except OSError:
            continue
    raise CompileError("NVRTC is not installed. The extras cuda and cuda13 each bring it")


def version() -> str:
    major, minor = ctypes.c_int(), ctypes.c_int()
    _library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return f"{major.value}.{minor.value}"


def build(text: str, architecture: str) -> tuple[bytes, str]:
    """The machine code of a source for an architecture such as sm_80, and the compiler's log."""
    library, program = _library(), ctypes.c_void_p()
    options = [*OPTIONS, f"--gpu-architecture={architecture}", f"-I{source.FOLDER}"]

    def fetch(what: str) -> bytes:
        size = ctypes.c_size_t()
        getattr(library, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        buffer = ctypes.create_string_buffer(size.value)
        getattr(library, f"nvrtcGet{what}")(program, buffer)
        return buffer.raw

    if library.nvrtcCreateProgram(ctypes.byref(program), text.encode(), b"entry.cu", 0, None, None):
        raise CompileError("NVRTC cannot start")
    try:
        words = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
        failed = library.nvrtcCompileProgram(program, len(options), words)
        log = fetch("ProgramLog").rstrip(b"\0").decode(errors="replace")
        if failed and "gpu-architecture" in log and int(version().split(".")[0]) >= 13:
            log = "it no longer knows so old a GPU. Install the extra cuda in place of cuda13"
        if failed:
            raise CompileError(
                f"NVRTC {version()} cannot compile for {architecture}: {log.strip()}"
            )
        return fetch("CUBIN"), log
    finally:
        library.nvrtcDestroyProgram(ctypes.byref(program))
