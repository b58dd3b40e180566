import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from tests.support import PAPER, SMALL


@pytest.fixture(scope="module")
def ds():
    axes = {
        "arrival_rate": ["60/h", "120/h", "180/h"],
        "swap_time": ["90 s", "120 s"],
        "capacity": [4, 12],
    }
    return sweep.solve(**PAPER | axes, chargers=[60, 80], model="bounds")


@pytest.mark.parametrize(
    ("wanted", "name", "value"),
    [
        ({"arrival_rate": "2/min"}, "arrival_rate", 120),
        ({"λ": 180}, "arrival_rate", 180),
        ({"lam": "1/30/s"}, "arrival_rate", 120),
        ({"nu": "30/h"}, "swap_time", 120),
        ({"swap_time": "1 min 30 s"}, "swap_time", 90),
        ({"V": 10}, "capacity", 12),
        ({"C": [80]}, "chargers", [80]),
        ({"lam": slice("2/min", None)}, "arrival_rate", [120, 180]),
        ({"nu": slice("35/h", None)}, "swap_time", [90]),
        ({"mu": "1/h"}, "charge_time", 1),
    ],
)
def test_at(ds, wanted, name, value):
    assert ds.sweep.at(**wanted)[name].values.tolist() == value


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"lam": "100/h"}, "its neighbours are 60/h and 120/h"),
        ({"lam": 120.0001}, "neighbours"),
        ({"C": 500}, "the nearest is 80"),
        ({"charge_time": "2 h"}, "the nearest is 1 h"),
        ({"nu": 40}, "needs a unit"),
        ({"charger": 60}, "Did you mean chargers"),
        ({"C": 60, "chargers": 80}, "twice"),
    ],
)
def test_never_a_silent_nearest(ds, wanted, message):
    with pytest.raises(sweep.InputError, match=message):
        ds.sweep.at(**wanted)


def test_a_slice_reads_only_its_shards(client):
    expected = sweep.run(SMALL, "s.zarr", client=client, chunk_points=60).blocking[3].values
    for path in Path("s.zarr").glob("*/c.*.0.0"):
        if path.name != "c.3.0.0":
            path.write_bytes(b"unreadable")
    assert (sweep.open("s.zarr").sweep.at(lam="40/h").load().blocking == expected).all()


@pytest.mark.parametrize("imports", ["sweep, xarray", "xarray, sweep"])
def test_the_accessor_is_there_in_either_order_of_import(imports):
    script = f"import {imports}; print(type(xarray.Dataset().sweep).__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "Accessor\n"
