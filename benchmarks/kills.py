"""Random SIGKILLs of the client and the workers, and runs that equal a calm one.

Most kills come at a random moment soon after the store has gained a chunk, so that they reach every
stage on a machine of any speed. The rest do not wait for that, and catch processes as they start.
"""

import argparse
import os
import random
import time
from collections import Counter
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.support.ledger import measured
from benchmarks.support.rig import rigged, run_under_fire
from benchmarks.support.runs import arguments, assert_finished, kept_rounds
from benchmarks.support.waiting import wait_until

_IMPATIENT = 0.2  # the share of kills that wait for no chunk


def chunks(store):
    return sum(name.startswith("c.") for _, _, names in os.walk(store) for name in names)


def stage_of(store):
    if Path(store, "chain", "journal").exists():
        results = set(os.listdir(Path(store, "chain"))) - {"journal", "zarr.json"}  # noqa: PTH208
        return "reduction" if results else "sampling"
    return "pilot" if kept_rounds(store) else "before the first round's commit"


def one_run(rig, given, number, most):
    """The victim and the stage of each kill."""
    rng = random.Random(f"{given.seed} {number}")
    with TemporaryDirectory() as store:

        def wait(client):
            if rng.random() > _IMPATIENT:
                before = chunks(store)
                wait_until(lambda: chunks(store) > before or not client.is_alive(), 600)
            time.sleep(rng.uniform(0, given.pause))
            return stage_of(store)

        victims = iter(rng.choices(given.victims, k=most))
        killed = run_under_fire(rig, arguments(store, iterations=given.iterations), victims, wait)
        assert_finished(store, given.iterations)
    return killed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument(
        "--victims",
        nargs="+",
        choices=["client", "worker", "scheduler"],
        default=["client", "worker"],
    )
    parser.add_argument("--iterations", type=int, default=1000, help="of each run")
    parser.add_argument("--pause", type=float, default=0.4, help="the longest before a kill")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a folder from which to resume")
    given = parser.parse_args()

    killed = []
    with rigged() as rig:
        for number in count(1):
            left = given.kills - len(killed)
            now = measured(given.keep, f"run {number}", one_run, rig, given, number, left)
            print(f"Run {number}: {len(now)} kills, the same bits", flush=True)
            killed += now
            if len(killed) >= given.kills:
                break
    print(f"{len(killed)} kills, and no number changed.")
    for column in zip(*killed, strict=True):
        print(" ", ", ".join(f"{name}: {n}" for name, n in Counter(column).most_common()))


if __name__ == "__main__":
    main()
