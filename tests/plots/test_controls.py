"""Scales, limits, levels, colours and legends."""

import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import pyplot

import sweep
from tests.support import PAPER, SMALL


@pytest.fixture(scope="module")
def ds():
    grid = PAPER | {"arrival_rate": {"start": "20/h", "stop": "160/h", "step": "10/h"}}
    return sweep.solve(**grid, chargers=range(10, 121, 5)).assign_attrs(title="Ours")


def test_the_contour_that_is_asked_for_is_where_it_belongs(ds):
    for ax in ds.sweep.phase_map(levels="5%"), ds.sweep.heatmap(levels=["5%"]):
        (line,) = [own for own in ax.lines if own.get_gid() == "contour"]
        assert [text.get_text() for text in ax.texts] == ["5%"]
        rate, chargers = line.get_xydata()[line.get_ydata().argmax()]
        there = sweep.solve(**PAPER | {"arrival_rate": f"{rate}/h"}, chargers=round(chargers))
        assert float(there.blocking) == pytest.approx(0.05, rel=0.06)
    with pytest.warns(UserWarning, match="no contour at 0.999"):
        ds.sweep.phase_map(levels=[0.05, 0.999])


def test_a_heat_map_takes_its_scale_and_keeps_its_title(ds):
    ax = ds.sweep.heatmap(scale="log", limits=("2%", 0.6), cmap="magma")
    mesh = ax.collections[0]
    assert isinstance(mesh.norm, mpl.colors.LogNorm) and mesh.get_clim() == (0.02, 0.6)
    assert (mesh.cmap.name, ax.figure.axes[-1]._colorbar.extend) == ("magma", "both")
    ax.figure.canvas.draw()
    ticks = [label.get_text() for label in ax.figure.axes[-1].get_yticklabels(which="both")]
    assert list(filter(None, ticks)) == ["2%", "5%", "10%", "20%", "50%"]
    assert ax.figure.heading.get_text().startswith("Ours")
    wait = ds.sweep.heatmap("mean_wait", scale="linear", limits=(None, "10 min")).collections[0]
    assert type(wait.norm) is mpl.colors.Normalize and wait.norm.vmax == 600


def test_curves_of_several_units_and_their_controls(ds):
    axes = ds.sweep.curves(
        ["blocking", "mean_wait", "p_busy"], x="C", facet="lam", at={"lam": [60, 90]}
    )
    assert [ax.get_ylabel() for ax in axes[::2]] == ["probability", "mean wait (s)"]
    np.testing.assert_array_equal(axes[3].lines[0].get_ydata(), ds.mean_wait.sel(arrival_rate=90))
    ax = ds.sweep.curves(
        x="C", hue="lam", scale="linear", limits=(0, 0.5), cmap="plasma", legend=False
    )
    assert (ax.get_yscale(), ax.get_ylim(), ax.figure.legends) == ("linear", (0, 0.5), [])


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_in_three_panels_no_legend_covers_the_data(ds, layout):
    figure, axes = pyplot.subplots(1, 3, figsize=(7.2, 3), layout=layout)
    ds.sweep.phase_map(ax=axes[0], subtitle=False)
    ds.sweep.curves(x="C", hue="lam", at={"lam": [40, 80]}, ax=axes[1], subtitle=False)
    ds.sweep.curves(["p_busy", "p_enough"], x="C", ax=axes[2])
    figure.canvas.draw()
    boxes = [ax.get_legend().get_window_extent() for ax in axes]
    for box in boxes:
        assert not box.count_overlaps([ax.bbox for ax in axes] + [b for b in boxes if b is not box])
        assert box.y0 >= 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "phase", "cmap": "magma"}, "a phase map takes no cmap"),
        ({"kind": "phase", "levels": [5]}, "between 0 and 1"),
        ({"kind": "heatmap", "cmap": "virdis"}, "Did you mean viridis"),
        ({"kind": "heatmap", "limits": (0.5, 0.1)}, "the first must be below"),
        ({"kind": "heatmap", "limits": (0, 1), "scale": "log"}, "cannot reach 0"),
        ({"legend": "somewhere"}, "write true, false, or a place"),
    ],
)
def test_bad_controls(ds, options, message):
    with pytest.raises(sweep.InputError, match=message):
        ds.sweep.plot(**options)


def test_in_a_config_and_on_the_command_line(client, command):
    figure = {
        "kind": "heatmap",
        "scale": "log",
        "limits": ["1%", 1],
        "levels": [0.5],
        "legend": False,
    }
    sweep.run(SMALL | {"figures": [figure | {"cmap": "magma"}]}, "s.zarr", client=client)
    options = "--kind heatmap --scale log --limits 1%,1 --levels 0.5 --cmap magma --no-legend"
    assert command("plot", "s.zarr", *options.split(), "-o", "b.png")[0] == 0
    np.testing.assert_array_equal(pyplot.imread("s.png"), pyplot.imread("b.png"))


def test_a_notebook_shows_the_users_line_and_the_message():
    program = """
from IPython.core.interactiveshell import InteractiveShell
InteractiveShell.instance().run_cell("import sweep\\nsweep.solve(lam='often')")
"""
    shown = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    line, message = shown.strip().splitlines()
    assert line == "line 2: sweep.solve(lam='often')" and message.startswith("InputError: lam:")
