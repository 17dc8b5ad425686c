"""Scaling, on a real Slurm whose node has two CPUs."""

import os
import subprocess
import time

import dask.config
import pytest

from levyinfer.cluster import choose_cluster, scaling
from levyinfer.errors import RunError
from tests.support.servers import (
    LOOPBACK,
    assert_closed_to_strangers,
    listening_addresses,
    wait_until,
)
from tests.support.slurm import queued_jobs, slurm

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brisk")]


@pytest.fixture(scope="module")
def slurm_environment():
    with slurm() as environment:
        yield environment


@pytest.fixture
def jobs(slurm_environment, monkeypatch, tmp_path):
    """Leads Slurm's commands to the test's Slurm, and lists its jobs."""
    for name, value in slurm_environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(tmp_path)
    return lambda: queued_jobs(slurm_environment)


def submit_held(client, gate):
    """A task that notes its job in a file, and runs until `gate` exists."""

    def hold():
        with gate.with_suffix(".starts").open("a") as starts:
            print(os.environ["SLURM_JOB_ID"], file=starts)
        while not gate.exists():
            time.sleep(0.02)

    gate.with_suffix(".starts").touch()
    return client.submit(hold, pure=False), gate.with_suffix(".starts")


def test_jobs_follow_the_tasks_down_to_none(cluster_file, jobs, tmp_path, monkeypatch):
    monkeypatch.setattr(scaling, "SURPLUS_SECONDS", 0.5)
    cluster = choose_cluster(cluster=cluster_file(max_jobs=3))
    with cluster.connect() as client:
        assert not jobs()
        long_task, starts = submit_held(client, tmp_path / "long")
        wait_until(starts.read_text)
        assert len(jobs()) == 1

        others = [submit_held(client, tmp_path / "short")[0] for _ in range(8)]
        wait_until(lambda: len(client.nthreads()) == 2)
        wait_until(lambda: cluster.status(client) == "1 job waiting in the Slurm queue")
        assert sorted(jobs().values()) == ["PENDING", "RUNNING", "RUNNING"]

        client.cancel(others)
        (tmp_path / "short").touch()
        wait_until(lambda: list(jobs()) == starts.read_text().split())
        assert cluster.status(client) is None

        (tmp_path / "long").touch()
        long_task.result()
        long_task.release()
        wait_until(lambda: not jobs())


def test_a_killed_job_is_replaced_and_ctrl_c_cancels_all(cluster_file, jobs, tmp_path, capfd):
    path = cluster_file(cores=2)
    cluster = choose_cluster(cluster=path)
    with pytest.raises(KeyboardInterrupt), cluster.connect() as client:
        task, starts = submit_held(client, tmp_path / "gate")
        first_job = wait_until(starts.read_text).strip()
        for pid in [os.getpid(), *client.run(os.getpid).values()]:
            assert {address.ip for address in listening_addresses(pid)} == {LOOPBACK}
        assert_closed_to_strangers(client)
        assert not any(client.run(dask.config.get, "distributed.worker.http.routes").values())

        subprocess.run(["scancel", first_job], check=True)  # As at the time limit.
        wait_until(lambda: set(starts.read_text().split()) - {first_job})
        tasks = [task, *client.map(time.sleep, range(100, 104))]
        wait_until(lambda: "PENDING" in jobs().values())
        assert not any(task.done() for task in tasks)
        raise KeyboardInterrupt
    wait_until(lambda: not jobs(), seconds=10)
    assert capfd.readouterr().err == ""


def test_a_users_filters_for_slurms_commands_hide_no_job(cluster_file, jobs, monkeypatch):
    cluster = choose_cluster(cluster=cluster_file(job_extra_directives=["--begin=now+3600"]))
    with monkeypatch.context() as patch:
        patch.setenv("SQUEUE_PARTITION", "other")
        patch.setenv("SCANCEL_STATE", "RUNNING")
        with cluster.connect() as client:
            task = client.submit(abs, -1)
            wait_until(lambda: "waiting" in cluster.status(client))
            time.sleep(1)  # for several listings
            assert cluster.status(client) == "1 job waiting in the Slurm queue"
            assert cluster.expects_workers(client) and not task.done()
    assert not jobs()


def test_a_held_job_is_not_waited_for(cluster_file, jobs):
    cluster = choose_cluster(cluster=cluster_file(job_extra_directives=["--hold"]))
    with pytest.raises(RunError, match=r"held or in error \(JobHeld"), cluster.connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: cluster.status(client) and task.done(), seconds=20)
    assert not jobs()
