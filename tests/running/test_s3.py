"""An S3 store, against a server on loopback."""

import errno
import os
import sys
from concurrent.futures import ThreadPoolExecutor

import distributed
import pytest
import s3fs

import sweep
from sweep.running import dispatch
from sweep.store import remote
from sweep.store.location import Location
from sweep.store.store import Store
from tests.support import SMALL, assert_same_results, processes, s3, write_config
from tests.support.s3 import SECRET

pytestmark = pytest.mark.xdist_group("s3")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with s3.running(tmp_path_factory.mktemp("s3")) as running:
        yield running


@pytest.fixture
def bucket(server, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in s3.environment(server.endpoint).items():
        monkeypatch.setenv(name, value)
    options = {"key": s3.KEY, "secret": SECRET, "endpoint_url": server.endpoint}
    fs = s3fs.S3FileSystem(**options, use_listings_cache=False)
    fs.mkdir("studies")
    yield fs, options
    for path in fs.find("studies"):
        fs.rm_file(path)
    fs.rmdir("studies")
    fs.clear_instance_cache()


def test_run_verify_and_resume(bucket, client, command):
    (fs, options), url = bucket, "s3://studies/s.zarr"
    first = sweep.run(SMALL, url, client=client, chunk_points=240, storage_options=options).load()
    assert_same_results(first, sweep.solve(**SMALL["grid"]), 1e-11)

    fs.pipe_file("studies/s.zarr/blocking/c.1.0.0", b"")
    assert list(sweep.verify(url, sample=1, repair=True, storage_options=options).faults) == [1]
    # The command line and its worker process take their keys from the environment.
    assert command("run", write_config(SMALL), "-o", url)[0] == 0
    assert_same_results(sweep.open(url), first)
    assert not any(SECRET.encode() in data for data in fs.cat(fs.find("studies")).values())


def test_keys_in_a_url_and_a_missing_extra_are_refused(monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(sweep.InputError, match="not the URL") as error:
        sweep.open(f"s3://dummy:{SECRET}@studies/s.zarr")
    assert SECRET not in str(error.value)
    with pytest.raises(sweep.InputError, match=r"bscs-sweep\[s3\]"):
        sweep.open("s3://studies/s.zarr")


def test_brackets_in_a_name_match_nothing_else(bucket, client):
    first = sweep.run(SMALL, "s3://studies/bays1.zarr", client=client).load()
    sweep.run(SMALL | {"metrics": ["blocking"]}, "s3://studies/bays[1, 2].zarr", client=client)
    assert_same_results(sweep.open("s3://studies/bays1.zarr"), first)


@pytest.mark.parametrize("failing", ["/blocking/c", "/chargers/c", "s.zarr/zarr.json"])
def test_an_outage_is_not_taken_for_damage(failing, bucket, client, command, monkeypatch):
    (fs, _), url, call = bucket, "s3://studies/s.zarr", s3fs.S3FileSystem._call_s3
    sweep.run(SMALL, url, client=client, chunk_points=240)
    before = fs.cat(fs.find("studies"))

    async def unavailable(self, method, *args, **options):
        if method == "get_object" and failing in options["Key"]:
            raise OSError(errno.EBUSY, "Service Unavailable")  # What s3fs makes of a 503.
        return await call(self, method, *args, **options)

    with monkeypatch.context() as patch:
        patch.setattr(s3fs.S3FileSystem, "_call_s3", unavailable)
        for arguments in ("verify", url, "--repair"), ("export", url, "-o", "out.csv"):
            status, _, message = command(*arguments)
            assert (status, "cannot be read" in message, "overwrite" in message) == (1, True, False)
    assert fs.cat(fs.find("studies")) == before


def test_of_many_runs_only_one_claims_a_store(bucket):
    location = Location.of("s3://studies/s.zarr")

    def claims(number):
        try:
            location.write({"zarr.json": b"%d" % number}, new=True)
        except FileExistsError:
            return False
        return True

    with ThreadPoolExecutor(6 if s3.MINIO else 1) as runs:  # moto's condition is not atomic.
        (winner,) = [number for number, won in enumerate(runs.map(claims, range(6))) if won]
    assert location.read("zarr.json") == b"%d" % winner
    assert claims(winner)  # As when the reply to its first attempt was lost.


def test_a_conditional_write_that_fails_is_not_repeated_without_its_condition(bucket, monkeypatch):
    call = s3fs.S3FileSystem._call_s3

    async def unavailable(self, method, *args, **options):
        if "IfNoneMatch" in options:
            raise OSError(errno.EBUSY, "Service Unavailable")
        return await call(self, method, *args, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", unavailable)
    with pytest.raises(sweep.RunError, match="Service Unavailable"):
        Location.of("s3://studies/s.zarr").write({"zarr.json": b"mine"}, new=True)
    assert not bucket[0].find("studies")


@pytest.mark.skipif(not s3.MINIO, reason="moto forgets its buckets when it dies")
@pytest.mark.parametrize("how", ["kill", "freeze"])
def test_a_dead_server_stops_the_run_resumably(how, server, bucket, client, monkeypatch):
    url, write, tried = "s3://studies/s.zarr", Store.write, []

    def dying(store, index, solved):
        tried.append(index)
        if len(tried) == 3:
            getattr(server, how)()
            patch.setattr(remote, "PATIENCE_SECONDS", 0.1)
        write(store, index, solved)

    with monkeypatch.context() as patch:
        patch.setattr(dispatch, "OUTAGE_SECONDS", 0.3)
        patch.setattr(Store, "write", dying)
        with pytest.raises(sweep.RunError, match=r"(?s)does not answer.*again to resume"):
            sweep.run(SMALL, url, client=client, chunk_points=60)
        client.submit(int, pure=False).result()
    assert len(set(tried)) < 12
    server.kill()
    server.start()
    assert_same_results(sweep.run(SMALL, url, client=client), sweep.solve(**SMALL["grid"]), 1e-11)


def test_a_worker_without_credentials_says_so_and_is_sent_none(bucket):
    keys = "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"
    bare = {name: value for name, value in os.environ.items() if name not in keys}
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **loopback) as cluster:
        worker = "dask", "worker", cluster.scheduler_address, "--no-nanny", "--no-dashboard"
        worker += "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"
        with (
            processes.started(*worker, env=bare),
            pytest.raises(sweep.InputError, match=r"Unable to locate credentials.*not travel"),
        ):
            sweep.run(SMALL, "s3://studies/s.zarr", client=cluster)
    assert not bucket[0].find("studies")


def test_a_message_never_quotes_a_secret():
    location = Location.of("s3://studies/s.zarr", {"client_kwargs": {"token": "t0p-secret"}})
    assert location.cause(OSError("bad token t0p-secret.")) == "bad token …"
