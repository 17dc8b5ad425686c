import threading

import dask.config
import pytest
from distributed import Client

from levyinfer.cluster import choose_cluster, existing
from levyinfer.errors import InputError, RunError
from tests.support.servers import LOOPBACK, dask_scheduler, dask_worker, free_ports, wait_until

pytestmark = pytest.mark.slow


def test_a_scheduler_outlives_our_client_and_its_death_is_reported(capfd):
    with dask_scheduler() as scheduler:
        with Client(scheduler.address, set_as_default=False) as own:
            with choose_cluster(client=own).connect() as client:
                assert client is own
            assert own.status == "running"
        with pytest.raises(InputError, match="it is closed"):
            choose_cluster(client=own)

        with choose_cluster(scheduler=str(scheduler.file)).connect() as client:
            pass
        assert client.status == "closed"

        cluster = choose_cluster(scheduler=scheduler.address.removeprefix("tcp://"))
        with cluster.connect() as client:
            assert "Waiting for a worker" in cluster.status(client)
            scheduler.process.kill()
            wait_until(lambda: client.status != "running")
            with pytest.raises(RunError, match="scheduler was lost"):
                cluster.status(client)
    assert capfd.readouterr().err == ""


def test_tls_comes_from_dasks_configuration():
    with dask_scheduler(tls=True) as scheduler, dask_worker(scheduler):
        cluster = choose_cluster(scheduler=scheduler.address)
        with pytest.raises(RunError, match=r"distributed\.comm\.tls"), cluster.connect():
            pass
        with dask.config.set(scheduler.tls_config), cluster.connect() as client:
            assert client.submit(abs, -1).result() == 1
            assert cluster.status(client) is None


def test_an_unreachable_scheduler_is_named_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(existing, "CONNECT_SECONDS", 0.3)
    address = f"tcp://{LOOPBACK}:{free_ports(1)[0]}"
    before = set(threading.enumerate())
    with (
        pytest.raises(RunError, match=f"{address}: cannot connect"),
        choose_cluster(scheduler=address).connect(),
    ):
        pass
    assert "IO loop" not in {thread.name for thread in set(threading.enumerate()) - before}
