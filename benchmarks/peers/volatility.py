"""The sp500-volatility model at fixed parameters, and the timing protocol of the peers.

A peer reads "particles level" lines on standard input and answers each with one line of JSON, so
that the benchmark can interleave its timings with ours. It runs in an environment of its own.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

KAPPA, MU, SIGMA, INITIAL = 0.57, -0.76, 0.77, -0.5
C, ALPHA = 0.8, 0.5
PRICES = np.loadtxt(
    Path(__file__).parents[2] / "examples" / "sp500.csv", delimiter=",", skiprows=1, usecols=1
)
RETURNS = 100 * np.diff(np.log(PRICES))


def serve(log_likelihood):
    warm = set()
    for line in sys.stdin:
        setting = tuple(map(int, line.split()))
        if setting not in warm:
            log_likelihood(*setting)
            warm.add(setting)
        began = time.perf_counter()
        value = float(log_likelihood(*setting))
        print(json.dumps({"seconds": time.perf_counter() - began, "value": value}), flush=True)
