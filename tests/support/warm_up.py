"""Fills the cache of compiled code, which every process of a first test run would do for itself."""

import levyinfer as li
from benchmarks.support import runs
from tests.support.cases import job

if __name__ == "__main__":
    runs.undisturbed(1)
    li.filter(
        job("sp500-volatility"),
        at={"kappa": 0.3, "mu": -0.8, "sigma": 0.6},
        filter="bootstrap",
        particles=32,
        level=1,
        repeats=2,
        per_row=True,
        smooth=True,
        progress=False,
    )
