"""Stores behind other URLs than S3's, with real servers on loopback."""

import http.server
import json
import shutil
import threading
from pathlib import Path

import pytest
import xarray as xr
from pyftpdlib import authorizers, handlers, servers

import sweep
from sweep.studies import shards
from tests.support import SMALL, assert_same_results, with_grid

pytestmark = pytest.mark.filterwarnings("ignore:write permissions assigned to anonymous")


@pytest.fixture
def stored(client, monkeypatch):
    """A store whose files are shards, so that reading it takes ranges of bytes."""
    monkeypatch.setattr(shards, "CHUNK_POINTS", 30)
    ds = sweep.run(SMALL | {"metrics": ["blocking"]}, "s.zarr", client=client, chunk_points=240)
    assert "sharding" in Path("s.zarr/blocking/zarr.json").read_text()
    return ds.load()


@pytest.fixture(params=[403, 404])
def web(request, monkeypatch):
    """Python's own server, which ignores ranges; here it lists no folder either."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def list_directory(self, path):
            self.send_error(request.param)

        def log_message(self, *_):
            pass

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_a_store_on_a_web_server_without_listings(stored, web, client, command):
    xr.testing.assert_identical(sweep.open(f"{web}/s.zarr").load(), stored)
    assert json.loads(command("info", f"{web}/s.zarr", "--json")[1])["complete"]
    assert sweep.verify(f"{web}/s.zarr", sample=0).ok
    with pytest.raises(sweep.InputError, match="only read"):
        sweep.run(SMALL, f"{web}/new.zarr", client=client)

    Path("s.zarr/status/c.1.0.0").unlink()
    assert list(sweep.verify("s.zarr", sample=0, repair=True).faults) == [1]
    with pytest.warns(UserWarning, match="1 of 3 shards are pending"):
        assert sweep.open(f"{web}/s.zarr").blocking.count() == 480


def test_a_store_on_an_ftp_server(stored, client, tmp_path):
    class Handler(handlers.FTPHandler):
        authorizer = authorizers.DummyAuthorizer()

    Handler.authorizer.add_anonymous(str(tmp_path), perm="elradfmw")
    server = servers.FTPServer(("127.0.0.1", 0), Handler)
    stop, url = threading.Event(), f"ftp://127.0.0.1:{server.address[1]}"

    def serve():
        while not stop.is_set():
            server.serve_forever(timeout=0.01, blocking=False)
        server.close_all()

    threading.Thread(target=serve).start()
    try:
        assert_same_results(sweep.open(f"{url}/s.zarr"), stored)
        sweep.run(SMALL | {"metrics": ["blocking"]}, f"{url}/a/new.zarr", client=client)
    finally:
        stop.set()
    assert_same_results(sweep.open("a/new.zarr"), stored, 1e-11)
    assert not list(Path().rglob("*.partial"))


def test_a_chain_of_file_systems(stored):
    archive = shutil.make_archive("stores", "zip", base_dir="s.zarr")
    assert_same_results(sweep.open(f"zip://s.zarr::file://{archive}"), stored)


def test_a_cache_in_the_url_never_serves_a_replaced_store(client, tmp_path):
    url, options = "simplecache::memory://cached.zarr", {"simplecache": {"cache_storage": "cache"}}
    for config in SMALL, with_grid(SMALL, swap_time="5 min"):
        ds = sweep.run(config, url, client=client, overwrite=True, storage_options=options)
        assert_same_results(ds, sweep.solve(**config["grid"]), 1e-11)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_manuals_way_to_copy_a_store_with_plain_xarray(stored):
    xr.open_zarr("s.zarr").drop_encoding().to_zarr("copy.zarr")
    xr.testing.assert_equal(xr.open_zarr("copy.zarr"), xr.open_zarr("s.zarr"))
