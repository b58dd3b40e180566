"""Results stay usable after pandas, xarray and pint have worked on them."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pint_xarray  # noqa: F401
import pytest
import xarray as xr

import sweep
from tests.support import PAPER, SMALL, assert_close, assert_same_results

BOUNDS = PAPER | {"model": "bounds"}


@pytest.fixture(scope="module")
def ds():
    return sweep.solve(**PAPER | {"arrival_rate": ["30/h", "60/h", "120/h"]}, C=range(10, 151, 20))


@pytest.mark.parametrize(
    "change",
    [
        lambda ds: ds.where(ds.blocking < 0.4),
        lambda ds: ds.where(ds.blocking < 0.01, drop=True),
        lambda ds: xr.merge(
            [
                ds.isel(chargers=[0, 1], arrival_rate=[0]),
                ds.isel(chargers=[2, 3], arrival_rate=[1]),
            ],
            join="outer",
            compat="no_conflicts",
        ),
        lambda ds: ds[["blocking"]],
        lambda ds: ds.pint.quantify(),
    ],
    ids=["where", "drop", "merge", "one variable", "pint"],
)
def test_export_and_figures_work(ds, change):
    changed = change(ds)
    for suffix in "csv", "xlsx", "parquet", "nc":
        changed.sweep.export(f"a.{suffix}")
    table = pd.read_csv("a.csv", float_precision="round_trip")
    np.testing.assert_array_equal(table.blocking, np.ravel(changed.pint.dequantify().blocking))
    assert "arrival_rate (1/h)" in table
    if "mode" in table:
        assert (table["mode"].isna() == table.blocking.isna()).all()
    for kind in "heatmap", "curves", *["phase"] * ("mode" in table):
        changed.sweep.plot(kind=kind).figure.savefig("a.svg")


def test_a_mean_has_no_flags_and_says_so(ds):
    mean = ds.mean("arrival_rate")
    with pytest.warns(UserWarning, match="flags cannot be averaged over arrival_rate"):
        mean.sweep.export("a.csv")
    assert "mode" not in pd.read_csv("a.csv")
    assert_close(mean.sweep.curves().lines[0].get_ydata(), mean.blocking)
    with pytest.raises(sweep.InputError, match="has lost arrival_rate"):
        mean.sweep.phase_map()


def test_at_keeps_pints_units(ds):
    chosen = ds.pint.quantify().sweep.at(lam="1/min", swap_time="1.5 min", C="50..90")
    assert str(chosen.throughput.pint.units) in ("1 / hour", "1/h")
    assert_close(chosen.throughput.pint.magnitude, ds.throughput[1, 2:5])


def test_lists_ranges_and_float32_in_at(ds, command):
    assert ds.sweep.at(C="30,70").chargers.values.tolist() == [30, 70]
    assert ds.sweep.at(C="100..", lam="0.5..1/min").blocking.shape == (2, 3)
    assert ds.sweep.at(lam=ds.arrival_rate[1]).arrival_rate == 60
    single = sweep.solve(lam=np.float32([0.1, 0.3]), nu=1, mu=1, N=2, S=1, C=1, model="bounds")
    double = sweep.solve(lam=[0.1, 0.3], nu=1, mu=1, N=2, S=1, C=1, model="bounds")
    assert single.sweep.at(lam=0.3).blocking == single.blocking[1]
    assert double.sweep.at(lam=np.float32(0.3)).blocking == double.blocking[1]
    with pytest.raises(sweep.InputError, match="not a value"):
        double.sweep.at(lam=0.30000001)
    station = "lam=120/h", "swap_time=00:01:30", "charge_time=1,0 h", "N=12", "S=2", "Model=bounds"
    assert "chargers           60" in command("solve", *station, "C=60,80")[1]
    assert len(command("solve", *station, "C=10..150")[1].splitlines()) == 142


@pytest.mark.parametrize(
    "labels",
    [["North", "Süd"], pd.to_datetime(["2026-01-01", "2026-07-01"]), pd.to_timedelta([1, 2], "h")],
    ids=["names", "dates", "durations"],
)
def test_any_dimension_is_stored_selected_and_exported(labels, client):
    grid = PAPER | {"C": xr.DataArray([40, 60], {"hour": labels})}
    stored = sweep.run({"grid": grid, "model": "bounds"}, "s.zarr", client=client)
    for result in sweep.solve(**grid, model="bounds"), stored:
        for label in result.hour.values[1], labels[1], str(labels[1]):
            assert result.sweep.at(hour=label).chargers == 60
        for suffix in "nc", "csv", "xlsx", "parquet":
            result.sweep.export(f"a.{suffix}", overwrite=True)
        with xr.open_dataset("a.nc", decode_timedelta=True) as saved:
            np.testing.assert_array_equal(saved.hour, labels)
        result.sweep.curves().figure.savefig("a.svg")


def test_labels_with_spaces_are_coordinates_everywhere(client):
    points = {"Station Name": ["=1+1", "Łódź"], "chargers": [40, 60]}
    config = {"grid": PAPER, "model": "bounds", "points": points}
    ds = sweep.run(config, "s.zarr", client=client)
    assert "Station Name" in sweep.run(config, "s.zarr", client=client).coords
    assert "Station_Name" in xr.open_zarr("s.zarr").coords
    for suffix in "nc", "csv", "xlsx":
        ds.sweep.export(f"a.{suffix}")
    with xr.open_dataset("a.nc") as saved:
        assert "Station_Name" in saved.coords
    assert Path("a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    cell = next(
        c for row in openpyxl.load_workbook("a.xlsx").active for c in row if c.value == "=1+1"
    )
    assert cell.data_type == "s"
    for name in "a.csv", "a.xlsx":
        again = sweep.solve(points=name, model="bounds")
        assert again["Station Name"].values.tolist() == points["Station Name"]


@pytest.mark.parametrize("inside", [".", "s.zarr"])
def test_a_zipped_store_is_read_and_never_changed(inside, client, command):
    ds = sweep.run(SMALL, "s.zarr", client=client, chunk_points=200)
    name = shutil.make_archive("s[1]", "zip", "s.zarr" if inside == "." else ".", inside)
    before = Path(name).read_bytes()
    assert_same_results(sweep.open(name), ds)
    assert "complete" in command("info", name)[1]
    assert sweep.verify(name, sample=0).ok
    with pytest.raises(sweep.InputError, match="zip file, which is only read"):
        sweep.run(SMALL, name, client=client, overwrite=True)
    assert Path(name).read_bytes() == before


def test_what_numpy_and_pandas_compute():
    assert sweep.solve(**BOUNDS, C=np.geomspace(1, 64, 7)).chargers.values.tolist() == [
        2**k for k in range(7)
    ]
    samples = pd.Series(pd.to_timedelta([100, 150, 200], "s"))
    shapes = [{"distribution": "empirical", "samples": own} for own in (samples, [2, 3, 4])]
    runs = [{"swap": shape, "horizon": "1 d", "replications": 2} for shape in shapes]
    one, other = (sweep.solve(**PAPER, C=90, B=90, simulation=own) for own in runs)
    assert_close(one.mean_wait, other.mean_wait)
