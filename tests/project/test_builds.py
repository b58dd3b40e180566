"""Two builds of one version are told apart by their source, and by nothing else."""

from pathlib import Path

import pytest

from sweep.core.version import digest_of_sources

SOURCES = {"sweep/a.py": "x = 1\n", "kernels/native/b.h": "int x;\n"}


def digest(folder, files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_bytes(text.encode())
    return digest_of_sources(Path(folder))


@pytest.mark.parametrize(
    "change", [{"sweep/a.py": "x = 2\n"}, {"kernels/native/b.h": "long x;\n"}, {"sweep/c.py": ""}]
)
def test_any_change_of_the_source_makes_another_build(change):
    assert digest("one", SOURCES) != digest("other", SOURCES | change)


@pytest.mark.parametrize(
    "change",
    [
        {"sweep/a.py": "x = 1\r\n"},
        {"kernels/native/libsweep_avx2.so": "machine code", "sweep/configs/plan.toml": ""},
        {"sweep/.ipynb_checkpoints/a.py": "x = 0\n", "sweep/.#a.py": ""},
    ],
    ids=["line endings", "what a wheel adds", "an editor's copies"],
)
def test_the_same_source_is_the_same_build(change):
    assert digest("one", SOURCES) == digest("other", SOURCES | change)
