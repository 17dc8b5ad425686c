"""Whole runs on a separate scheduler, the user's client, a real Slurm, and S3."""

import json
import os
import signal
import subprocess
import sys
import threading

import pytest

import levyinfer as li
from tests.support.cases import levyinfer
from tests.support.runs import arguments, assert_finished, kill, records, rigged, run, undisturbed
from tests.support.servers import (
    BUCKET,
    dask_scheduler,
    dask_worker,
    download,
    s3_server,
    wait_until,
)
from tests.support.slurm import queued_jobs, slurm

pytestmark = pytest.mark.slow

ENDLESS = 10**7


def is_idle(client):
    busy = client.run(lambda dask_worker: len(dask_worker.state.tasks))
    return not any(busy.values()) and not client.cluster.scheduler.tasks


def test_the_users_client_is_left_open_and_idle(client, tmp_path):
    run(tmp_path / "finished", client, precision=0.2)
    wait_until(lambda: is_idle(client))

    def interrupt():
        wait_until(lambda: records(tmp_path / "stopped", "corrections"))
        os.kill(os.getpid(), signal.SIGTERM)

    threading.Thread(target=interrupt).start()
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path / "stopped", client, iterations=ENDLESS)
    wait_until(lambda: is_idle(client))
    assert client.submit(abs, -1).result() == 1
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_a_worker_that_does_not_see_the_store_is_named(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # which gives this path another meaning for the workers
    with pytest.raises(li.RunError, match=r"Worker local-\d+ .* finds no store"):
        run("/proc/self/cwd/run.zarr", client)


def test_a_killed_run_on_s3_is_finished_by_a_separate_scheduler_with_tls(tmp_path):
    url = f"s3://{BUCKET}/a/run[1].zarr"
    with (
        s3_server() as s3,
        rigged() as rig,
        dask_scheduler(tls=True) as scheduler,
        dask_worker(scheduler, environment=s3) as worker,
    ):
        first = rig.command(arguments(url, iterations=300, workers=1), s3)
        wait_until(lambda: "Chain:" in first.log.read_text() or not first.is_alive(), 240)
        kill(first)

        flags = arguments(url, iterations=300, scheduler=scheduler.file)
        done = levyinfer(*flags, env=os.environ | s3 | scheduler.environment)
        assert done.returncode == 0, done.stderr
        assert "Resuming" in done.stderr
        assert scheduler.process.poll() is None
        assert worker.poll() is None

        readers = [rig.command(words, s3) for words in (flags, ["summary", url, "--json"])]
        for reader in readers:
            reader.join(240)
            assert reader.exitcode == 0, reader.log.read_text()
        assert "already holds" in readers[0].log.read_text()
        summary, _ = json.JSONDecoder().raw_decode(readers[1].log.read_text())
        download(s3, url, tmp_path)
    assert_finished(tmp_path, 300)
    assert summary["complete"]
    for key in ("mean", "se", "q05"):
        assert summary["parameters"]["theta"][key] == undisturbed(300)["summary"][key].item()


@pytest.fixture
def cluster_file(tmp_path):
    path = tmp_path / "slurm.toml"
    path.write_text(
        f"""
        kind = "slurm"
        max_jobs = 3
        memory = "1 GB"
        interface = "lo"
        nanny = false
        log_directory = "{tmp_path / "logs"}"
        shared_temp_directory = "{tmp_path}"
        """
    )
    return path


def test_a_dry_run_prints_the_job_script_and_makes_no_store(tmp_path, cluster_file):
    with rigged() as rig:
        command = rig.command([*arguments(tmp_path / "run", cluster=cluster_file), "--dry-run"])
        command.join(60)
        script = command.log.read_text()
    assert command.exitcode == 0
    assert "#SBATCH" in script
    assert sys.executable in script
    assert not (tmp_path / "run").exists()


def test_slurm_with_workers_that_live_less_long_than_the_chain(tmp_path, cluster_file):
    store = tmp_path / "run.zarr"
    with slurm(cpus=2) as environment, rigged() as rig:
        first = rig.command(arguments(store, iterations=ENDLESS, cluster=cluster_file), environment)

        def await_(condition):
            wait_until(lambda: condition() or not first.is_alive(), 240)
            assert first.is_alive(), first.log.read_text()

        await_(lambda: records(store, "chain"))
        early = {job for job, state in queued_jobs(environment).items() if state == "RUNNING"}
        subprocess.run(["scancel", *early], env=os.environ | environment, check=True)  # time is up
        await_(lambda: not early & queued_jobs(environment).keys())
        written = records(store, "chain")
        await_(lambda: records(store, "chain") > written and queued_jobs(environment))
        os.kill(first.pid, signal.SIGINT)
        first.join(60)
        assert first.exitcode == 1
        assert "waiting in the Slurm queue" in first.log.read_text()
        assert set(queued_jobs(environment).values()) <= {"COMPLETING"}

        iterations = li.load(store).summary.attrs["iterations"] + 100
        flags = arguments(store, iterations=iterations, cluster=cluster_file)
        second = rig.command(flags, environment)
        second.join(240)
        assert second.exitcode == 0, second.log.read_text()
        assert set(queued_jobs(environment).values()) <= {"COMPLETING"}
    assert_finished(store, iterations)
    assert not list(tmp_path.glob(".levyinfer-keys-*"))
