"""Are the error bars honest? Default runs over many seeds, against the exact posterior means.

Each run has its own pilot and stops by the default rule. It skips only the smoother and the
forecast, which change no parameter's estimate.
"""

import argparse
from multiprocessing import Pool

import numpy as np

from benchmarks.support.cases import ANSWERS
from benchmarks.support.serial import errors

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["geometric", "brownian-gaps", "gamma-ou"])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    print(f"{'':26}covered  mean error  in its se  spread / se  runs warned")
    with Pool(arguments.workers) as pool:
        for case in arguments.cases:
            runs = pool.starmap(errors, [(case, seed) for seed in range(arguments.seeds)], 1)
            error, se, warned = map(np.array, zip(*runs, strict=True))
            names = [*ANSWERS[case]["parameters"], "last state"]
            for name, e, s in zip(names, error.T, se.T, strict=True):
                print(
                    f"{case + ' ' + name:26}{np.mean(abs(e) <= 1.96 * s):7.1%}{e.mean():12.5f}"
                    f"{e.mean() / e.std(ddof=1) * len(e) ** 0.5:11.1f}{(e / s).std():13.2f}"
                    f"{warned.sum():13}",
                    flush=True,
                )
