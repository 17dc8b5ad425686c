"""Are the error bars honest? Default runs over many seeds, against the exact answers.

Each run has its own pilot and stops by the default rule. It skips only the smoother and the
forecast, which change no parameter's estimate. `--gbpusd` names a CSV file with the column
`demeaned`: the 945 returns of Kim, Shephard and Chib (1998), which the R package bssm holds.
"""

import argparse
from functools import cache
from multiprocessing import Pool
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.support import serial
from benchmarks.support.cases import ANSWERS
from benchmarks.support.hard_models import kim_shephard_chib
from benchmarks.support.ledger import measured
from levyinfer.model.problem import Problem
from levyinfer.readers import as_series

PHI = 0.97803  # by a grid filter and importance sampling, to 0.00016


@cache
def funnel(file):
    return Problem(kim_shephard_chib(), as_series(pd.read_csv(file)["demeaned"].to_numpy()))


def measure(case, seed):
    if case in ANSWERS:
        errors, ses, warned = serial.errors(case, seed)
        return errors.tolist(), ses.tolist(), warned
    _, summary = serial.run(funnel(case), seed=seed, smooth=False, forecast=0)
    phi = summary.sel(parameter="phi")
    return [phi["mean"].item() - PHI], [phi["se"].item()], bool(summary.attrs["warnings"])


def show(case, runs):
    error, se, warned = map(np.array, zip(*runs, strict=True))
    known = case in ANSWERS
    names = [*ANSWERS[case]["parameters"], "last state", "log evidence"] if known else ["phi"]
    for name, e, s in zip(names, error.T, se.T, strict=True):
        print(
            f"{(case if known else 'gbpusd') + ' ' + name:28}{np.mean(abs(e) <= 1.96 * s):7.1%}"
            f"{e.mean():12.5f}{e.mean() / e.std(ddof=1) * len(e) ** 0.5:11.1f}"
            f"{(e / s).std():13.2f}{warned.sum():13}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--gbpusd", metavar="FILE")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="a folder from which to resume")
    given = parser.parse_args()
    cases = [*given.cases, *filter(None, [given.gbpusd])] or [
        "geometric",
        "brownian-gaps",
        "gamma-ou",
    ]
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    print(f"{'':28}covered  mean error  in its se  spread / se  runs warned")
    with Pool(given.workers) as pool:
        for case in cases:
            runs = [(given.keep, f"{Path(case).stem} {s}", measure, case, s) for s in seeds]
            show(case, pool.starmap(measured, runs, 1))
