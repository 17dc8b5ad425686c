"""How memory, time and the number of files grow with the iterations and the observations.

Each row is one `levyinfer run` on two workers. Memory is a process's peak resident size.
"""

import argparse
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from benchmarks.support.cases import COMMAND, job, problem
from benchmarks.support.ledger import measured

DEMO = "sp500-volatility"


def peak_megabytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) * 1024 / 1e6


def measure(path, *flags):
    """Seconds, the client's and the larger worker's megabytes, and the store's files."""
    with TemporaryDirectory() as store:
        command = [*COMMAND, "run", path, "--out", store, "--workers", 2, *flags]
        began, peaks = time.monotonic(), {}
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with psutil.Popen(list(map(str, command)), **pipes) as client:
            while client.poll() is None:
                with suppress(psutil.Error, OSError, TypeError):  # it has just ended
                    for process in (client, *client.children()):
                        peaks[process.pid] = peak_megabytes(process)
                time.sleep(0.05)
            assert client.returncode == 0, client.stderr.read()
        seconds = time.monotonic() - began
        files = sum(path.is_file() for path in Path(store).rglob("*"))
    return [seconds, peaks.pop(client.pid), max(peaks.values()), files]


def show(name, row, digits=0):
    print(f"{name:<34}", *(f"{value:10,.{digits}f}" for value in row), flush=True)
    return row


def repeated_demo(folder, times):
    """The demo's job at fixed particles and levels, with its returns repeated."""
    returns = np.tile(problem(DEMO).series.values[:, 0], times) / 100
    prices = np.exp(np.cumsum([0, *returns]))
    np.savetxt(folder / "sp500.csv", prices, header="Close", comments="")
    fixed = "[run]\nparticles = 128\nlevel_particles = 128\nbase_level = 1\nmax_level = 5\n"
    (folder / "job.toml").write_text(f"{job(DEMO).read_text()}\n{fixed}")
    return folder / "job.toml"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iterations", type=int, default=2000, help="of the shorter runs")
    parser.add_argument("--longest", type=int, default=10**6, help="iterations of the small case")
    parser.add_argument("--keep", type=Path, help="a folder from which to resume")
    given = parser.parse_args()

    def run(name, *arguments):
        return show(name, np.array(measured(given.keep, name, measure, *arguments)))

    print(" " * 34, *(f"{name:>10}" for name in ("seconds", "client MB", "worker MB", "files")))
    run("the demo, within 600 MB", job(DEMO))
    short, long = (
        run(f"{count:,} iterations", job(DEMO), "--iterations", count)
        for count in (given.iterations, 10 * given.iterations)
    )
    show("  ratio (aims: 11, 1.3, 1.3)", long / short, 2)
    with TemporaryDirectory() as folder:
        short, long = (
            run(
                f"{times * len(problem(DEMO).series.times):,} observations",
                repeated_demo(Path(folder), times),
                f"--iterations={given.iterations}",
            )
            for times in (1, 10)
        )
    show("  ratio (aim: 11)", long / short, 2)
    small = ["--particles", 32, "--base-level", 2, "--max-level", 5]
    run(
        f"{given.longest:,} iterations of geometric",
        job("geometric"),
        *small,
        "--iterations",
        given.longest,
    )


if __name__ == "__main__":
    main()
