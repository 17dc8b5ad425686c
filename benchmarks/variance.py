"""One filter's variance times its CPU seconds at level 3, beside that of release 3c527cd.

Each has the devices and the particles that its own `filter` chooses. The two take turns, each in a
process of its own, and learn afresh in every turn. Each finished case is kept in FOLDER.
"""

import argparse
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.support import hard_models
from benchmarks.support.cases import ANSWERS, job
from benchmarks.support.ledger import measured

REPEATS = {
    "bates-1987": 48,
    "heston-long": 96,
    "sp500-upward": 96,
    "sp500-long": 96,
    "sp500-volatility": 300,
    "spikes": 300,
    "rotation": 300,
}
AT = {"sp500-upward": {"kappa": 0.016, "mu": -0.2, "sigma": 0.55}}
TURNS = 3
ROOT = Path(__file__).parents[1]


def turn(checkout, case, at, seed, repeats):
    script, arguments = ROOT / "benchmarks/support/own_filter.py", [case, at, seed, repeats]
    environment = {**os.environ, "PYTHONPATH": str(Path(checkout).resolve())}
    command = [sys.executable, script, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, env=environment, cwd=checkout))


def compare(name, release, folder):
    """For the release and for ours: the particles, the variance and the seconds of each turn."""
    if job(name).exists():
        case, at = str(job(name)), AT.get(name) or ANSWERS[name]["at"]
    else:
        _, data, at, *_ = getattr(hard_models, name)()
        np.save(case := str((folder / f"{name}.npy").resolve()), data)
    each = REPEATS[name] // TURNS
    return [[turn(one, case, at, k, each) for one in (release, ROOT)] for k in range(TURNS)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*", default=list(REPEATS))
    parser.add_argument("--against", metavar="RELEASE", required=True)
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    print(f"{'':17}{'release':>28}{'ours':>28}\n{'':17}{' particles  variance      ms' * 2}  gain")
    for name in given.cases:
        turns = np.array(measured(given.folder, name, compare, name, given.against, given.folder))
        cells = "".join(f"{n:10.0f}{v:10.3g}{s * 1e3:8.1f}" for n, v, s in turns.mean(0))
        theirs, ours = (turns[..., 1] * turns[..., 2]).mean(0)
        error = 200 / math.sqrt(REPEATS[name])
        print(f"{name:17}{cells}{theirs / ours:6.3g} ± {error:.0f}%", flush=True)
