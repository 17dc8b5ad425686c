import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import dask.config
import psutil
import pytest
from distributed import Client, default_client

from levyinfer.cluster import choose_cluster
from levyinfer.errors import RunError
from tests.support.servers import (
    LOOPBACK,
    assert_closed_to_strangers,
    has_ended,
    listening_addresses,
    wait_until,
)

pytestmark = pytest.mark.slow

UNGUARDED_SCRIPT = """
import os, time
from levyinfer.cluster import choose_cluster

def chatter():
    print("from a task")
    return os.getpid()

try:
    with choose_cluster(workers=1).connect() as client:
        pid = client.submit(chatter).result()
        long_task = client.submit(time.sleep, 100)
        print(pid, flush=True)
        long_task.result()
except KeyboardInterrupt:
    print("interrupted")
"""


@contextmanager
def started(arguments, folder, stdin=""):
    """A client in a process group of its own, and the pid of its busy worker."""
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    environment = {**os.environ, "TMPDIR": str(folder)}
    with subprocess.Popen(
        [sys.executable, *arguments], env=environment, text=True, process_group=0, **pipes
    ) as process:
        try:
            process.stdin.write(stdin)
            process.stdin.close()
            yield process, int(process.stdout.readline())
        finally:
            process.kill()


def test_workers_are_lean_private_and_restarted(capfd):
    cluster = choose_cluster(workers=2)
    environment = dict(os.environ)
    with cluster.connect() as client:
        assert cluster.status(client) is None
        assert list(client.nthreads().values()) == [1, 1]
        assert dict(os.environ) == environment
        with pytest.raises(ValueError, match="No clients found"):
            default_client()
        settings = client.submit(
            lambda: (
                os.environ["OPENBLAS_NUM_THREADS"],
                dask.config.get("distributed.worker.profile.enabled"),
            )
        )
        assert settings.result() == ("1", False)
        pids = set(client.run(os.getpid).values())
        for pid in [os.getpid(), *pids]:
            assert {address.ip for address in listening_addresses(pid)} == {LOOPBACK}
        assert_closed_to_strangers(client)
        key = client.security.tls_worker_key.splitlines()[1]
        for worker in map(psutil.Process, pids):
            assert key not in str([worker.cmdline(), worker.environ()])

        victim, address = pids.pop(), set(client.nthreads())
        os.kill(victim, signal.SIGKILL)
        wait_until(lambda: set(client.nthreads()) - address)
        pids = set(client.run(os.getpid).values())
        assert len(pids) == 2
        long_tasks = client.map(time.sleep, [100, 101])
        wait_until(lambda: any(client.processing().values()))
        leaving = time.monotonic()
    assert time.monotonic() - leaving < 5
    assert not any(task.status == "finished" for task in long_tasks)
    assert all(map(has_ended, pids))
    assert capfd.readouterr() == ("", "")


def test_security_can_be_turned_off():
    with (
        choose_cluster(workers=1, security=False).connect() as client,
        Client(client.scheduler.address, set_as_default=False) as keyless,
    ):
        assert keyless.submit(abs, -1).result() == 1


def test_an_unguarded_script_runs_once_and_ctrl_c_is_quiet(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(UNGUARDED_SCRIPT)
    with started([script], tmp_path) as (process, worker):
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(10) == 0
        assert process.stdout.read() == "interrupted\n"
        assert process.stderr.read() == "from a task\n"
    assert has_ended(worker)
    assert list(tmp_path.iterdir()) == [script]


def test_workers_die_with_a_killed_client_that_came_from_stdin(tmp_path):
    with started(["-"], tmp_path, UNGUARDED_SCRIPT) as (process, worker):
        process.kill()
        wait_until(lambda: has_ended(worker), seconds=10)
    assert list(tmp_path.iterdir()) == []


def test_a_worker_that_cannot_start_is_reported(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with (
        pytest.raises(RunError, match=r"could not start .* status 1"),
        choose_cluster(workers=1).connect(),
    ):
        pass
