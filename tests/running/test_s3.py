"""An S3 store, against a moto server on loopback."""

import errno
import os
import sys

import pytest
import s3fs
from moto.server import ThreadedMotoServer

import sweep
from tests.support import SMALL, assert_same_results, write_config

SECRET = "dummy-secret-key"


@pytest.fixture
def bucket(monkeypatch):
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    options = {"key": "dummy", "secret": SECRET, "endpoint_url": endpoint}
    fs = s3fs.S3FileSystem(**options, use_listings_cache=False)
    fs.mkdir("studies")
    yield fs, options
    fs.rm("studies", recursive=True)  # moto keeps it for the next server in this process.
    fs.clear_instance_cache()
    server.stop()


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
