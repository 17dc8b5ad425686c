"""Every queue's commands, against scripts that stand in for them."""

import os

import pytest

from levyinfer.cluster import choose_cluster, scaling
from levyinfer.errors import RunError
from tests.support.servers import wait_until


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Puts shell scripts on PATH, given their bodies by name."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    def install(**bodies):
        for name, body in bodies.items():
            (tmp_path / name).write_text(f"#!/bin/sh\ncd '{tmp_path}'\n{body}\n")
            (tmp_path / name).chmod(0o755)

    return install


def wait_for_failure(cluster):
    with cluster.connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: cluster.status(client) and task.done(), seconds=20)


@pytest.mark.parametrize(
    ("kind", "programs", "reply", "cancelled"),
    [
        ("pbs", "qsub qselect qdel", "41.server", "41"),
        ("sge", "qsub qstat qdel", 'Your job 41 ("levyinfer") has been submitted', "41"),
        ("lsf", "bsub bjobs bkill", "Job <41> is submitted to queue <normal>.", "41"),
        ("htcondor", "condor_submit condor_q condor_rm", "1 submitted to cluster 41.", "41.0"),
    ],
)
def test_a_waiting_job_is_shown_and_cancelled(
    cluster_file, commands, tmp_path, kind, programs, reply, cancelled
):
    bodies = [f"echo '{reply}'", "echo ' 41'", 'echo "$@" >> cancelled']
    commands(**dict(zip(programs.split(), bodies, strict=True)))
    path = cluster_file(kind=kind, disk="1 GB" if kind == "htcondor" else None)
    cluster = choose_cluster(cluster=path)
    with cluster.connect() as client:
        assert cluster.status(client).startswith("No worker yet")
        task = client.submit(abs, -1)
        wait_until(lambda: cluster.status(client).startswith("1 job waiting"))
        assert not task.done()
    assert (tmp_path / "cancelled").read_text().split() == [cancelled]


def test_a_missing_submit_command_is_named(cluster_file, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    cluster = choose_cluster(cluster=cluster_file())
    with pytest.raises(RunError, match="`sbatch` is not on PATH"), cluster.connect():
        pass


@pytest.mark.parametrize(
    ("sbatch", "message"),
    [("echo invalid account >&2; exit 1", "status 1: invalid account"), ("true", "job id")],
)
def test_a_failed_submission_is_reported(cluster_file, commands, sbatch, message):
    commands(sbatch=sbatch, scancel="true", squeue="true")
    with pytest.raises(RunError, match=f"Slurm did not accept a job: .*{message}"):
        wait_for_failure(choose_cluster(cluster=cluster_file()))


def test_jobs_that_end_without_a_worker_are_reported(cluster_file, commands):
    commands(sbatch="echo 41", scancel="true", squeue="true")
    with pytest.raises(RunError, match="job 41 ended before its worker connected"):
        wait_for_failure(choose_cluster(cluster=cluster_file()))


def test_a_quota_is_no_failure_while_a_job_waits(cluster_file, commands, tmp_path, monkeypatch):
    monkeypatch.setattr(scaling, "RETRY_SECONDS", 0.01)
    tries = tmp_path / "tries"
    tries.touch()
    commands(
        sbatch='echo >> tries; [ "$(wc -l < tries)" -eq 1 ] && echo 41',
        scancel="true",
        squeue="echo 41",
    )
    cluster = choose_cluster(cluster=cluster_file())
    with cluster.connect() as client:
        tasks = client.map(abs, range(4))
        wait_until(lambda: len(tries.read_text()) > scaling.MAX_FAILURES + 1)
        assert cluster.status(client) == "1 job waiting in the Slurm queue"
        assert not any(task.done() for task in tasks)


def test_a_failed_cancellation_tells_how_to_finish_it(cluster_file, commands, caplog):
    commands(sbatch="echo 41", scancel="exit 1", squeue="echo 41")
    cluster = choose_cluster(cluster=cluster_file())
    with cluster.connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: "waiting" in cluster.status(client) and not task.done())
    assert "Cancel them with `scancel 41`" in caplog.text
