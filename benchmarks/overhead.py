"""What Dask and Zarr add to a run on one worker, and what a second worker gains.

All times are wall time, and those on Dask include starting the workers, writing the store and the
reduction. The overhead's runs include the pilot. The speed-up's do not, since no worker can help
with it; beside them stands what the machine itself gains from running two plain processes.
"""

import argparse
import shutil
import time
from collections import deque
from multiprocessing import Pool
from pathlib import Path
from tempfile import TemporaryDirectory

import levyinfer as li
from benchmarks.support import serial
from benchmarks.support.cases import job, problem
from levyinfer.sampling.settings import Plan, Settings
from levyinfer.tuning.pilot import run_pilot

CASE = "sp500-volatility"
HEAVY_CORRECTIONS = {"particles": 128, "base_level": 1, "max_level": 6, "level_particles": 4096}


def seconds(function, *arguments, **options):
    began = time.monotonic()
    function(*arguments, **options)
    return time.monotonic() - began


def serially(settings, iterations, plan=None):
    plan = plan or run_pilot(problem(CASE), Settings(**settings))
    deque(serial.segments(problem(CASE), Settings(**settings), plan, iterations), maxlen=0)


def on_dask(settings, iterations, workers, store=None):
    li.infer(
        job(CASE), iterations=iterations, workers=workers, store=store, progress=False, **settings
    )


def iterations_for(duration, settings, plan):
    trial = 64
    serially(settings, 1, plan)  # compiles
    while (taken := seconds(serially, settings, trial, plan)) < duration / 20:
        trial *= 2
    return round(trial * duration / taken)


def overhead(duration):
    iterations = iterations_for(duration, {}, run_pilot(problem(CASE), Settings()))
    bare, one = seconds(serially, {}, iterations), seconds(on_dask, {}, iterations, 1)
    print(f"Default settings, {iterations:,} iterations")
    print(f"  without Dask or Zarr {bare:7.1f} s")
    print(f"  1 worker             {one:7.1f} s   overhead {one / bare - 1:.1%} (aim: at most 15%)")


def speed_up(duration):
    settings = HEAVY_CORRECTIONS
    with TemporaryDirectory() as folder:
        stores = Path(folder, "1"), Path(folder, "2")
        on_dask(settings, 1, 1, stores[0])
        shutil.copytree(*stores)
        plan = Plan.model_validate(li.load(stores[0]).tree.attrs["plan"])
        iterations = iterations_for(duration, settings, plan)
        one, two = (seconds(on_dask, settings, iterations, n, stores[n - 1]) for n in (1, 2))
    with Pool(2) as pool:
        work = (settings, iterations // 8, plan)
        pool.starmap(serially, [(settings, 2, plan)] * 2, 1)  # loads the kernels
        alone, together = (seconds(pool.starmap, serially, [work] * n, 1) for n in (1, 2))
    print(f"Corrections dominate, {iterations:,} iterations")
    print(f"  1 worker             {one:7.1f} s")
    print(f"  2 workers            {two:7.1f} s   speed-up {one / two:.2f} (aim: at least 1.7)")
    print(f"  2 plain processes                speed-up {2 * alone / together:.2f}")


def main():
    parts = {"overhead": overhead, "speed-up": speed_up}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--seconds", type=float, default=60, help="of work in each run")
    given = parser.parse_args()
    for name in [given.only] if given.only else parts:
        parts[name](given.seconds)


if __name__ == "__main__":
    main()
