"""Figures as a journal takes them, and as a reader can tell their parts apart."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib import image, text
from matplotlib.backends.backend_agg import FigureCanvasAgg

import sweep
from sweep.plots import files, fonts
from tests.plots.test_figures import drawn, solve, words
from tests.support import ROOT, SMALL, assert_close


def legend(ax):
    (box,) = ax.figure.legends
    return dict(zip((t.get_text() for t in box.get_texts()), box.legend_handles, strict=True))


@pytest.mark.parametrize("kind", ["phase", "heatmap", "curves"])
def test_one_column_of_a_journal(kind):
    ax = solve().sweep.plot(kind=kind, size="85mm", dpi=200, title="A title that is a bit long")
    figure = ax.figure
    figure.savefig("a.png")
    assert image.imread("a.png").shape[1] == int(85 / 25.4 * 200)
    figure.canvas.draw()
    ticks = {
        label for own in figure.axes for label in (*own.get_xticklabels(), *own.get_yticklabels())
    }
    for label in (t for t in figure.findobj(text.Text) if t.get_visible() and t.get_text().strip()):
        assert label.get_size() >= 7
        if label in (*figure.texts, *figure.artists) and label not in ticks:
            assert (
                0 <= label.get_window_extent().x0 < label.get_window_extent().x1 <= figure.bbox.x1
            )
    box = ax.get_position()
    assert box.width > 0.55 and box.height > 0.4
    assert_close(figure.heading.get_position()[0], (box.x0 + box.x1) / 2)


def test_text_stays_text_and_a_phase_map_is_all_vector(client, command):
    sweep.run(SMALL | {"title": "Our station"}, "s.zarr", client=client)
    for name in "a.pdf", "a.svg":
        assert command("plot", "s.zarr", "-o", name, "--size", "7x4in")[0] == 0
    pdf, svg = Path("a.pdf").read_bytes(), Path("a.svg").read_text(encoding="utf-8")
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf and b"/Subtype /Image" not in pdf
    assert ">Our station</text>" in svg and "<image" not in svg and 'width="504pt"' in svg
    command("plot", "s.zarr", "-o", "a.svg", "--title", "")
    assert "Our station" not in Path("a.svg").read_text(encoding="utf-8")
    command("plot", "s.zarr", "-o", "a.svg", "--metric", "mean_wait")
    assert "Our station" in Path("a.svg").read_text(encoding="utf-8")
    assert 'Write a width, "85mm"' in command("plot", "s.zarr", "-o", "a.svg", "--size", "85")[2]


def test_the_fill_follows_the_threshold_and_every_contour_has_its_label():
    ax = solve(arrival_rate=["10/h", "100/h", "200/h"], chargers=[10, 150]).sweep.phase_map()
    fine = solve(
        arrival_rate={"start": "12/h", "stop": "198/h", "num": 40},
        chargers=range(11, 150, 3),
        model="bounds",
    )
    points = np.array(list(itertools.product(fine.arrival_rate.values, fine.chargers.values)))
    clear = np.ravel(abs(fine.chargers - fine.charger_threshold).T > 0.05)
    inside = drawn(ax, "charging-limited")[0].get_paths()[0].contains_points(points)
    np.testing.assert_array_equal(inside[clear], np.ravel(fine["mode"] == 1)[clear])
    assert len(drawn(ax, "contour")) == len(ax.texts) > 4


def test_many_curves_have_a_colour_bar_and_few_differ_by_more_than_colour():
    many = solve(chargers=range(10, 151, 10)).sweep.curves(x="lam", hue="C")
    assert many.figure.axes[-1].get_ylabel() == "chargers C"
    assert (len(drawn(many, "swap_bound")), len(drawn(many, "charge_bound"))) == (1, 2)
    few = solve(chargers=[30, 60, 90]).sweep.curves(x="lam", hue="C")
    keys = [legend(few)[f"C = {count}"] for count in (30, 60, 90)]
    assert [key.get_linewidth() for key in keys] == [line.get_linewidth() for line in few.lines[:3]]
    assert len({key.get_marker() for key in keys}) == 3


def test_a_legend_lists_only_what_shows_and_labels_are_words():
    assert "C-limiting lower bound" not in legend(solve(chargers=500).sweep.curves())
    ds = solve(batteries=90)
    for metrics, label in (
        (["p_enough", "p_busy"], "probability"),
        (["mean_full", "mean_depleted"], "batteries"),
    ):
        ax = ds.sweep.curves(metrics, x="C")
        assert ax.get_ylabel() == label
        assert "_" not in words(ax)


def test_another_script_gets_a_font_or_one_note(monkeypatch):
    ds = solve(chargers=None, points={"site": ["福田", "罗湖"], "C": [30, 60]}, model="bounds")
    with warnings.catch_warnings(record=True, action="always") as caught:
        ds.sweep.curves(hue="site").figure.savefig("a.pdf")
    assert len(caught) == any("no installed font" in str(w.message) for w in caught)
    monkeypatch.setattr(fonts, "_installed", lambda: ())
    with pytest.warns(UserWarning, match="no installed font has") as caught:
        ds.sweep.curves(hue="site").figure.savefig("a.png")
    assert len(caught) == 1


def test_a_simulated_day_stands_over_the_exact_one():
    station = {"lam": "4/h", "nu": "20/h", "mu": "1/h", "N": 3, "S": 1, "C": 6, "B": 6}
    station |= {"arrival_profile": [1, 3, 2], "wait_limits": ["0 s", "5 min", "20 min"]}
    exact, simulated = (
        sweep.solve(**station),
        sweep.solve(**station, simulation={"replications": 4}),
    )
    demand, *panels = simulated.sweep.day()
    assert_close(demand.patches[0].get_data().values, [2, 6, 4])
    for ax, name in zip(panels, ("mean_full", "charging", "blocking"), strict=True):
        assert_close(ax.lines[-1].get_ydata()[::3], exact[f"{name}_by_hour"])
    assert_close(panels[-1].containers[0].lines[0].get_ydata(), simulated.blocking_by_hour)
    waits = simulated.sweep.curves("p_wait_over")
    assert waits.get_xlabel() == "wait limit (s)"
    assert_close(waits.lines[-1].get_ydata(), exact.p_wait_over)


def test_a_plans_charts_show_every_site_and_mark_an_edge():
    sites = {"site": [f"site {k}" for k in range(20)], "lam": list(range(1, 21))}
    grid = {"nu": 30, "mu": 1, "S": [1, 2], "V": [0, 2], "C": range(1, 30), "B": range(1, 30)}
    costs = {"swap_bay": 300, "parking_space": 10, "charger": 15, "battery": 40}
    plan = sweep.plan(
        {"points": sites, "grid": grid, "plan": {"max_blocking": 0.05, "costs": costs}}
    )
    assert sum(line.get_drawstyle() == "steps-post" for line in plan.sweep.front().lines) == 20
    sizing = plan.sweep.sizing()
    assert len(sizing.get_xticklabels()) == 20
    assert sizing.child_axes[0].get_ylim()[1] < 3
    assert "at the upper edge of its range" in legend(sizing)


@pytest.mark.parametrize(
    ("action", "name", "size"),
    [
        ("sensitivity", "sensitivity", "85mm"),
        ("plan", "plan", "85mm"),
        ("plan", "plan", "130mm"),
        ("plan", "sites", "85mm"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Over the log")
def test_the_charts_of_analyses_fit_one_column(action, name, size, command, monkeypatch):
    figures = []
    monkeypatch.setattr(files, "write", lambda figure, path: figures.append(figure))
    config = str(ROOT / "configs" / f"{name}.toml")
    if name == "sites":  # Four of them, with one that has no design and one that misses its target.
        command("init", "sites")
        rows = Path("sites.csv").read_text().splitlines()
        Path("sites.csv").write_text("\n".join(rows[k] for k in (0, 4, 8, 15, 17)))
        config = "sites.toml"
    assert command(action, config, "-o", "a.png", "--size", size)[0] == 0
    (figure,) = figures
    FigureCanvasAgg(figure).draw()
    headings = [own.get_window_extent() for own in (*figure.texts, *figure.artists)]
    labels = [ax.xaxis.label.get_window_extent() for ax in figure.axes if ax.get_xlabel()]
    for box in *headings, *labels:
        assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    for box in *headings, *(legend.get_window_extent() for legend in figure.legends):
        assert not box.count_overlaps([ax.bbox for ax in figure.axes])
    names = [own.get_window_extent() for own in figure.axes[0].get_yticklabels()]
    for boxes in labels, names:
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
