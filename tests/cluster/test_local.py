import importlib
import logging
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial

import dask.config
import psutil
import pytest
from distributed import Client, default_client

from levyinfer.cluster import choose_cluster, local
from levyinfer.cluster.pool import Conditions
from levyinfer.errors import RunError
from tests.support import runs
from tests.support.cases import COMMAND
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
        # Like a run, it waits in short spells. Python handles a signal that comes just before a
        # wait only when that wait ends, and Dask's own waits last ten seconds.
        while not long_task.done():
            time.sleep(0.1)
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


def test_workers_are_lean_private_and_restarted(capfd, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "4")
    local.stop_idle_workers()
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

        psutil.Process(min(pids)).parent().kill()
        wait_until(lambda: all(map(has_ended, pids)))
        wait_until(lambda: cluster.status(client) is None and len(client.nthreads()) == 2)
        pids = set(client.run(os.getpid).values())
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


def test_a_second_run_has_the_same_workers_until_they_are_idle_for_long(monkeypatch):
    async def complain():
        logging.getLogger("distributed.core").critical("from the idle scheduler")

    heard, handler = [], logging.getLogger("distributed").handlers[0]
    monkeypatch.setattr(handler, "emit", lambda record: heard.append(record.getMessage()))
    with choose_cluster(workers=1).connect() as client:
        first = set(client.run(os.getpid).values())
    client.sync(complain)
    logging.getLogger("distributed.core").critical("from the user's cluster")
    assert heard == ["from the user's cluster"]

    monkeypatch.setattr(local, "IDLE_SECONDS", 0.2)
    with choose_cluster(workers=1).connect() as client:
        assert set(client.run(os.getpid).values()) == first
        assert_closed_to_strangers(client)
        time.sleep(0.4)  # A pool in use is not idle.
        assert client.submit(abs, -1).result() == 1
    wait_until(lambda: all(map(has_ended, first)), seconds=10)


def test_workers_are_replaced_after_a_change_and_end_with_an_interruption(monkeypatch, tmp_path):
    with choose_cluster(workers=1).connect() as client:
        pids = set(client.run(os.getpid).values())
    for change in (
        partial(monkeypatch.setenv, "COLOUR", "red"),
        partial(monkeypatch.syspath_prepend, tmp_path),
        partial(monkeypatch.chdir, tmp_path),
    ):
        before = Conditions.now(1, True)
        change()
        assert Conditions.now(1, True) != before
    with suppress(KeyboardInterrupt), choose_cluster(workers=1).connect() as client:
        assert client.submit(os.getcwd).result() == str(tmp_path)
        assert client.submit(os.getenv, "COLOUR").result() == "red"
        pids |= set(client.run(os.getpid).values())
        raise KeyboardInterrupt
    assert all(map(has_ended, pids))


def test_a_module_that_a_task_imported_is_never_stale(monkeypatch, tmp_path):
    def answer(name):
        with choose_cluster(workers=1).connect() as client:
            return client.submit(lambda: importlib.import_module(name).N, pure=False).result()

    installed, own = tmp_path / "site-packages" / "library.py", tmp_path / "own" / "helper.py"
    for file in (installed, own):
        file.parent.mkdir()
        monkeypatch.syspath_prepend(file.parent)
    installed.write_text("N = 1")
    own.write_text(f"N = int(open({str(tmp_path / 'number')!r}).read())")
    (tmp_path / "number").write_text("1")
    assert answer("library") == 1
    installed.write_text("N = 22")
    assert answer("library") == 22
    assert answer("helper") == 1
    (tmp_path / "number").write_text("2")
    assert answer("helper") == 2


FORKING_SCRIPT = """
import os, sys
from levyinfer.cluster import choose_cluster

def worker():
    with choose_cluster(workers=1).connect() as client:
        print(*client.run(os.getpid).values(), flush=True)

worker()
if os.fork():
    assert os.wait()[1] == 0
worker()
"""


def test_a_forked_process_has_its_own_workers_and_none_outlives_its_owner(tmp_path):
    environment = {**os.environ, "TMPDIR": str(tmp_path)}
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", FORKING_SCRIPT]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    pids = set(map(int, done.stdout.split()))
    assert len(pids) == 3
    assert all(map(has_ended, pids))
    assert list(tmp_path.iterdir()) == []


def test_the_command_line_forks_its_workers_and_they_die_with_it(tmp_path):
    command = [*COMMAND, *runs.arguments(tmp_path / "run.zarr", iterations=10**6, workers=2)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("Settings" in line for line in process.stderr)
            client = psutil.Process(process.pid)
            started = client.children(recursive=True)
            assert [one.cmdline() for one in started].count(client.cmdline()) == 3
        finally:
            process.kill()
    wait_until(lambda: all(has_ended(one.pid) for one in started), seconds=30)
