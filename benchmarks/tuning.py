"""The pilot's settings against a grid search, in variance times cost; and the pilot's share.

The variance is the worst parameter's (se / sd)², and the cost is CPU seconds. The grid's winners
are picked by noisy figures, so they and the pilot's choice are then measured afresh.
"""

import argparse
import time
from itertools import product
from multiprocessing import Pool

import numpy as np

from benchmarks.support import serial
from benchmarks.support.cases import problem
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.pilot import run_pilot

LEAN = {"smooth": False, "forecast": 0}


def inefficiency(case, iterations, seed, settings):
    plan = run_pilot(problem(case), Settings(seed=seed, **LEAN, **settings))
    began = time.process_time()
    _, summary = serial.run(problem(case), plan=plan, iterations=iterations, seed=seed, **settings)
    return np.nan_to_num((time.process_time() - began) / summary["ess"].values.min(), nan=np.inf)


def pilot_share(case, seed):
    serial.run(problem(case), iterations=8, particles=16, base_level=1, max_level=2)  # compiles
    began = time.process_time()
    plan = run_pilot(problem(case), Settings(seed=seed))
    pilot = time.process_time() - began
    serial.run(problem(case), plan=plan, seed=seed)
    return pilot / (time.process_time() - began)


def compare(pool, case, iterations):
    grid = [
        {"particles": n, "base_level": base, "level_particles": n * share}
        for n, base, share in product((32, 64, 128, 256), (2, 3, 4), (1, 2))
    ]
    scores = pool.starmap(inefficiency, [(case, iterations, 0, one) for one in grid], 1)
    finalists = [{}, *(grid[k] for k in np.argsort(scores)[:3])]
    runs = [(case, iterations, seed, one) for seed in range(1, 6) for one in finalists]
    pilot, *others = np.reshape(pool.starmap(inefficiency, runs, 1), (-1, len(finalists))).mean(0)
    shares = pool.starmap(pilot_share, [(case, seed) for seed in range(4)])
    print(
        f"{case}: pilot / best of grid {pilot / min(others):.2f}; the pilot takes at most "
        f"{max(shares):.0%} of a default run; best: {finalists[1 + int(np.argmin(others))]}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["geometric", "brownian-gaps", "merton-counts"])
    parser.add_argument("--iterations", type=int, default=4096)
    arguments = parser.parse_args()
    with Pool() as pool:
        for case in arguments.cases:
            compare(pool, case, arguments.iterations)
