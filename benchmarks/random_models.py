"""Default runs on random linear Gaussian models, judged by a Kalman filter and another sampler.

A fit is right if its means and its log evidence are within 4 standard errors, its standard
deviations within 15%, and its quantiles at 5, 50 and 95% within 1 to 9, 40 to 60 and 91 to 99%.
The runs are made in this process, and read no paths. Each is kept in FOLDER, and not made again.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks.support import serial
from benchmarks.support.ledger import measured
from benchmarks.support.linear_models import judge, random_case, reference
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem


def measure(number):
    case, began = random_case(number), time.process_time()
    problem = Problem(case.model, as_series(case.data))
    plan, summary = serial.run(problem, seed=number, smooth=False, forecast=0)
    return {
        "cpu": time.process_time() - began,
        "parameters": plan.parameters,
        "iterations": summary.attrs["iterations"],
        "mends": plan.mends,
        "warnings": summary.attrs["warnings"],
        **judge(summary, *reference(case, fewest_sweeps=32))._asdict(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--models", type=int, default=200)
    given, runs = parser.parse_args(), []
    given.folder.mkdir(parents=True, exist_ok=True)
    for number in range(given.first, given.first + given.models):
        runs.append(run := measured(given.folder, f"model {number}", measure, number))
        said = [*run["faults"], *run["mends"], *(one[:60] for one in run["warnings"])]
        size = f"{len(run['parameters'])} parameters, {run['iterations']} iterations"
        print(f"{number}: {size}, {run['cpu']:.1f} s.", "; ".join(said), flush=True)
    wrong = [run for run in runs if run["faults"]]
    scores = np.concatenate([run["scores"] for run in runs])
    seconds = np.quantile([run["cpu"] for run in runs], [0.5, 1])
    print(f"Right: {len(runs) - len(wrong)} of {len(runs)}")
    print(f"Wrong without a warning: {sum(not run['warnings'] for run in wrong)}")
    print(f"Began again: {sum(bool(run['mends']) for run in runs)}")
    print(f"Means within 1.96 se: {np.mean(abs(scores) < 1.96):.1%} of {len(scores)}")
    print(f"CPU seconds: {seconds[0]:.1f} in the middle, and {seconds[1]:.1f} at most")


if __name__ == "__main__":
    main()
