"""Are the error bars honest? Default runs over many seeds, against the exact answers.

Each run has its own pilot and stops by the default rule. The forecast's 1% quantile and the end of
a smoothed band are compared with their median over the seeds, except for brownian-gaps, whose
quantile is known. `--no-paths` leaves those two out, which changes no other estimate.
"""

import argparse
import math
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from benchmarks.support import cases, exact_ou, serial
from benchmarks.support.ledger import measured
from levyinfer.report.text import table

HEADINGS = ["", "covered", "spread / se", "average error / sd", "its se", "against"]


def measure(case, seed, options):
    """Each quantity's estimate, its standard error and its posterior standard deviation or 1."""
    _, summary = serial.run(cases.problem(case), seed=seed, **options)

    def first(*names):
        return [summary[name].values.ravel()[0].item() for name in names]

    columns = (summary[name].values.tolist() for name in ("parameter", "mean", "se", "sd"))
    found = {name: values for name, *values in zip(*columns, strict=True)}
    found["last state"] = [*first("last_state_mean", "last_state_se"), 1.0]
    found["log evidence"] = [*first("log_evidence", "log_evidence_se"), 1.0]
    if "smoothed_lower" in summary:
        forecast = "forecast_observation_"
        found["1% quantile"] = first(*(forecast + end for end in ("q01", "q01_se", "sd")))
        summary = summary.isel(time=summary.sizes["time"] // 2)
        found["band"] = first("smoothed_lower", "smoothed_lower_se", "smoothed_sd")
    return found, summary.attrs["iterations"], bool(summary.attrs["warnings"])


def exact_values(case):
    answer = cases.ANSWERS[case]
    exact = {name: one["mean"] for name, one in answer["parameters"].items()}
    exact |= {"last state": answer.get("last_state_mean"), "log evidence": answer["log_evidence"]}
    if case == "brownian-gaps":
        rows = exact_ou.rows()
        times = np.append(rows["times"], rows["times"][-1] + cases.problem(case).gap)
        logs, means, sds = exact_ou.filtered(np.append(rows["data"], math.nan), times)
        weights, _ = exact_ou.posterior(logs.sum(0))
        exact["1% quantile"], _ = exact_ou.quantile(weights, means[-1], sds[-1], 0.01)
    return exact


def show(case, runs):
    found, iterations, warned = zip(*runs, strict=True)
    exact, rows = exact_values(case), [HEADINGS]
    for name in found[0]:
        given = np.array([run[name] for run in found])
        values, ses, sds = given[np.isfinite(given).all(1)].T  # a missing one is not covered
        is_known = exact.get(name) is not None
        errors = values - (exact[name] if is_known else np.median(values))
        # Few runs say more of their own error than their spread does.
        se = max(errors.std(ddof=1), math.sqrt(np.mean(ses**2))) / math.sqrt(len(values))
        scores = errors / np.where(ses > 0, ses, 1)  # a count's quantile may have no error
        covered = np.count_nonzero(abs(errors) <= 1.96 * ses) / len(runs)
        honesty = f"{covered:.0%}", f"{scores.std():.2f}"
        bias = (f"{one / sds.mean():.4f}" for one in (errors.mean(), se))
        rows.append([name, *honesty, *bias, "exact" if is_known else "median"])
    lengths = ", ".join(f"{n:.0f}" for n in np.quantile(iterations, [0.5, 0.9, 1]))
    print(f"\n{case}: {sum(warned)} of {len(runs)} warned.", end=" ")
    print(f"Median, 90% and most iterations: {lengths}.\n{table(rows)}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["geometric", "brownian-gaps", "gamma-ou"])
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--precision", type=float)
    parser.add_argument("--iterations", type=int, help="in place of the default rule")
    parser.add_argument("--no-paths", action="store_true")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--keep", type=Path, help="a folder from which to resume the same flags")
    given = parser.parse_args()
    options = {"precision": given.precision, "iterations": given.iterations}
    if given.no_paths:
        options |= {"smooth": False, "forecast": 0}
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    with Pool(given.workers) as pool:
        for case in given.cases:
            runs = [(given.keep, f"{case} {s}", measure, case, s, options) for s in seeds]
            show(case, pool.starmap(measured, runs, 1))
