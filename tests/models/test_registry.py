"""A model from outside the package needs its declaration, and nothing else."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.core.variables import Dimension, Variable
from sweep.models import registry
from sweep.models.base import Model, Solution
from sweep.models.finite import Finite
from tests.support import ROOT, assert_close, assert_same_results
from tests.support.processes import finished_shards

EVS, SIDE = Dimension("evs", "EVs on site", (0, 1, 2)), Dimension("side", "side", ("in", "out"))


class Poisson(Model):
    name = "poisson"
    variables = (Variable("occupancy", "occupancy", "probability", (EVS, SIDE)),)

    def solve(self, problem):
        load = (problem.grid.arrival_rate / problem.grid.swap_rate)[..., None]
        chance = np.exp(-load) * load ** np.arange(3) / np.array([1, 1, 2])
        return Solution({"occupancy": np.stack([chance, 1 - chance], -1)})


@pytest.fixture
def config():
    registry.register(Poisson())
    grid = {"lam": [1, 2, 3], "nu": 1, "mu": 1, "N": 4, "S": 2, "C": [5, 6]}
    yield {"model": "poisson", "grid": grid}
    del registry.MODELS["poisson"]


def test_it_solves_stores_resumes_plots_and_exports(config, client, command):
    ds = sweep.solve(model="poisson", **config["grid"])
    assert ds.occupancy.dims == ("arrival_rate", "chargers", "evs", "side")
    assert_close(ds.occupancy.sel(arrival_rate=2, evs=2, side="in"), 2 * np.exp(-2))

    sweep.run(config, "s.zarr", client=client, chunk_points=2)
    next(iter(finished_shards("s.zarr"))).unlink()
    assert_same_results(sweep.run(config, "s.zarr", client=client), ds)
    assert sweep.verify("s.zarr").ok

    ax = ds.sweep.curves("occupancy", x="evs", hue="lam", at={"side": "in"})
    assert_close(ax.lines[0].get_ydata(), np.exp(-1) * np.array([1, 1, 0.5]))
    assert command("plot", "s.zarr", "--metric", "occupancy", "-o", "a.png")[0] == 0
    assert Path("a.png").exists()
    ds.sweep.export("out.csv")
    assert_close(pd.read_csv("out.csv")["occupancy_0_out"][::2], 1 - np.exp([-1, -2, -3]))


def test_messages_read_from_its_declaration(config):
    for keywords, message in (
        ({"model": "poison"}, "Did you mean poisson?"),
        ({"metrics": "occupancy"}, "needs the model poisson"),
        ({"model": "poisson", "elasticities": "occupancy"}, "not poisson"),
        ({"modle": "poisson"}, "Did you mean model?"),
    ):
        with pytest.raises(sweep.InputError, match=message):
            sweep.solve(**config["grid"], **keywords)


def test_a_subclass_of_a_default_model_does_not_become_the_default(monkeypatch):
    class Mine(Finite):
        name = "mine"

    monkeypatch.setattr(registry, "MODELS", dict(registry.MODELS))
    registry.register(Mine())
    station = {"lam": 1, "nu": 1, "mu": 1, "N": 4, "S": 2, "C": 5, "B": 5}
    assert sweep.solve(**station).attrs["model"] == "finite"
    assert sweep.solve(**station, model="mine").attrs["model"] == "mine"


def test_the_example_for_contributors_runs_on_workers_and_its_store_opens_anywhere(command):
    example = re.search(r"(?s)```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text())[1]
    run = "grid = dict(lam=['3/h', '4/h'], nu='2/h', mu='1/h', N=4, S=2, C=5)\n"
    run += "sweep.run({'model': 'load', 'grid': grid}, 's.zarr', workers=1)"
    subprocess.run([sys.executable, "-c", example + run], check=True)

    status, printed, _ = command("info", "s.zarr")
    assert status == 0 and "offered" in printed
    stored = sweep.open("s.zarr")
    assert stored.offered.values.tolist() == [1.5, 2]
    assert command("export", "s.zarr", "-o", "s.csv")[0] == 0
    with pytest.warns(UserWarning, match="the model load is not registered"):
        assert sweep.verify("s.zarr").ok
