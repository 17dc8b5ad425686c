"""What the corrections cost, beside plain PMMH at the same mean squared error.

A study compares the unbiased estimator with PMMH at several levels, on cases with exact answers.
FOLDER keeps each study's store and its report.
"""

import argparse
from pathlib import Path

import numpy as np

import levyinfer as li
from benchmarks.support.cases import ANSWERS, job
from levyinfer.report.study_result import ratio_text
from levyinfer.report.text import table

# PMMH's best level is sought among these. The paper sets its method beside level 8.
LEVELS = {"sp500-paper": (2, 3, 4, 8), "geometric": (4, 5, 6), "gamma-ou": (6, 7, 8, 9)}
# Even steps give the fit more independent stretches than doublings do.
BUDGETS = np.array([0.5, *range(1, 9)]) / 8


def compare(case, given):
    plain = [f"pmmh-{level}" for level in LEVELS[case]]
    found = li.study(
        job(case),
        replicates=given.replicates,
        reference={name: one["mean"] for name, one in ANSWERS[case]["parameters"].items()},
        methods=["unbiased", *plain],
        budgets=BUDGETS,
        seed=given.seed,
        store=given.folder / f"baselines-{case}.zarr",
        workers=given.workers,
        progress=False,
    )
    found.report(given.folder / f"baselines-{case}.html")
    last = found.summary.isel(parameter=0, budget=-1)
    print(f"\n{case}: PMMH's cost over ours, at an MSE of {last['fitted_mse'].values[0]:.1e}")
    rows = [["method", "CPU seconds", "path steps"]]
    for method in plain:
        one = last.sel({"method": method})
        ratios = [
            (one[key].item(), one[f"{key}_se"].item()) for key in ("cost_ratio", "step_ratio")
        ]
        rows.append([method, *(ratio_text(*ratio) for ratio in ratios)])
    print(table(rows), *found.warnings, sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(LEVELS))
    parser.add_argument("--replicates", type=int, default=16)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for case in given.cases:
        compare(case, given)
