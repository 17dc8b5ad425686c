"""Error against cost: the paper's study, the same where bias matters, and two baselines.

python -m benchmarks.study [sp500-paper] [geometric] [baselines]
"""

import argparse
import math
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import levyinfer as li
from benchmarks.support.cases import ANSWERS, job
from levyinfer.cluster import choose_cluster
from levyinfer.report.study_result import ratio_text
from levyinfer.report.text import table

PARTS = ("sp500-paper", "geometric", "baselines")
# The levels among which PMMH's best is sought, for each case, and the paper's level 8.
CANDIDATES = {"sp500-paper": (2, 3, 4, 8), "geometric": (4, 5, 6), "gamma-ou": (6, 7, 8, 9)}
# Even steps give the fit more independent stretches than doublings do.
BASELINE_BUDGETS = np.array([0.5, *range(1, 9)]) / 8
SHOWN_BUDGETS = (0, 2, 8)


class Bench:
    def __init__(self, options, folder, client):
        self.options, self.folder, self.client = options, folder, client

    def study(self, name, case, replicates, budgets=None, methods=None):
        exact = ANSWERS[case]["parameters"]
        began = time.perf_counter()
        found = li.study(
            job(case),
            replicates=self.options.replicates or replicates,
            reference={key: one["mean"] for key, one in exact.items()},
            methods=methods,
            budgets=self.options.budgets or budgets,
            seed=self.options.seed,
            store=self.folder / f"{name}.zarr",
            client=self.client,
            progress=False,
        )
        found.report(self.folder / f"{name}.html")
        print(f"\n== {name}: {time.perf_counter() - began:.0f} s of wall time\n", flush=True)
        return found


def sp500_paper(bench):
    found = bench.study("sp500-paper", "sp500-paper", 52, [0.0625, 0.125, 0.25, 0.5, 1])
    mse = found.summary["mse"].values[0, -1, 0]
    print(f"{found}\n\nLeast MSE of the unbiased estimator: {mse:.1e} (goal: 5e-4 or less)")


def geometric(bench):
    found = bench.study("geometric", "geometric", 52, methods=["unbiased", "pmmh-1"])
    means, exact = found.summary.mean("replicate").isel(parameter=0), ANSWERS["geometric"]
    bias = exact["by_level"]["1"]["theta_mean"] - exact["parameters"]["theta"]["mean"]
    ours, plain = means["mse"].values
    slope = np.polyfit(np.log(means["cpu_seconds"].values[0]), np.log(ours), 1)[0]
    print(f"{found}\n\nPMMH at level 1 ends at {plain[-1]:.2e} (its squared bias: {bias**2:.2e})")
    print(f"The unbiased MSE falls as cost^{slope:.2f}, to {ours[-1]:.1e} (goal: below 1e-5)")


def baselines(bench):
    for case, levels in CANDIDATES.items():
        plain = [f"pmmh-{level}" for level in levels]
        found = bench.study(f"baselines-{case}", case, 16, BASELINE_BUDGETS, ["unbiased", *plain])
        summary = found.summary.isel(parameter=0)
        print("Each baseline's cost over that of the unbiased estimator, at equal MSE:")
        rows = [("baseline", "at MSE", "CPU seconds", "path steps")]
        for budget in sorted({min(k, summary.sizes["budget"] - 1) for k in SHOWN_BUDGETS}):
            rows += baseline_rows(summary.isel(budget=budget), plain)
        print(table(rows))
        for warning in found.warnings:
            print(f"Warning: {warning}")


def baseline_rows(at_budget, plain):
    def cell(method, key):
        one = at_budget.sel({"method": method})
        return ratio_text(float(one[key]), float(one[f"{key}_se"]))

    def best(key):
        method = at_budget[key].sel({"method": plain}).fillna(math.inf).idxmin().item()
        return f"{cell(method, key)} ({method})"

    keys, target = ("cost_ratio", "step_ratio"), f"{at_budget['fitted_mse'].values[0]:.1e}"
    deepest = plain[-1], target, *(cell(plain[-1], key) for key in keys)
    return [deepest, ("best level", target, *map(best, keys))]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"out of {', '.join(PARTS)}; by default all")
    parser.add_argument("--replicates", type=int, help="by default 52, and 16 for the baselines")
    parser.add_argument("--budgets", type=float, nargs="+", help="in nominal CPU seconds")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path, help="a folder that keeps the stores and the reports")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    runners = dict(zip(PARTS, (sp500_paper, geometric, baselines), strict=True))
    with (
        TemporaryDirectory() as scratch,
        choose_cluster(workers=options.workers).connect() as client,
    ):
        folder = options.out or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for part in options.parts or PARTS:
            runners[part](Bench(options, folder, client))


if __name__ == "__main__":
    main()
