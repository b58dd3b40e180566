"""The explorer beside two lines of hvPlot, in Chromium: `python -m benchmarks.explorer`.

Both show blocking over the same two axes of a store of four million points. The page watches the
map's own pixels, so a time runs from the key or the mouse to the picture.
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sweep
from benchmarks import scaling
from benchmarks.common import header, main, ratio, row
from sweep.errors import require

HVPLOT = """
import socket, sys, hvplot.xarray, panel, tornado.ioloop, xarray
ds = xarray.open_zarr(sys.argv[1])
view = ds.blocking.hvplot.quadmesh(x="arrival_rate", y="batteries")
with socket.create_server(("127.0.0.1", 0)) as free:
    port = free.getsockname()[1]
server = panel.serve(view, address="127.0.0.1", port=port, show=False, start=False, verbose=False,
                     websocket_origin=f"127.0.0.1:{port}")
print(f"http://127.0.0.1:{server.port}/", flush=True)
server.start()
tornado.ioloop.IOLoop.current().start()
"""
# Notes when a key or a button is used, and when the first figure's pixels change.
WATCH = """() => {
  const all = root => [...root.querySelectorAll("*")].flatMap(
    e => [e, ...(e.shadowRoot ? all(e.shadowRoot) : [])])
  const canvas = all(document).find(e => e.tagName == "CANVAS" && e.width > 300)
  const small = new OffscreenCanvas(48, 48).getContext("2d", {willReadFrequently: true})
  window.seen = {input: 0, changes: []}
  for (const kind of ["keydown", "mouseup"])
    addEventListener(kind, e => { seen.input = e.timeStamp; seen.changes = [] }, true)
  let before = ""
  setInterval(() => {
    small.drawImage(canvas, 0, 0, 48, 48)
    const now = small.getImageData(0, 0, 48, 48).data.join()
    if (now != before) seen.changes.push(performance.now() - seen.input)
    before = now
  }, 10)
}"""
_QUIET_MS = 1500


@contextmanager
def served(*command: str) -> Iterator[str]:
    with subprocess.Popen([sys.executable, *command], stdout=subprocess.PIPE, text=True) as server:
        try:
            assert server.stdout
            yield server.stdout.readline().strip()
        finally:
            server.kill()


def changes(page: Any) -> list[float]:
    """The seconds from the last input to each change of the map, once it has come to rest."""
    quiet = f"performance.now() - seen.input - (seen.changes.at(-1) ?? 0) > {_QUIET_MS}"
    page.wait_for_function(quiet, polling=200, timeout=120_000)
    return [time / 1000 for time in page.evaluate("seen.changes")]


def step(page: Any, handle: Any, key: str) -> float:
    handle.press(key)
    page.wait_for_function("seen.changes.length", polling=200)
    return changes(page)[-1]


def drag(page: Any, handle: Any, pixels: int) -> float:
    box = handle.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + pixels, y, steps=25)
    page.mouse.up()
    return max(changes(page), default=0.0)


def sliders() -> None:
    require("hvplot", "bench", "This benchmark")
    browsers = require("playwright.sync_api", "bench", "This benchmark").sync_playwright
    with tempfile.TemporaryDirectory() as folder:
        sweep.run(scaling.finite(20), store := f"{folder}/s.zarr", progress=False)
        with (
            served("-m", "sweep", "explore", store) as ours,
            served("-c", HVPLOT, store) as theirs,
            browsers() as playwright,
        ):
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            pages = [browser.new_page(viewport={"width": 1400, "height": 950}) for _ in range(2)]
            for page, url in zip(pages, (theirs, ours), strict=True):
                page.route(lambda address: "127.0.0.1" not in address, lambda route: route.abort())
                page.goto(url)
                page.locator(".noUi-handle").last.wait_for(state="attached", timeout=60_000)
            labels = {
                "show": "blocking probability",
                "across": "arrival rate λ (1/s)",
                "up": "batteries B",
            }
            for name, label in labels.items():
                pages[1].locator(f".choose-{name} select").select_option(label=label)
                pages[1].wait_for_timeout(_QUIET_MS)
            handles = [
                pages[0].locator(".noUi-handle").first,
                pages[1].locator(".slide-swap_time .noUi-handle"),
            ]
            for page in pages:
                page.evaluate(WATCH)
            both = list(zip(pages, handles, strict=True))
            steps = [[step(*own, "ArrowRight") for own in both] for _ in range(9)]
            drags = [[drag(*own, pixels) for own in both] for pixels in (-150, 150) * 3]
    header("seconds until the map is right", "hvPlot", "ours", "ratio")
    for name, rounds in ("one step of a slider", steps), ("after a drag", drags):
        theirs_each, ours_each = (
            [max(time, 0.01) for time in own] for own in zip(*rounds, strict=True)
        )
        medians = (f"{statistics.median(own):.2f}" for own in (theirs_each, ours_each))
        row(name, *medians, ratio(theirs_each, ours_each))


if __name__ == "__main__":
    main(__doc__, {"sliders": sliders})
