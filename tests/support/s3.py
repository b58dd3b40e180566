"""An S3 server on loopback: MinIO where it is installed, and else moto."""

import os
import shutil
import signal
import socket
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.support import ROOT
from tests.support.processes import wait_for

KEY, SECRET = "made-up-key", "made-up-secret-key"
MINIO = shutil.which("minio") or shutil.which("minio", path=ROOT / ".venv/minio/bin")


def environment(endpoint):
    """All that a client needs, and nothing that would send it to another address."""
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": KEY,
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }


class Server:
    def __init__(self, folder):
        self.folder, self.process = Path(folder), None
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self.port = free.getsockname()[1]
        self.endpoint = f"http://127.0.0.1:{self.port}"

    def start(self):
        if MINIO:
            command = [MINIO, "server", "--address", f"127.0.0.1:{self.port}", self.folder]
            command += ["--certs-dir", self.folder / ".certs"]
        else:
            command = ["moto_server", "--host", "127.0.0.1", "--port", str(self.port)]
        settings = {"MINIO_ROOT_USER": KEY, "MINIO_ROOT_PASSWORD": SECRET}
        settings |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
        quiet = subprocess.DEVNULL
        self.process = subprocess.Popen(
            command, env=os.environ | settings, stdout=quiet, stderr=quiet
        )
        wait_for(self._is_ready, 60)

    def _is_ready(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with suppress(OSError):
            return direct.open(self.endpoint + "/minio/health/cluster" * bool(MINIO), timeout=5)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)


@contextmanager
def running(folder):
    server = Server(folder)
    server.start()
    try:
        yield server
    finally:
        server.kill()
