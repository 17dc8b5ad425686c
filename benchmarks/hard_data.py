"""Default runs of sp500-volatility's model on hard data, against a grid filter's exact posterior.

`real` is the case itself, whose known answer checks the grid filter. `outlier` makes one of its
returns 20 standard deviations, and `long` simulates 3,500 returns.
"""

import argparse
import time

import levyinfer as li
from benchmarks.support.cases import ANSWERS, problem
from benchmarks.volatility_grid import posterior

CASE = "sp500-volatility"


def real():
    return problem(CASE).series.values[:, 0].copy()


def outlier():
    returns = real()
    returns[len(returns) // 2] = 20 * returns.std()
    return returns


def long():
    simulated = li.simulate(problem(CASE).model, at=ANSWERS[CASE]["at"], length=3500, seed=0)
    return simulated["observations"].values.ravel()


def compare(name, returns, **options):
    began = time.monotonic()
    result = li.infer(problem(CASE).model, returns, progress=False, **options)
    print(f"\n{name}: {time.monotonic() - began:.0f} s\n{result}\n", flush=True)
    print(f"{'':8}exact mean  exact sd  error in se  in sd  sd over exact")
    for parameter, exact in posterior(returns).items():
        found = result.to_dict()["parameters"][parameter]
        error = found["mean"] - exact["mean"]
        print(
            f"{parameter:8}{exact['mean']:10.5f}{exact['sd']:10.5f}{error / found['se']:13.1f}"
            f"{error / exact['sd']:7.2f}{found['sd'] / exact['sd']:15.2f}",
            flush=True,
        )


if __name__ == "__main__":
    series = {make.__name__: make for make in (real, outlier, long)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=series)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--iterations", type=int, help="to stop before the default rule would")
    given = parser.parse_args()
    for name in [given.only] if given.only else series:
        compare(name, series[name](), workers=given.workers, iterations=given.iterations)
