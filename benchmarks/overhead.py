"""What Dask and Zarr add to a run on one worker, and what a second worker gains.

All times are wall time and include the pilot. Those on Dask also include starting the workers,
writing the store and the reduction.
"""

import argparse
import time
from collections import deque

import levyinfer as li
from levyinfer.inference.pilot import run_pilot
from levyinfer.inference.serial import run_serially
from levyinfer.inference.settings import Settings
from tests.support.cases import job, problem

CASE = "sp500-volatility"
HEAVY_CORRECTIONS = {"particles": 128, "base_level": 1, "max_level": 6, "level_particles": 4096}


def seconds(function, *arguments, **options):
    began = time.monotonic()
    function(*arguments, **options)
    return time.monotonic() - began


def serially(settings, iterations, plan=None):
    plan = plan or run_pilot(problem(CASE), Settings(**settings))
    deque(run_serially(problem(CASE), Settings(**settings), plan, iterations), maxlen=0)


def on_dask(settings, iterations, workers):
    li.infer(job(CASE), iterations=iterations, workers=workers, progress=False, **settings)


def iterations_for(duration, settings):
    plan, trial = run_pilot(problem(CASE), Settings(**settings)), 64
    serially(settings, 1, plan)  # compiles
    while (taken := seconds(serially, settings, trial, plan)) < duration / 20:
        trial *= 2
    return round(trial * duration / taken)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of the run for the overhead")
    given = parser.parse_args()

    iterations = iterations_for(given.seconds, {})
    bare, one = seconds(serially, {}, iterations), seconds(on_dask, {}, iterations, 1)
    print(f"Default settings, {iterations:,} iterations")
    print(f"  without Dask or Zarr {bare:7.1f} s")
    print(f"  1 worker             {one:7.1f} s   overhead {one / bare - 1:.1%} (aim: at most 15%)")

    iterations = iterations_for(1.5 * given.seconds, HEAVY_CORRECTIONS)
    one, two = (seconds(on_dask, HEAVY_CORRECTIONS, iterations, workers) for workers in (1, 2))
    print(f"Corrections dominate, {iterations:,} iterations")
    print(f"  1 worker             {one:7.1f} s")
    print(f"  2 workers            {two:7.1f} s   speed-up {one / two:.2f} (aim: at least 1.7)")


if __name__ == "__main__":
    main()
