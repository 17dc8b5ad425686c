"""Effective samples for each CPU second on sp500-volatility, against PMMH in `particles`.

Ours is a default run of the command, with every process, the start-up and the pilot counted. The
peer is charged only its filter at level 5. Its autocorrelation is that of our plain PMMH with the
same particles: with a random walk, which `particles` uses, and also with our better proposal.
"""

import argparse
import json
import os
import tempfile
import time

import numpy as np

from benchmarks.peers import peer
from benchmarks.support import serial
from benchmarks.support.cases import job, levyinfer, problem

CASE, LEVEL = "sp500-volatility", 5


def default_run(seed):
    """Its least effective sample size, its CPU seconds and its wall seconds."""
    with tempfile.TemporaryDirectory() as folder:
        before, began = os.times(), time.perf_counter()
        done = levyinfer("run", job(CASE), "--out", folder, "--seed", seed, "--json", check=True)
        wall, after = time.perf_counter() - began, os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return min(one["ess"] for one in json.loads(done.stdout)["parameters"].values()), cpu, wall


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--iterations", type=int, default=3000)
    arguments = parser.parse_args()
    lean = {"method": "pmmh", "base_level": LEVEL, "smooth": False, "forecast": 0}
    plain = {
        name: serial.run(problem(CASE), iterations=arguments.iterations, **lean, **settings)
        for name, settings in (("random walk", {"independent_share": 0.0}), ("our proposal", {}))
    }
    ess, cpu, wall = np.mean([default_run(seed) for seed in range(arguments.runs)], 0)
    print(
        f"levyinfer: ESS {ess:.0f} in {cpu:.1f} CPU s ({wall:.1f} s wall): {ess / cpu:.2f} a second"
    )
    with peer("particles") as with_particles:
        for name, (plan, summary) in plain.items():
            seconds = np.median([with_particles(plan.particles, LEVEL)[0] for _ in range(9)])
            tau = arguments.iterations / summary["ess"].values.min()
            print(
                f"particles, {name}: {plan.particles} particles, {seconds:.2f} s an iteration, "
                f"autocorrelation time {tau:.1f}: we make {ess / cpu * seconds * tau:.0f} times "
                "more"
            )
