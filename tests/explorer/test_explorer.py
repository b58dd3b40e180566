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
import psutil
import pytest
from bokeh.document import Document
from playwright.sync_api import expect, sync_playwright

import sweep
from sweep.explorer import charts
from sweep.explorer.page import Page
from sweep.explorer.slices import Slicer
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


def test_it_reads_only_its_slice_and_its_command_draws_it(store, monkeypatch, command):
    with pytest.warns(UserWarning, match="unfinished"):
        slicer = Slicer(lazy(Store(Location.of("s.zarr")), with_dask=False), "s.zarr")
    assert slicer.map().legend["pending"]
    slicer.choose("mean_wait", "batteries", "chargers")
    keys, read = [], Location.read
    with monkeypatch.context() as patch:
        patch.setattr(
            Location, "read", lambda self, key, *span: keys.append(key) or read(self, key, *span)
        )
        shown = slicer.map()
    assert {key for key in keys if "/c." in key} == {"status/c.5.0.0", "mean_wait/c.5.0.0"}
    assert shown.texts == [f"{value:.9g}" for value in store.mean_wait[5].values.ravel()]
    with pytest.warns(UserWarning, match="unfinished"):
        assert command(*shlex.split(slicer.command())[1:])[0] == 0


def test_a_slider_gives_the_same_figures_new_values():
    rates = np.linspace(100, 200, 14)
    station = {"swap_rate": 40, "charge_rate": 1, "capacity": 6, "swap_bays": 2}
    ds = sweep.solve(arrival_rate=rates, chargers=[20, 30], batteries=[10, 20, 30], **station)
    page = Page(Slicer(ds), Document())
    figures = list(page.curves.children)
    page.sliders["batteries"][1].value = 2
    assert page.curves.children == figures
    curve = page.drawn["arrival_rate"]
    expected = ds.blocking.sel(chargers=20, batteries=30).values
    np.testing.assert_array_equal(curve.points.data["y"], expected)
    assert list(curve.chosen.data["y"]) == [expected[6]]


def test_a_figure_that_has_left_the_screen_never_returns():
    station = {"arrival_rate": 10, "swap_rate": 40, "charge_rate": 1, "capacity": 6, "swap_bays": 2}
    page = Page(Slicer(sweep.solve(chargers=range(5, 40), **station)), Document())
    curves = []
    for name in "blocking", "throughput", "blocking":
        page.variable.value = name
        curves.append(page.drawn["chargers"])
    assert [curve.is_log for curve in curves] == [True, False, True]
    assert curves[2].figure is not curves[0].figure


def test_a_short_log_scale_has_ticks_all_along():
    assert charts.log_ticker(594, 44_000).ticks == [1000, 2000, 5000, 10_000, 20_000]


def test_long_names_get_fewer_ticks():
    axis = charts.figure().xaxis[0]
    charts.name_ticks(axis, "rate", [f"{n}/h" for n in range(12)], most=4, room=36)
    assert axis.ticker.ticks == [0, 3, 6, 9]
    charts.name_ticks(axis, "rate", [f"{n}.12345/h" for n in range(12)], most=4, room=36)
    assert axis.ticker.ticks == [0, 4, 8]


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
            expect(page.locator(".key").last).to_have_text("pending")

            page.locator(".choose-show select").select_option(label="mean wait (s)")
            expect(page.locator(".command")).to_contain_text("mean_wait")
            page.locator(".slide-batteries .noUi-handle").press("ArrowRight")
            expect(page.locator(".command")).to_contain_text("batteries=11")
            at = store.sel(batteries=11)
            expect(page.locator(".station")).to_contain_text(f"{at.mean_wait[5, 1].item():.9g} s")

            box = page.locator(".map").bounding_box()
            page.mouse.click(box["x"] + 0.2 * box["width"], box["y"] + 0.1 * box["height"])
            expect(page.locator(".station")).to_contain_text(re.compile(r"chargers +20"))
            rate = re.search(r"arrival_rate +(\d+)", page.locator(".station pre").inner_text())[1]
            value = f"{at.mean_wait.sel(arrival_rate=int(rate), chargers=20).item():.9g}"
            expect(page.locator(".station")).to_contain_text(value)
            page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 0.11 * box["height"])
            expect(page.locator(".bk-tooltip-content")).to_contain_text(value)
            expect(page.locator(".curve")).to_have_count(3)
            assert page.title() == "bscs-sweep explorer"
            assert all(own.startswith((url.partition("?")[0], "data:")) for own in asked)
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 0
            assert "Traceback" not in server.stderr.read()
        finally:
            server.kill()
