"""One filter's variance times its CPU seconds at level 3, beside a bootstrap filter's.

`--against` names a checkout whose filter is the yardstick; by default it is this one's bootstrap
filter. Ours has the particles that `filter` chooses. The two take turns.
"""

import argparse
import math
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.support import hard_models, yardstick
from benchmarks.support.cases import ANSWERS, problem
from levyinfer.filtering.particle_filter import Filter
from levyinfer.filtering.streams import Stream
from levyinfer.model.problem import Problem
from levyinfer.readers import as_series
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.fixed_filter import tune_filter

# The bootstrap filter's particles, near those that a run would need, and the repeats of each.
CASES = {
    "sp500-long": (2048, 60),
    "sp500-volatility": (256, 300),
    "spikes": (65536, 30),
    "rotation": (4096, 200),
}
TURNS = 2


def posed(name, folder):
    if name in ANSWERS:
        return problem(name), ANSWERS[name]["at"], name
    model, data, at, *_ = getattr(hard_models, name)()
    np.save(file := Path(folder, f"{name}.npy"), data)
    return Problem(model, as_series(data)), at, str(file)


def compare(name, checkout, folder):
    (particles, repeats), (subject, at, case) = CASES[name], posed(name, folder)
    theta = subject.prior.vector(at, "at")
    design = tune_filter(subject, theta, Settings(), 3).design
    source, ours, theirs, each = Filter(subject, design), [], [], repeats // TURNS
    for turn in range(TURNS):
        theirs.append(yardstick.filters(checkout, case, particles, each, turn * each))
        for index in range(turn * each, (turn + 1) * each):
            began = time.thread_time()
            ours.append((*source.run(theta, 3, Stream((1,)), index), time.thread_time() - began))
    cells, products = [], []
    for count, (logs, seconds) in (
        (particles, np.hstack(theirs)),
        (design.particles, np.transpose(ours)),
    ):
        cells.append(f"{count:10}{logs.var(ddof=1):10.3g}{np.median(seconds) * 1e3:8.1f}")
        products.append(logs.var(ddof=1) * np.median(seconds))
    gain = products[0] / products[1]
    print(f"{name:17}{''.join(cells)}{gain:10.3g} ± {200 / math.sqrt(repeats):.0f}%", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--against", metavar="FOLDER", default=Path(__file__).parents[1])
    given = parser.parse_args()
    print(f"{'':17}{'bootstrap':>28}{'auto':>28}")
    print(f"{'':17}{' particles  variance      ms' * 2}      gain")
    with TemporaryDirectory() as scratch:
        for one in given.cases:
            compare(one, given.against, scratch)
