import json
import os
import signal
import subprocess
import sys

import psutil
import pytest

from levyinfer.errors import InputError, RunError
from levyinfer.storage import claim as module
from levyinfer.storage.claim import claim
from levyinfer.storage.hierarchy import CLAIM, Hierarchy
from tests.support.servers import wait_until


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(module, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(module, "_SETTLE_SECONDS", 0)


def test_a_beating_claim_of_another_machine_is_respected(tmp_path, monkeypatch):
    with claim(Hierarchy(tmp_path)):
        monkeypatch.setattr(module, "_machine", lambda: "elsewhere")
        with pytest.raises(InputError, match="in use by another run"), claim(Hierarchy(tmp_path)):
            pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "left",
    [
        "",
        '{"machine": "elsewh',
        json.dumps({"machine": "elsewhere", "pid": 1}),
        json.dumps({"machine": module._machine(), "pid": os.getppid(), "started": 0}),
    ],
    ids=["empty", "cut short", "silent", "its number reused"],
)
def test_a_dead_claim_is_taken_over(tmp_path, monkeypatch, left):
    monkeypatch.setattr(module, "_SILENCE_SECONDS", 0.2)
    (tmp_path / CLAIM).write_text(left)
    with claim(Hierarchy(tmp_path)):
        assert json.loads((tmp_path / CLAIM).read_text())["pid"] == os.getpid()


def test_an_interrupt_just_after_the_claim_is_written_leaves_none(tmp_path, monkeypatch):
    write = module._Claim.write

    def write_and_interrupt(self, mode):
        write(self, mode)
        if mode == "xb":
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(module._Claim, "write", write_and_interrupt)
    with pytest.raises(KeyboardInterrupt), claim(Hierarchy(tmp_path)):
        pass
    assert not list(tmp_path.iterdir())


HOLDER = """
import sys
from levyinfer.storage import claim, hierarchy

claim._BEAT_SECONDS = 0.05
with claim.claim(store := hierarchy.Hierarchy(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
    store.set_attributes("", {"writer": "the first"})
"""


@pytest.mark.slow
def test_a_step_of_the_clock_frees_no_live_store_and_a_run_that_is_displaced_stops(
    tmp_path, monkeypatch
):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", HOLDER, tmp_path], text=True, **pipes) as first:
        first.stdout.readline()
        create_time = psutil.Process.create_time
        monkeypatch.setattr(psutil.Process, "create_time", lambda self: create_time(self) + 3600)
        with pytest.raises(InputError, match="in use by another run"), claim(Hierarchy(tmp_path)):
            pass

        monkeypatch.setattr(module, "_SILENCE_SECONDS", 0.3)
        monkeypatch.setattr(module, "_BEAT_SECONDS", 1)
        first.send_signal(signal.SIGSTOP)
        try:
            with claim(Hierarchy(tmp_path)):
                first.send_signal(signal.SIGCONT)
                assert f"run (process {os.getpid()} on" in first.communicate()[1]
                assert [path.name for path in tmp_path.iterdir()] == [CLAIM]
        finally:
            first.kill()


@pytest.mark.parametrize("usurper", [json.dumps({"token": "another", "pid": 7}), None])
def test_a_lost_claim_stops_all_writing_and_is_not_taken_back(tmp_path, usurper):
    def has_noticed():
        if usurper:  # again and again, as a beat that had begun may overwrite it
            (tmp_path / CLAIM).write_text(usurper)
        try:
            return store.verify_claim()
        except RunError:
            return True

    with claim(store := Hierarchy(tmp_path)):
        store.set_attributes("", {})
        (tmp_path / CLAIM).unlink()
        wait_until(has_noticed, seconds=5)
        with pytest.raises(RunError, match="This run has lost"):
            store.remove("zarr.json")
    assert (tmp_path / "zarr.json").exists()
    assert (tmp_path / CLAIM).exists() == bool(usurper)
