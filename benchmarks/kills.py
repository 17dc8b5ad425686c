"""Random SIGKILLs of the client, the scheduler and the workers, and runs that equal a calm one."""

import argparse
import random
import time
from collections import Counter
from itertools import count
from tempfile import TemporaryDirectory

from benchmarks.support.rig import rigged, run_under_fire
from benchmarks.support.runs import arguments, assert_finished, undisturbed

VICTIMS = ("client", "scheduler", "worker")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--iterations", type=int, default=20_000, help="of each run")
    parser.add_argument("--pause", type=float, default=3, help="the longest between two kills")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()

    rng, killed, began = random.Random(given.seed), Counter(), time.monotonic()
    pauses = (rng.uniform(0, given.pause) for _ in count())
    undisturbed(given.iterations)
    print("run", *(f"{victim:>9}" for victim in VICTIMS), " result")
    with rigged() as rig:
        for number in count(1):
            victims = iter(rng.choices(VICTIMS, k=given.kills - killed.total()))
            with TemporaryDirectory() as store:
                flags = arguments(store, iterations=given.iterations)
                now = Counter(run_under_fire(rig, flags, victims, pauses))
                assert_finished(store, given.iterations)
            print(f"{number:3}", *(f"{now[victim]:9}" for victim in VICTIMS), " the same bits")
            killed += now
            if killed.total() == given.kills:
                break
    print(f"{killed.total()} kills in {time.monotonic() - began:.0f} s, and no number changed.")


if __name__ == "__main__":
    main()
