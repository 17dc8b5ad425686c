"""The sp500-volatility model at fixed parameters, and how a peer's filter of it is timed."""

import time
from pathlib import Path

import numpy as np

KAPPA, MU, SIGMA, INITIAL = 0.57, -0.76, 0.77, -0.5
C, ALPHA = 0.8, 0.5
PRICES = np.loadtxt(
    Path(__file__).parents[2] / "examples" / "sp500.csv", delimiter=",", skiprows=1, usecols=1
)
RETURNS = 100 * np.diff(np.log(PRICES))


def timed(log_likelihood):
    warm = set()

    def run(particles, level):
        if (particles, level) not in warm:
            log_likelihood(particles, level)
            warm.add((particles, level))
        began = time.process_time()
        value = float(log_likelihood(particles, level))
        return {"seconds": time.process_time() - began, "value": value}

    return run
