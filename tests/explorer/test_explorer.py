"""The explorer: what it reads, whom it serves, and what a real browser shows."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from bokeh import events
from bokeh.document import Document
from playwright.sync_api import expect, sync_playwright

import sweep
from sweep.explorer.page import Page
from sweep.explorer.slices import Slicer, number
from sweep.store.location import Location
from sweep.store.reading import lazy
from sweep.store.store import Store
from tests.support import SMALL

CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
TITLE = "<img src=x onerror=\"document.title='run'\"> $$x$$"
direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@pytest.fixture
def store(client):
    """Twelve shards, one for each arrival rate, of which the last is pending."""
    whole = sweep.run(SMALL | {"title": TITLE}, "s.zarr", client=client, chunk_points=60).load()
    Path("s.zarr/status/c.11.0.0").unlink()
    return whole


def opened(ds):
    return Page(Slicer(ds), Document(), lambda view: None)


def settle(page):
    """Run what the page has put off, as its server would."""
    while page.waiting:
        next(iter(page.waiting.values())).callback()


def test_it_reads_only_its_slice_and_its_command_draws_it(store, monkeypatch, command):
    with pytest.warns(UserWarning, match="unfinished"):
        slicer = Slicer(lazy(Store(Location.of("s.zarr")), with_dask=False), "s.zarr")
    slicer.choose("mean_wait", "batteries", "chargers")
    keys, read = [], Location.read
    with monkeypatch.context() as patch:
        patch.setattr(
            Location, "read", lambda self, key, *span: keys.append(key) or read(self, key, *span)
        )
        shown = slicer.map()
    assert {key for key in keys if "/c." in key} == {
        f"{name}/c.5.0.0" for name in ("status", "mean_wait", "blocking")
    }
    np.testing.assert_array_equal(shown.values, store.mean_wait[5])
    with pytest.warns(UserWarning, match="unfinished"):
        assert command(*shlex.split(slicer.command())[1:])[0] == 0


STATION = {"swap_rate": 40, "charge_rate": 1, "capacity": 6, "swap_bays": 2}


def test_a_drag_draws_only_its_last_value_and_the_colours_hold_still(monkeypatch):
    ds = sweep.solve(
        arrival_rate=np.linspace(5, 60, 14),
        chargers=range(5, 40),
        batteries=[10, 20, 30, 99],
        **STATION,
    )
    page = opened(ds)
    page.variable.value, page.x.value, page.y.value = "blocking", "arrival_rate", "chargers"
    figures, mapper, drawn, draw = (
        list(page.curves.children),
        page.map.bar.color_mapper,
        [],
        page.map.show,
    )
    monkeypatch.setattr(page.map, "show", lambda *given: drawn.append(given[1]) or draw(*given))
    for position in 0, 2, 3:
        page.sliders["batteries"][1].value = position
    settle(page)
    (shown,) = drawn
    np.testing.assert_array_equal(shown.values, ds.blocking.sel(batteries=99).T)
    assert page.curves.children == figures and page.map.bar.color_mapper is mapper
    expected = ds.blocking.sel(chargers=22, batteries=99).values
    np.testing.assert_array_equal(page.drawn["arrival_rate"].points.data["y"], expected)
    page.scale.active = 1 - page.scale.active
    assert type(page.map.bar.color_mapper) is not type(mapper)
    page.sliders["batteries"][1].value = 0
    page._react(page._on_fit)
    page.sliders["batteries"][1].value = 3
    settle(page)
    assert any(entry.text.startswith("below") for entry in page.key.children)


def test_values_are_drawn_to_scale_with_round_ticks():
    ds = sweep.solve(
        arrival_rate=30,
        chargers=range(1, 106),
        batteries=40,
        wait_limits=[0, 0.02, 0.05, 0.2],
        **STATION,
    )
    page = opened(ds)
    page.variable.value = "p_wait_over"
    assert page.drawn["wait_limit"].points.data["x"].tolist() == [0, 0.02, 0.05, 0.2]
    assert page.drawn["chargers"].figure.xaxis[0].ticker.ticks == [50, 100]
    # The cell of the last limit is the tallest, by the distance to its neighbour.
    rows = page.map.image.data["image"][0][:, 20]
    assert (rows == rows[-1]).mean() == pytest.approx(0.15 / 0.285, abs=0.01)


def test_it_opens_on_the_axes_that_matter():
    ds = sweep.solve(
        arrival_rate=[29.9, 30],
        chargers=range(5, 60),
        swap_rate=np.linspace(10, 40, 9),
        mu=1,
        N=6,
        S=2,
    )
    slicer = Slicer(ds)
    assert (slicer.variable, slicer.x, slicer.y) == ("mode", "swap_rate", "chargers")
    assert "20%" in opened(ds).map.lines.data["text"]


def test_zooming_reads_finer_cells_and_the_table_has_them():
    page = opened(
        sweep.solve(arrival_rate=[20, 30], chargers=range(1, 1001), model="bounds", **STATION)
    )
    assert page.slicer.map().cuts["chargers"].step == 5
    page._on_zoom(events.RangesUpdate(page.map.figure, x0=15, x1=35, y0=20, y1=30))
    settle(page)
    assert page.map.up.data["name"] == [str(count) for count in range(19, 32)]
    assert len(page.slicer.table().splitlines()) == 1 + 2 * 13


def test_only_this_machine_and_only_with_the_token(store):
    explorer = store.sweep.explore()
    try:
        own = [c.laddr for c in psutil.Process().net_connections() if c.laddr.port == explorer.port]
        assert {address.ip for address in own} == {"127.0.0.1"}
        assert direct.open(explorer.url).status == 200
        root = explorer.url.partition("?")[0]
        for address in root, f"{root}?token=wrong", f"{root}autoload.js", f"{root}metadata":
            with pytest.raises(urllib.error.HTTPError, match="403"):
                direct.open(address)
        assert explorer.url in explorer._repr_html_()
    finally:
        explorer.stop()
    with pytest.raises(urllib.error.URLError, match="refused"):
        direct.open(explorer.url)


def test_without_the_extra(store, monkeypatch, command):
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert "bscs-sweep[explore]" in command("explore", "s.zarr")[2]


@pytest.mark.skipif(
    not (CHROMIUM or os.environ.get("SWEEP_NEEDS_BROWSER")),
    reason="no browser: install Chromium to test the explorer's page",
)
def test_in_a_browser(store):
    pipe = subprocess.PIPE
    with (
        subprocess.Popen(
            ["sweep", "explore", "s.zarr"], stdout=pipe, stderr=pipe, text=True
        ) as server,
        sync_playwright() as playwright,
    ):
        try:
            url = server.stdout.readline().strip()
            page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
            page.set_viewport_size({"width": 1300, "height": 900})
            expect.set_options(timeout=60_000)
            asked = []
            page.on("request", lambda request: asked.append(request.url))
            assert page.goto(url.partition("?")[0]).status == 403
            page.goto(url)
            expect(page.locator(".title")).to_have_text(TITLE)
            page.locator(".choose-across select").select_option(label="arrival rate λ (1/h)")
            expect(page.locator(".key").last).to_have_text("pending")

            for name, label, part in (
                ("show", "mean wait (s)", "--metric mean_wait"),
                ("up", "chargers C", "-y chargers"),
            ):
                page.locator(f".choose-{name} select").select_option(label=label)
                expect(page.locator(".command")).to_contain_text(part)
            page.locator(".slide-batteries .noUi-handle").press("ArrowRight")
            expect(page.locator(".command")).to_contain_text("batteries=11")
            at = store.sel(batteries=11)
            expect(page.locator(".station")).to_contain_text(
                f"{number(at.mean_wait[5, 1].item())} s"
            )

            box = page.locator(".map").bounding_box()
            page.mouse.click(box["x"] + 0.2 * box["width"], box["y"] + 0.1 * box["height"])
            expect(page.locator(".station")).to_contain_text(re.compile(r"chargers +20"))
            rate = re.search(r"arrival_rate +(\d+)", page.locator(".station pre").inner_text())[1]
            value = at.mean_wait.sel(arrival_rate=int(rate), chargers=20).item()
            expect(page.locator(".station")).to_contain_text(number(value))
            page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 0.11 * box["height"])
            expect(page.locator(".bk-tooltip-content")).to_contain_text(
                f"{float(f'{value:.4g}'):g}"
            )
            expect(page.locator(".curve")).to_have_count(3)
            with page.expect_download() as download:
                page.locator(".table").click()
            table = pd.read_csv(download.value.path(), float_precision="round_trip")
            np.testing.assert_array_equal(
                table["mean_wait (s)"][:33], at.mean_wait.values.ravel()[:33]
            )
            page.reload()
            expect(page.locator(".command")).to_contain_text(re.compile("mean_wait.*batteries=11"))
            assert page.title() == "bscs-sweep explorer"
            assert all(own.startswith((url.partition("?")[0], "data:", "blob:")) for own in asked)
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
            assert "Traceback" not in server.stderr.read()
        finally:
            server.kill()
