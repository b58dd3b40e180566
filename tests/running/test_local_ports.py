"""Only the run itself can use the ports of its local cluster."""

import distributed
import psutil
import pytest

from sweep.backends.choice import CPU
from sweep.running import cluster, dispatch, local


def listening(process):
    return {c.laddr for c in process.net_connections() if c.status == psutil.CONN_LISTEN}


def test_a_client_without_the_key_is_turned_away_and_nothing_serves_http():
    before = listening(psutil.Process())
    with cluster.connect(None, local.placements(CPU, 1), CPU) as pool:
        pool.start(1)
        assert list(dispatch.results(pool, lambda _, k: k + 1, [(1,)])) == [(0, 2)]
        worker = psutil.Process(pool.processes[0].pid)
        (scheduler_port,), (worker_port,) = listening(psutil.Process()) - before, listening(worker)
        assert pool.client.scheduler.address == f"tls://127.0.0.1:{scheduler_port.port}"
        assert "PRIVATE KEY" not in str([worker.cmdline(), worker.environ()])

        async def ask(address, security):
            arguments = security.get_connection_args("client")
            async with distributed.rpc(address, timeout=1, connection_args=arguments) as remote:
                return await remote.identity()

        # The certificate is public, so a stranger may trust it. The key is what they lack.
        trusting = distributed.Security(tls_ca_file=pool.client.security.tls_ca_file)
        other_key = distributed.Security.temporary()
        other_key.tls_ca_file = trusting.tls_ca_file
        for port in scheduler_port.port, worker_port.port:
            assert pool.client.sync(ask, f"tls://127.0.0.1:{port}", pool.client.security)["id"]
            for scheme, security in ("tcp", distributed.Security()), ("tls", other_key):
                with pytest.raises(OSError):
                    pool.client.sync(ask, f"{scheme}://127.0.0.1:{port}", security)
