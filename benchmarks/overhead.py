"""What a second worker gains for one chain, and what Dask and Zarr add to a run on one.

Each time is the wall time of a whole run, with its pilot and reduction, and on Dask with starting
the workers and writing the store. Beside the speed-up stands what the machine itself gains from
running two plain processes.
"""

import argparse
import shutil
import time
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import levyinfer as li
from benchmarks.support import serial
from benchmarks.support.cases import job, problem
from benchmarks.support.ledger import measured
from benchmarks.support.runs import assert_same_bits


def seconds(function, *arguments, **options):
    began = time.monotonic()
    function(*arguments, **options)
    return time.monotonic() - began


def on_dask(case, options, workers, store):
    shutil.rmtree(store, ignore_errors=True)  # a resumed run would not be a whole one
    return seconds(li.infer, job(case), workers=workers, store=store, progress=False, **options)


def without_dask(case, options):
    return seconds(serial.run, problem(case), **options)


def filters(case, repeats):
    options = {"level": 2, "particles": 256, "filter": "bootstrap", "progress": False}
    at = dict(zip(problem(case).prior.names, problem(case).example.tolist(), strict=True))
    li.filter(job(case), at=at, repeats=repeats, **options)


def machines_gain(case, duration):
    """It also compiles, so that no timed run has to."""
    serial.run(problem("geometric"), iterations=1, particles=16, base_level=1, max_level=2)
    filters(case, 2)
    repeats = 8
    while (taken := seconds(filters, case, repeats)) < duration / 4:
        repeats *= 2
    work = case, round(repeats * duration / taken) + 2
    with get_context("spawn").Pool(2) as pool:
        pool.starmap(filters, [(case, repeats)] * 2, 1)
        alone, together = (seconds(pool.starmap, filters, [work] * n, 1) for n in (1, 2))
    return 2 * alone / together


def compare(given, folder):
    case, options = given.case, {"method": given.method, "iterations": given.iterations}
    name = f"{case} {given.method} {given.iterations or 'default'}"
    gain = measured(folder, f"{name} machine", machines_gain, case, given.probe)
    stores = {workers: folder / f"{name} {workers}.zarr" for workers in (1, 2)}
    one, two = (
        measured(folder, f"{name} {workers}", on_dask, case, options, workers, store)
        for workers, store in stores.items()
    )
    first, second = map(li.load, stores.values())
    assert_same_bits(first.tree, second.tree)
    print(
        f"{case}, {given.method}, {first.summary.attrs['iterations']:,} iterations, the same bits"
    )
    print(f"  1 worker             {one:7.1f} s")
    print(f"  2 workers            {two:7.1f} s   speed-up {one / two:.2f} (aim: at least 1.7)")
    print(f"  2 plain processes                speed-up {gain:.2f}", flush=True)
    if given.bare:
        bare = measured(folder, f"{name} bare", without_dask, case, options)
        print(f"  without Dask or Zarr {bare:7.1f} s   1 worker takes {one / bare - 1:.1%} more")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", default="sp500-long")
    parser.add_argument("--method", choices=["unbiased", "pmmh"], default="unbiased")
    parser.add_argument("--iterations", type=int, help="in place of the default precision")
    parser.add_argument("--bare", action="store_true", help="also run without Dask or Zarr")
    parser.add_argument("--probe", type=float, default=4, help="seconds of the plain processes")
    parser.add_argument("--keep", type=Path, help="a folder from which to resume")
    given = parser.parse_args()
    with TemporaryDirectory() as scratch:
        compare(given, given.keep or Path(scratch))


if __name__ == "__main__":
    main()
