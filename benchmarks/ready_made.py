"""The ready-made models' likelihoods, and the cost of many units.

`likelihoods` compares each model with an independent filter, at two levels and without bias.
`scaling` times one filter against the number of units.
"""

import argparse
import json
import runpy
import time
from pathlib import Path

import numpy as np

import levyinfer as li
from benchmarks.support.cases import CASES, problem
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem

KNOWN = json.loads((CASES / "ready-made.json").read_text())
WEAR = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "wear.py"))


def likelihoods(given):
    returns = problem("sp500-volatility").series.values
    print("model   level      log-likelihood         reference")
    for name in given.models:
        model, known = getattr(li.models, name)(), KNOWN[name]
        for level in (0, 2, None):
            found = li.filter(model, returns, at=known["at"], level=level, progress=False)
            print(
                f"{name:8}{level!s:6}{float(found.log_likelihood):11.3f} ± {float(found.se):.3f}"
                f"{known['log_likelihood']:11.3f} ± {known['se']:.3f}",
                flush=True,
            )


def scaling(given):
    print("units  ms a filter  µs a unit   (20 rows each, 128 particles, level 2, least of 5)")
    for count in (given.units // 10 or 1, given.units, 10 * given.units):
        wear = Problem(WEAR["model"], as_series(**WEAR["simulated"](count)))
        source, theta = Filter(wear, 128), wear.prior.vector(WEAR["TRUTH"], "at")
        marks = []
        for index in range(6):
            source.run(theta, 2, Stream((0,)), index)
            marks.append(time.thread_time())
        seconds = np.diff(marks).min()
        print(f"{count:5}{seconds * 1e3:13.2f}{seconds / count * 1e6:11.0f}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (likelihoods, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", choices=KNOWN, default=KNOWN)
    parser.add_argument("--units", type=int, default=200)
    given = parser.parse_args()
    for part in given.only:
        parts[part](given)
