"""The package works away from its checkout."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

from tests.support import ROOT


def python(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_init_and_run(source, tmp_path):
    if source == "wheel":
        python("-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
        (package,) = Path("dist").glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    python("-m", "pip", "install", *offline, "--target", "site", package)

    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = python("-c", "import kernels, sweep; print(kernels, sweep)", env=environment)
    assert where.count(str(tmp_path)) == 2
    python("site/bin/sweep", "init", "phase-map", env=environment)
    config = Path("phase-map.toml")
    config.write_text(
        config.read_text().replace("num = 61", "num = 2").replace('"20 s"', '"400 s"')
    )
    python("site/bin/sweep", "run", config, env=environment)
    assert (xr.open_zarr("phase-map.zarr").status == 1).all()
    assert Path("phase-map.png").read_bytes().startswith(b"\x89PNG")
