import os
import sys
import time

import pytest
from distributed import Client, LocalCluster

from levyinfer.cluster import WorkerCheck, choose_cluster
from levyinfer.cluster.quiet import LOOPBACK, NO_DASHBOARD
from levyinfer.errors import RunError
from tests.support.servers import dask_scheduler, dask_worker, wait_until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def scheduler():
    with dask_scheduler() as scheduler:
        yield scheduler


@pytest.fixture
def client(scheduler):
    with choose_cluster(scheduler=scheduler.address).connect() as client:
        wait_until(lambda: not client.nthreads())
        yield client


def test_each_of_many_workers_is_probed_once(tmp_path):
    calls = tmp_path / "calls"

    def probe():
        with calls.open("a") as file:
            file.write("x")

    with (
        LocalCluster(
            n_workers=7,
            threads_per_worker=2,
            processes=False,
            host=LOOPBACK,
            protocol="tcp",
            scheduler_kwargs=NO_DASHBOARD,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        check = WorkerCheck(client, probe)
        assert [check.verify(), check.verify()] == [14, 14]
    assert calls.read_text() == "x" * 7


def test_the_probes_of_a_busy_worker(scheduler, client):
    late_check = WorkerCheck(client, lambda: "run.zarr does not exist")
    assert late_check.verify() == 0
    with dask_worker(scheduler, name="node7"):
        long_task = client.submit(time.sleep, 100)
        message = r"Worker node7 \(tcp://.*\) cannot use the store: run.zarr does not exist\. Put"
        with pytest.raises(RunError, match=message):
            late_check.verify()
        with pytest.raises(RunError, match="cannot use the store: ZeroDivisionError"):
            WorkerCheck(client, lambda: 1 / 0).verify()
        assert not long_task.done()

        vanishing = WorkerCheck(client, lambda: os._exit(1))
        wait_until(lambda: vanishing.verify() == 0, seconds=10)


def test_a_worker_with_another_python_is_named_before_it_is_probed(scheduler, client, tmp_path):
    with dask_worker(scheduler, name="new"):
        client.run(lambda: setattr(__import__("sys"), "hexversion", 0x036300F0))
        ours = rf"3\.{sys.version_info.minor}"
        with pytest.raises(RunError, match=rf"new .* has Python 3\.99, but .* Python {ours}"):
            WorkerCheck(client, (tmp_path / "probed").touch).verify()
    assert not (tmp_path / "probed").exists()


def test_a_worker_without_this_levyinfer_is_named(scheduler, client, tmp_path):
    package = tmp_path / "levyinfer"
    package.mkdir()
    (package / "__init__.py").write_text("raise ModuleNotFoundError('No module named levyinfer')")
    with dask_worker(scheduler, name="old", environment={"PYTHONPATH": str(tmp_path)}):
        with pytest.raises(RunError, match=r"old .* cannot import levyinfer: No module.* Install"):
            WorkerCheck(client, lambda: None).verify()
        (package / "__init__.py").write_text("")
        (package / "_version.py").write_text("__version__ = '0.0.1'")
        with pytest.raises(RunError, match=r"old .* has levyinfer 0\.0\.1, but .* Install"):
            WorkerCheck(client, lambda: None).verify()
