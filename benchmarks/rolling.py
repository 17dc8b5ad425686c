"""Updates, backtests and scenarios, against exact answers and the cost of a fresh fit.

`evening` adds heston-long's last row, and `crash` takes bates-1987 through October 1987. `year`
backtests heston-long. `pile_up` updates brownian-gaps 30 times. `calibration` backtests Heston's
model on returns simulated from it.
Every command runs in a process of its own, whose CPU time counts with its workers'.
"""

import argparse
import json
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pandas as pd

import levyinfer as li
from benchmarks.support import exact_ou
from benchmarks.support.cases import ANSWERS, CASES, COMMAND, children_cpu, job
from benchmarks.support.ledger import measured
from levyinfer.inference.rolling.calibration import p_uniform

_PRICES = {"heston-long": "sp500-1999-2018.csv", "bates-1987": "sp500-1980-1999.csv"}
_HESTON = {"mu": 0.0, "kappa": 0.03, "level": 1.0, "xi": 0.15, "rho": -0.6}


def timed(given, name, *arguments):
    """What a command prints, with its CPU seconds and its wall seconds. It writes `name`.zarr."""

    def measure():
        shutil.rmtree(store := given.folder / f"{name}.zarr", ignore_errors=True)
        began = children_cpu(), time.monotonic()
        command = [
            *COMMAND,
            *map(str, [*arguments, "--out", store, "--seed", given.seed, "--json"]),
        ]
        printed = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
        return json.loads(printed), children_cpu() - began[0], time.monotonic() - began[1]

    return measured(given.folder, name, measure)


def first_returns(given, case, count):
    path = given.folder / f"{case}-{count}.csv"
    path.write_text("".join((CASES / _PRICES[case]).read_text().splitlines(True)[: count + 2]))
    return path


def fit(given, case, count):
    data = first_returns(given, case, count)
    return timed(given, f"{case}-{count}", "run", job(case), "--data", data)


def updated(given, case, before, count):
    old, data = given.folder / f"{case}-{before}.zarr", first_returns(given, case, count)
    arguments = "--from", old, "--data", data, "--quantiles", 0.001
    return timed(given, f"{case}-{before}-{count}", "update", job(case), *arguments)


def worst_error(printed, answer):
    """Of the means and the log evidence, in standard errors that include the answer's own."""
    evidence = printed["log_evidence"]
    pairs = [(one, answer["parameters"][name]) for name, one in printed["parameters"].items()]
    errors = [(a["mean"] - b["mean"]) / np.hypot(a["se"], b["se"]) for a, b in pairs]
    gap = evidence["value"] - answer["log_evidence"]
    return np.abs([*errors, gap / np.hypot(evidence["se"], answer["log_evidence_se"])]).max()


def evening(given):
    case, answer = "heston-long", ANSWERS["heston-long"]
    _, fresh, _ = fit(given, case, 5029)
    printed, cpu, wall = updated(given, case, 5029, 5030)
    (rare,), exact = printed["quantiles"], answer["next_observation"]
    print(
        f"Fit: {fresh:.0f} CPU s. Update: {cpu:.1f} CPU s ({cpu / fresh:.3f} of it), {wall:.1f} s."
    )
    print(f"Worst error: {worst_error(printed, answer):.1f} standard errors.")
    print(f"0.1% quantile: {rare['value'][0]:.3f} ± {rare['se'][0]:.3f}, exactly {exact['0.001']}.")
    store = given.folder / f"{case}-5029-5030.zarr"
    drawn = li.simulate(job(case), after=store, length=1, paths=200_000)["observations"]
    for probability, value in exact.items():
        print(f"  Paths at {probability}: {drawn.quantile(float(probability)):.3f} for {value}")


def crash(given):
    fit(given, "bates-1987", 1970)
    printed, cpu, _ = updated(given, "bates-1987", 1970, 1980)
    error = worst_error(printed, ANSWERS["bates-1987"]["first_returns"]["1980"])
    print(f"{printed['notes'][0]}\nWorst error: {error:.1f} standard errors; {cpu:.0f} CPU s.")


def year(given):
    case, answer = "heston-long", ANSWERS["heston-long"]
    _, fresh, _ = fit(given, case, 5029)
    exact = answer["log_evidence"] - answer["first_returns"]["4780"]["log_evidence"]
    printed, cpu, _ = timed(given, f"{case}-last-250", "backtest", job(case), "--last", 250)
    score, refits = printed["log_score"], sum("fitted again" in one for one in printed["notes"])
    print(f"Log score: {score['value']:.2f} ± {score['se']:.2f}, exactly {exact:.2f}.")
    print(f"{cpu:.0f} CPU s, or {cpu / fresh:.2f} fits; fitted again {refits} time(s).")


def pile_up(given):
    def errors(seed):
        result, refits = li.infer(exact_ou.JOB, **exact_ou.rows(10), seed=seed, progress=False), 0
        for count in range(11, 41):
            result = li.update(result, exact_ou.JOB, **exact_ou.rows(count), progress=False)
            refits += "updates" not in result.summary.attrs
        exact = exact_ou.filtered(**exact_ou.rows()).logs.sum(0)
        return exact_ou.errors(result, exact).round(1).tolist(), refits

    for seed in range(given.seed, given.seed + given.seeds):
        found, refits = measured(given.folder, f"pile-up-{seed}", errors, seed)
        print(
            f"Errors in standard errors after 30 updates: {found}; fitted again {refits} time(s)."
        )


def calibration(given):
    simulated = li.simulate(li.models.heston(), at=_HESTON, length=1500, seed=given.seed)
    prices = np.exp(np.append(0, simulated["observations"].values.cumsum()) / 100)
    pd.DataFrame({"Close": prices}).to_csv(data := given.folder / "heston.csv", index=False)
    arguments = job("heston-long"), "--data", data, "--last", 500, "--precision", 0.1
    printed, _, _ = timed(given, "simulated-heston", "backtest", *arguments)
    # A data set may be unusual by chance, and then the true parameters fail the test too.
    returns = simulated["observations"].values
    truth = li.filter(li.models.heston(), returns, at=_HESTON, per_row=True, progress=False)
    print(
        f"p = {printed['p_uniform'][0]:.2g} for uniform transforms, "
        f"and {p_uniform(truth['pit'].values[-500:, 0]):.2g} at the true parameters."
    )
    for one in printed["quantiles"]:
        print("  {exceeded} exceedances for {expected:g}, p = {p_coverage:.2g}".format(**one))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (evening, crash, year, pile_up, calibration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="which keeps the finished parts of one seed")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seeds", type=int, default=3, help="of pile_up")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    for part in given.only:
        parts[part](given)
