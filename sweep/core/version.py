"""Which bscs-sweep this is: its version, and the build that tells two sources of one version apart.

A test holds the version to pyproject.toml.
"""

import hashlib
import os
from functools import cache
from pathlib import Path

VERSION = "0.3.0"

# The packages and the kinds of file that a wheel and a checkout both have.
_PACKAGES, _SOURCES = ("kernels", "sweep"), (".py", ".h", ".cpp")


def digest_of_sources(root: Path) -> str:
    """Twelve hexadecimal digits that change with any source file of the packages in `root`."""
    names = []
    for package in _PACKAGES:
        for folder, subfolders, files in os.walk(root / package):
            # Editors and notebooks keep their copies under names that begin with a dot.
            subfolders[:] = [name for name in subfolders if not name.startswith((".", "__"))]
            inside = Path(folder).relative_to(root).as_posix()
            names += [
                f"{inside}/{name}"
                for name in files
                if name.endswith(_SOURCES) and not name.startswith(".")
            ]
    digest = hashlib.sha256()
    for name in sorted(names):
        # Git may give a checkout on Windows other line endings.
        text = (root / name).read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{name} {len(text)}\n".encode() + text)
    return digest.hexdigest()[:12]


@cache
def build() -> str:
    """The digest of this installation's source. The compiler and the processor do not change it."""
    return digest_of_sources(Path(__file__).parents[2])
