"""A posterior with two mirrored modes: how often is a run right, warned, or wrong in silence?

A state reverts to a², under a prior that is even about zero, so the exact mean of a is 0. The lower
the data lie, the nearer the modes are. This uses only the public interface, so with PYTHONPATH it
can judge another checkout: `python benchmarks/modes.py`.
"""

import argparse
from collections import Counter
from itertools import product

import numpy as np
from distributed import Client
from scipy import stats

import levyinfer as li

HEIGHTS = (0.3, 4.0)


def verdict(client, height, chains, seed):
    model = li.Model(
        drift=lambda y, p: p.a**2 - y,
        driver=li.Driver(sigma=0.2),
        observation=li.observations.normal(0.3),
        initial=0.0,
        prior={"a": stats.uniform(-4, 8)},
    )
    noise = np.random.default_rng(0).normal(0, 0.3, 20)
    data = height * -np.expm1(-np.arange(1.0, 21)) + noise
    options = {"chains": chains, "seed": seed, "max_iterations": 2048, "smooth": False}
    found = li.infer(model, data, client=client, forecast=0, progress=False, **options).to_dict()
    a = found["parameters"]["a"]
    return "warned" if found["warnings"] else "right" if abs(a["mean"]) < 4 * a["se"] else "wrong"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds = range(parser.parse_args().seeds)
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        for height, chains in product(HEIGHTS, (1, 4)):
            counts = Counter(verdict(client, height, chains, seed) for seed in seeds)
            print(f"a² = {height}, {chains} chain(s): {dict(counts)}", flush=True)


if __name__ == "__main__":
    main()
