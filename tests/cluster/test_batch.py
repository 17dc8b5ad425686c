"""Every queue's commands, against scripts that stand in for them."""

import pytest

from levyinfer.cluster import choose_cluster, scaling
from levyinfer.errors import RunError
from tests.support.servers import wait_until

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brisk")]


QUEUES = {
    "pbs": ("qsub qselect qdel", "41.server"),
    "sge": ("qsub qstat qdel", 'Your job 41 ("levyinfer") has been submitted'),
    "lsf": ("bsub bjobs bkill", "Job <41> is submitted to queue <normal>."),
    "htcondor": ("condor_submit condor_q condor_rm", "1 job(s) submitted to cluster 41."),
}


@pytest.fixture
def queue(cluster_file, commands):
    """A cluster whose every job is number 41, and whose listing runs the given script."""

    def make(kind, listing):
        programs, reply = QUEUES[kind]
        bodies = [f"echo '{reply}'", f"echo >> listings; {listing}", 'echo "$@" >> cancelled']
        commands(**dict(zip(programs.split(), bodies, strict=True)))
        path = cluster_file(kind=kind, disk="1 GB" if kind == "htcondor" else None)
        return choose_cluster(cluster=path)

    return make


def wait_for_failure(cluster):
    with cluster.connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: cluster.status(client) and task.done(), seconds=20)


@pytest.mark.parametrize(
    ("kind", "cancelled"), [("pbs", "41"), ("sge", "41"), ("lsf", "41"), ("htcondor", "41.0")]
)
def test_a_waiting_job_is_shown_and_cancelled(queue, tmp_path, kind, cancelled):
    cluster = queue(kind, "echo ' 41'")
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


@pytest.mark.parametrize("reply", ["Submitted batch job 41 on cluster $name", "41;$name"])
def test_slurm_jobs_are_seen_and_cancelled_on_the_cluster_that_took_them(
    cluster_file, commands, tmp_path, reply
):
    """Each of two clusters numbers its job 41, and the default cluster has none."""
    commands(
        sbatch=f'[ -e east ] && name=west || name=east; touch $name; echo "{reply}"',
        squeue='echo >> listings; case "$*" in *--clusters*) echo CLUSTER: x; echo 41 None; esac',
        scancel='echo "$@" >> cancelled',
    )
    (tmp_path / "listings").touch()
    cluster = choose_cluster(cluster=cluster_file(job_extra_directives=["--clusters=east,west"]))
    with cluster.connect() as client:
        tasks = client.map(abs, range(2))
        wait_until(lambda: cluster.status(client) and len((tmp_path / "listings").read_text()) > 4)
        assert cluster.status(client) == "2 jobs waiting in the Slurm queue"
        assert not any(task.done() for task in tasks)
    cancelled = (tmp_path / "cancelled").read_text().splitlines()
    assert cancelled == ["--clusters east 41", "--clusters west 41"]


@pytest.mark.parametrize(
    ("kind", "line", "state"),
    [
        ("sge", "     41 0.55500 levyinfer  ada     Eqw   01/02/2026 10:00:00     1", "Eqw"),
        ("lsf", "41      ada     PSUSP normal     login       -    levyinfer  Jan  2", "PSUSP"),
        ("htcondor", "41 5 14 Cannot access working directory", "Cannot access working directory"),
    ],
)
def test_a_job_that_would_never_start_is_cancelled_and_reported(queue, tmp_path, kind, line, state):
    with pytest.raises(RunError, match=rf"job 41\S* is held or in error \({state}\)"):
        wait_for_failure(queue(kind, f"echo '{line}'"))
    assert len((tmp_path / "cancelled").read_text().split()) == scaling.MAX_FAILURES


@pytest.mark.parametrize(
    ("kind", "listing"),
    [
        ("sge", "echo ' 41 0.5 Eqw Eve qw 01/02/2026 10:00:00 1'; echo ' 42 0.5 a Eve Eqw'"),
        ("htcondor", "echo '41 1 undefined undefined'"),
        ("htcondor", "echo '41 5 16 Spooling input data files'"),
        ("lsf", "echo 'LSF is down. Please wait ...' >&2; exit 255"),
    ],
)
def test_any_other_job_is_waited_for(queue, tmp_path, kind, listing):
    (tmp_path / "listings").touch()
    cluster = queue(kind, listing)
    with cluster.connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: len((tmp_path / "listings").read_text()) > scaling.MAX_FAILURES)
        assert cluster.status(client).startswith("1 job waiting")
        assert not task.done()
        assert not (tmp_path / "cancelled").exists()


def test_a_queue_that_does_not_answer_is_told_of_and_not_trusted_to_bring_workers(queue):
    cluster = queue("lsf", "echo 'LSF is down.' >&2; exit 255")
    with cluster.connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: "does not answer" in cluster.status(client), seconds=10)
        assert "LSF is down" in cluster.status(client)
        assert not (cluster.expects_workers(client) or task.done())


def test_a_job_that_looks_ended_is_cancelled_all_the_same(queue, tmp_path):
    with pytest.raises(RunError, match="ended before its worker connected"):
        wait_for_failure(queue("pbs", "true"))
    assert (tmp_path / "cancelled").read_text().split() == ["41"] * scaling.MAX_FAILURES


def test_a_cancellation_that_fails_is_tried_again_at_the_end(
    cluster_file, commands, tmp_path, caplog
):
    commands(
        sbatch="echo >> jobs; wc -l < jobs",
        squeue="printf '%s JobHeldAdmin\\n' 1 2 3",
        scancel='[ -e busy ] || { touch busy; exit 1; }; echo "$@" >> cancelled',
    )
    with pytest.raises(RunError, match="held or in error"):
        wait_for_failure(choose_cluster(cluster=cluster_file()))
    assert sorted((tmp_path / "cancelled").read_text().split()) == ["1", "2", "3"]
    assert "may still hold" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "listed", "cancelled"),
    [
        ({"cancel_command_extra": ["-forcex"]}, "", "-forcex"),
        ({"cancel_command_extra": ["-forcex", "-n", "far"]}, "-name far", "-forcex -n far"),
        ({"submit_command_extra": ["-spool", "-remote", "far"]}, "-name far", "-name far"),
    ],
)
def test_condor_q_gets_only_the_options_that_choose_the_queue(
    cluster_file, commands, tmp_path, keys, listed, cancelled
):
    commands(
        condor_submit="echo 1 job submitted to cluster 41.",
        condor_q='shift 5; echo "$@" > draft; mv draft listed; echo 41 1',
        condor_rm='echo "$@" > cancelled',
    )
    path = cluster_file(kind="htcondor", disk="1 GB", **keys)
    with choose_cluster(cluster=path).connect() as client:
        task = client.submit(abs, -1)
        wait_until(lambda: (tmp_path / "listed").exists() and not task.done())
    assert (tmp_path / "listed").read_text().strip() == listed
    assert (tmp_path / "cancelled").read_text().strip() == f"{cancelled} 41.0"


def test_bjobs_may_fail_to_say_that_there_is_no_job(queue):
    cluster = queue("lsf", "echo 'No unfinished job found' >&2; exit 255")
    with pytest.raises(RunError, match="job 41 ended before its worker connected"):
        wait_for_failure(cluster)
