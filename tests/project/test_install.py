"""The package works away from its checkout, with and without a compiler."""

import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import xarray as xr

from sweep.core.version import build
from tests.support import ROOT


def run(*command, **environment):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout + done.stderr


def install(package, **environment):
    """Into a new environment that borrows this one's libraries, but not its editable install."""
    venv.create("env", symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": "env"}))
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--target", site
    run(sys.executable, "-m", "pip", "install", *offline, package, **environment)
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    where = run("env/bin/python", "-c", "import kernels, sweep; print(kernels, sweep)")
    assert where.count(str(Path.cwd())) == 2


def run_the_first_example():
    run("env/bin/python", "-m", "sweep", "init", "phase-map")
    config = Path("phase-map.toml")
    config.write_text(
        config.read_text().replace("num = 61", "num = 2").replace('"20 s"', '"400 s"')
    )
    said = run("env/bin/python", "-m", "sweep", "run", config)
    ds = xr.open_zarr("phase-map.zarr")
    assert (ds.status == 1).all()
    assert Path("phase-map.png").read_bytes().startswith(b"\x89PNG")
    return ds.attrs["backend"], said


@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_a_wheel_has_the_compiled_kernels():
    # From the source distribution, so that nothing may be missing from that either.
    options = "--no-isolation", "--skip-dependency-check", "--outdir", "dist"
    # As for another processor, which gets only the portable build of the same source.
    quickly = {"SKBUILD_CMAKE_BUILD_TYPE": "Debug"}
    quickly["CMAKE_ARGS"] = (
        f"-DCMAKE_SYSTEM_NAME={platform.system()} -DCMAKE_SYSTEM_PROCESSOR=other "
        "-DCMAKE_CXX_FLAGS_DEBUG=-g0"
    )
    run(sys.executable, "-m", "build", *options, ROOT, **quickly)
    install(*Path("dist").glob("*.whl"))
    assert run_the_first_example()[0] == "native"
    assert json.loads(xr.open_zarr("phase-map.zarr").versions)["build"] == build()
    installed = {path.name for path in Path("env").rglob("kernels/native/**/*")}
    assert {"libsweep_cuda.so", "tiles.h", "finite.h", "station.h"} <= installed  # For NVRTC.


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="this is not a git checkout")
def test_a_git_url_without_a_compiler_runs_on_xla_and_says_so_once():
    install(f"git+{ROOT.as_uri()}", CXX="no-such-compiler")
    backend, said = run_the_first_example()
    assert backend == "xla"
    assert " ".join(said.split()).count("Install a C++17 compiler") == 1
