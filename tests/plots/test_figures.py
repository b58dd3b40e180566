import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import colors, pyplot, text

import sweep
from tests.support import PAPER, SMALL, assert_close, write_config

DEMAND = {"start": "10/h", "stop": "200/h", "num": 12}


def solve(**changes):
    with warnings.catch_warnings(action="ignore"):
        return sweep.solve(
            **PAPER | {"arrival_rate": DEMAND, "chargers": range(10, 151, 20)} | changes
        )


def words(ax):
    figure = np.ravel(ax)[0].figure
    figure.canvas.draw()
    return " ".join(" ".join(t.get_text() for t in figure.findobj(text.Text)).split())


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_the_threshold_curve_is_exact_on_a_coarse_grid(scale):
    ax = solve(arrival_rate=DEMAND | {"scale": scale}, model="bounds").sweep.phase_map()
    rates, chargers = drawn(ax, "threshold")[0].get_paths()[0].vertices[::25].T
    exact = solve(arrival_rate={"values": rates, "unit": "1/h"}, chargers=1, model="bounds")
    assert_close(np.sort(chargers), exact.charger_threshold, 1e-4)
    assert (ax.get_xscale(), ax.get_xlabel()) == (scale, "arrival rate λ (1/h)")
    for entry in "charging-limited", "swapping-limited", "charger threshold", "blocking":
        assert entry in words(ax)


def test_the_subtitle_states_what_is_fixed_and_what_was_chosen():
    shown = words(solve(swap_time=["60 s", "90 s", "120 s"], model="bounds").sweep.phase_map())
    for part in "swap time = 90 s (chosen)", "charge time = 1 h,", "swap bays = 2", "capacity = 12":
        assert part in shown


def test_a_column_that_never_changes_is_in_the_subtitle():
    table = pd.DataFrame({"swap_bays": [3, 3], "chargers": [30, 60]})
    shown = words(solve(chargers=None, swap_bays=None, points=table, model="bounds").sweep.curves())
    assert "swap bays = 3" in shown
    assert "chargers =" not in shown


def test_contour_labels_are_whole():
    ax = solve(model="bounds").sweep.phase_map()
    ax.figure.canvas.draw()
    assert len(ax.texts) > 5
    for label in ax.texts:
        assert all(ax.bbox.contains(*corner) for corner in label.get_window_extent().corners())


def test_heat_maps_go_logarithmic_over_decades():
    # Under heavy demand nearly all blocking is above 0.1, which a log scale would paint alike.
    light, heavy = solve(arrival_rate=DEMAND | {"stop": "60/h"}), solve()
    for ds, name, norm in (
        (light, "blocking", colors.LogNorm),
        (light, "throughput", colors.Normalize),
        (heavy, "blocking", colors.Normalize),
    ):
        mesh = ds.sweep.heatmap(name).collections[0]
        assert type(mesh.norm) is norm
        assert_close(mesh.get_array(), ds[name].clip(min=mesh.norm.vmin).T)


def test_a_few_high_values_do_not_flatten_a_heat_map():
    ds = solve(arrival_rate="125/h", chargers=[10, 30, 50], batteries=range(1, 200, 4))
    assert ds.mean_wait.max() < 100 * ds.mean_wait.min()
    assert type(ds.sweep.heatmap("mean_wait").collections[0].norm) is colors.LogNorm


def test_points_without_a_value_are_in_the_legend():
    ds = solve(chargers=[0, 20, 100])
    ds.status[-1] = 0
    for ax in ds.sweep.heatmap("mean_full"), ds.sweep.curves("mean_full", "lam", "C"):
        assert all(entry in words(ax) for entry in ("pending", "invalid", "infinite"))


def test_blocking_comes_with_both_bounds_on_the_users_axes():
    ds, (figure, ax) = solve(chargers=[30, 60]), pyplot.subplots()
    assert ds.sweep.curves(x="lam", hue="C", ax=ax) is ax
    assert pyplot.get_fignums() == [figure.number]
    assert len(drawn(ax, "swap_bound")) == 1  # The two curves share it.
    rates, bound = drawn(ax, "charge_bound")[1].get_data()
    assert_close(bound, np.maximum(1 - 60 / rates, 0), absolute=1e-15)
    assert_close(ax.lines[0].get_ydata(), ds.blocking[:, 0])


@pytest.mark.parametrize("kind", ["phase", "heatmap", "curves"])
def test_facets_and_one_value_axes(kind):
    ds = solve(chargers=[60], charge_time=["1 h", "2 h"], model="bounds")
    panels = ds.sweep.plot(kind=kind, facet="mu")
    assert [ax.get_title() for ax in panels] == ["charge time = 1 h", "charge time = 2 h"]
    assert "swap time = 90 s" in words(panels)


def test_users_text_stays_text():
    table = pd.DataFrame({"site": [r"_$\oops$", "b"], "chargers": [30, 60]})
    ds, title = solve(chargers=None, points=table, model="bounds"), r"$5 and $\broken_ 10"
    for options in {"hue": "site"}, {"x": "site"}, {"facet": "site"}, {"at": {"point": 0}}:
        shown = words(ds.sweep.curves(title=title, **options))
        assert title in shown
        assert r"_$\oops$" in shown


@pytest.mark.xdist_group("simulation")
def test_simulated_values_stand_over_the_exact_curve():
    station = {"lam": 2.0, "nu": 1, "mu": 0.5, "N": 5, "S": 2, "C": 6, "B": [2, 5, 8]}
    ds = sweep.solve(**station, simulation={"horizon": 300, "warmup": 9, "replications": 8})
    ax = ds.sweep.curves("mean_evs")
    bars = np.array(ax.containers[0].lines[2][0].get_segments())
    assert_close(np.ptp(bars[:, :, 1], axis=1), 4 * ds.mean_evs_stderr)
    assert_close(ax.lines[-1].get_ydata()[::3], sweep.solve(**station).mean_evs)


def test_files(client, command):
    config = SMALL | {"figures": [{"kind": "phase"}, {"x": "B", "file": "{store}-b.svg"}]}
    sweep.run(write_config(config), "out/s.zarr", client=client)
    assert Path("out/s.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in Path("out/s-b.svg").read_text(encoding="utf-8")
    options = "-x", "C", "-y", "B", "--metric", "mean_wait", "--at", "lam=1/min"
    for _ in range(2):
        assert command("plot", "out/s.zarr", *options, "-o", "a.pdf")[0] == 0
    assert Path("a.pdf").read_bytes().startswith(b"%PDF")
    Path("photo.png").write_text("mine")
    assert command("plot", "out/s.zarr", "-o", "photo.png")[0] == 2
    assert Path("photo.png").read_text() == "mine"


def test_a_users_own_variables_do_not_make_a_result_a_plan():
    ds = sweep.solve(lam=[1, 2], nu=1, mu=0.1, N=4, S=2, C=[5, 10, 20])
    ds = ds.assign(cost=15 * ds.chargers + 0 * ds.blocking, feasible=ds.blocking < 0.1)
    assert len(ds.sweep.curves("blocking", x="chargers", hue="arrival_rate").lines) >= 2
    ds.sweep.export("mine.csv")
    assert "cost" in Path("mine.csv").read_text().splitlines()[0]
