"""Nothing that is stored is lost, or shown under the wrong labels."""

import json
import os
import shutil
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.running import cluster
from tests.support import ROOT, SMALL, assert_same_results, with_grid

FIRST = with_grid(SMALL, batteries=[5, 9], parking_spaces=0, capacity=None)
SECOND = with_grid(FIRST, swap_time="5 min")


@pytest.fixture(params=["memory://", "local://", ""])
def folder(request, tmp_path):
    return (
        f"memory://{uuid.uuid4().hex}"
        if "memory" in request.param
        else f"{request.param}{tmp_path}/a"
    )


@pytest.mark.parametrize("name", ["bays[1, 2]", "bays?", "b*"])
def test_no_path_is_a_pattern(folder, name, client):
    first = sweep.run(FIRST, f"{folder}/bays1.zarr", client=client).load()
    for config in FIRST, SECOND:
        second = sweep.run(config, f"{folder}/{name}.zarr", client=client, overwrite=True)
    assert_same_results(second, sweep.solve(**SECOND["grid"]))
    assert_same_results(sweep.open(f"{folder}/bays1.zarr"), first)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_store_that_appears_while_a_run_waits_is_left_alone(overwrite, client, monkeypatch):
    url, admit = f"memory://{uuid.uuid4().hex}/s.zarr", cluster.Pool.admit

    def another_run_finishes_first(pool, location):
        monkeypatch.setattr(cluster.Pool, "admit", admit)
        sweep.run(SECOND, url, client=client)
        admit(pool, location)

    monkeypatch.setattr(cluster.Pool, "admit", another_run_finishes_first)
    with pytest.raises(sweep.InputError, match="another run wrote"):
        sweep.run(FIRST, url, client=client, overwrite=overwrite)
    assert_same_results(sweep.open(url), sweep.solve(**SECOND["grid"]))


def test_a_result_whose_store_was_replaced_says_so(folder, client):
    first = sweep.run(FIRST, f"{folder}/s.zarr", client=client)
    sweep.run(SECOND, f"{folder}/s.zarr", client=client, overwrite=True)
    with pytest.raises(sweep.RunError, match="was replaced"):
        first.blocking.load()


@pytest.mark.parametrize("keep_attrs", [True, False])
def test_a_variable_can_be_added_with_xarray(keep_attrs, client, command):
    config = FIRST | {"points": pd.DataFrame({"site": [""], "S": [2]})}
    config = with_grid(config, swap_bays=None)
    ds = sweep.run(config, "s.zarr", client=client)
    added = ds.assign(x=2 * ds.blocking)[["x"]]
    with pytest.warns(UserWarning, match="Consolidated metadata"):
        (added if keep_attrs else added.drop_attrs(deep=False)).to_zarr("s.zarr", mode="a")
    for again in sweep.open("s.zarr"), sweep.run(config, "s.zarr", client=client):
        np.testing.assert_array_equal(again.x, 2 * ds.blocking)
        assert again.attrs == ds.attrs
    assert sweep.verify("s.zarr").ok
    assert "(100%), complete" in command("info", "s.zarr")[1]
    with pytest.raises(sweep.InputError, match=r"also holds x, which sweep\.run did not write"):
        sweep.run(SECOND, "s.zarr", client=client, overwrite=True)
    assert Path("s.zarr/x/zarr.json").exists()


def test_a_released_store_that_xarray_has_added_to_opens_again():
    shutil.copytree(ROOT / "tests/store/format-1/study.zarr", "s.zarr")
    ds = sweep.open("s.zarr")
    with pytest.warns(UserWarning, match="Consolidated metadata"):
        ds.assign(x=ds.blocking + 1)[["x"]].to_zarr("s.zarr", mode="a")
    assert "sweep_state" not in json.loads(Path("s.zarr/zarr.json").read_text())["attributes"]
    again = sweep.open("s.zarr")
    xr.testing.assert_equal(again.x - 1, (again.blocking + 1) - 1)
    assert sweep.verify("s.zarr").ok


def test_a_users_own_copy_is_not_taken_for_a_store(client):
    with pytest.warns(UserWarning, match="Consolidated metadata"):
        sweep.solve(**FIRST["grid"]).to_zarr("mine.zarr")
    with pytest.raises(sweep.InputError, match=r"not written by sweep\.run"):
        sweep.run(FIRST, "mine.zarr", client=client, overwrite=True)


def test_every_new_folder_is_flushed(client, monkeypatch):
    flushed, fsync = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: flushed.add(os.fstat(fd).st_ino) or fsync(fd))
    sweep.run(FIRST, "a/b/s.zarr", client=client, chunk_points=12)
    folders = [Path(), *(path for path in Path().rglob("*") if path.is_dir())]
    assert not [folder for folder in folders if folder.stat().st_ino not in flushed]
