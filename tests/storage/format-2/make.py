"""Makes stores.tar.xz, in this folder and with release 3c527cd on the path."""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import psutil

OUT = Path("stores")
PROGRAM = [sys.executable, "-m", "levyinfer"]
JOB = "../../../cases/geometric.toml"
COMMANDS = {
    "job": ["run", JOB, "--iterations", "1024"],
    "python": ["run", "python.toml", "--iterations", "512", "--chains", "2"],
    "ready": ["run", "ready.toml", "--iterations", "768"],
    "study": ["study", JOB, "--methods=unbiased,pmmh-1", "--budgets=.02,.04", "--replicates=8"],
}


def count(store, pattern):
    return len(list(store.glob(pattern)))


def in_the_pilot(store, kind):
    """A study's pilots are single tasks, which keep no rounds."""
    return count(store, "zarr.json") if kind == "study" else count(store, "pilot/*/zarr.json") >= 4


def in_sampling(store, kind):
    folder = "replicates" if kind == "study" else "corrections/journal"
    return count(store, f"{folder}/records/c.*.0") >= {"python": 4, "study": 7}.get(kind, 2)


def run(kind, store, stop=None):
    running = psutil.Popen([*PROGRAM, *COMMANDS[kind], "--out", store, "--workers", "1"])
    if stop:
        while not stop(store, kind):
            assert running.poll() is None
            time.sleep(0.005)
        for process in [running, *running.children(recursive=True)]:
            process.kill()
        (store / "claim.json").unlink()  # it names the machine
    running.wait()


def keep(store, name):
    shutil.copytree(store, OUT / f"{name}.zarr")
    printed = subprocess.check_output([*PROGRAM, "summary", OUT / f"{name}.zarr", "--json"])
    (OUT / f"{name}.json").write_bytes(printed)


if __name__ == "__main__":
    OUT.mkdir()
    for kind in COMMANDS:
        store = Path(f"{kind}.zarr")
        for state, stop in {
            "unplanned": in_the_pilot,
            "killed": in_sampling,
            "finished": None,
        }.items():
            run(kind, store, stop)
            keep(store, f"{kind}-{state}")
        shutil.rmtree(store)
    shutil.unpack_archive("../format-1/stores.tar.gz", "older", filter="data")
    run("job", Path("older/stores/job-killed.zarr"))
    keep("older/stores/job-killed.zarr", "inherited-finished")
    subprocess.check_call(
        ["tar", "--owner=0", "--group=0", "--sort=name", "-cJf", "stores.tar.xz", OUT]
    )
    shutil.rmtree("older")
    shutil.rmtree(OUT)
