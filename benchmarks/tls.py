"""What TLS adds to a default run: the same command with it and with --no-security, in pairs.

The two runs of a pair share a seed, and so do the same work. They take turns to go first, so that a
drift in the machine's speed cancels. Each pair is printed, and kept in --keep for a later call.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.support.cases import job, levyinfer
from benchmarks.support.ledger import measured

TARGET = 1.05
FLAGS = ["--security", "--no-security"]


def timed(case, *flags):
    """The wall seconds of a whole command, and its estimates."""
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        done = levyinfer("run", job(case), "--out", folder, "--json", *flags, check=True)
        seconds = time.perf_counter() - began
    return seconds, {key: one["mean"] for key, one in json.loads(done.stdout)["parameters"].items()}


def pair(case, seed, flags):
    order = FLAGS[::-1] if seed % 2 else FLAGS
    runs = {flag: timed(case, flag, "--seed", seed, *flags) for flag in order}
    (closed, closed_means), (opened, opened_means) = (runs[flag] for flag in FLAGS)
    assert closed_means == opened_means, "TLS changed the estimates"
    return closed, opened


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other flags go to `run`.")
    parser.add_argument("--case", default="sp500-volatility")
    parser.add_argument("--pairs", type=int, default=6)
    parser.add_argument("--keep", type=Path, help="a folder from which to resume")
    arguments, flags = parser.parse_known_args()
    case, pairs = arguments.case, []

    with tempfile.TemporaryDirectory() as folder:  # so that no timed run compiles
        levyinfer("run", job(case), "--out", folder, "--iterations", 64, check=True)
    for seed in range(arguments.pairs):
        name = " ".join([case, *flags, str(seed)])
        pairs.append(measured(arguments.keep, name, pair, case, seed, flags))
        print("seed {}: {:.2f} s with TLS, {:.2f} s without".format(seed, *pairs[-1]), flush=True)

    closed, opened = np.transpose(pairs)
    logs = np.log(closed / opened)
    low, high = np.exp(stats.t.interval(0.95, len(logs) - 1, logs.mean(), stats.sem(logs)))
    print(
        f"{case}: with TLS {np.exp(logs.mean()):.3f} times as long (95% interval {low:.3f} to "
        f"{high:.3f}; target at most {TARGET}), or {np.mean(closed - opened):+.2f} s on "
        f"{opened.mean():.1f} s"
    )
