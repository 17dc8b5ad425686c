"""Bootstrap filters of another checkout, in a process of their own, for ratios within one run."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np


def filters(checkout, case, particles, repeats, first_seed=0):
    """Each filter's log-likelihood and CPU seconds at level 3.

    `case` is one with exact answers, or a .npy file of data that is named after a hard model.
    """
    here = Path(__file__)
    environment = {**os.environ, "PYTHONPATH": str(Path(checkout).resolve())}
    arguments = json.dumps([case, particles, repeats, first_seed])
    printed = subprocess.check_output(
        [sys.executable, here, arguments], env=environment, cwd=checkout
    )
    return np.array(json.loads(printed)).T


def _serve(case, particles, repeats, first_seed):
    import inspect
    import time

    import levyinfer as li

    time.perf_counter = time.thread_time  # so that `seconds_per_filter` is CPU time
    cases = Path(__file__).parents[2] / "cases"
    if (cases / f"{case}.toml").exists():
        model, data = cases / f"{case}.toml", None
        at = json.loads((cases / "answers.json").read_text())[case]["at"]
    else:
        import hard_models

        model, _, at, *_ = getattr(hard_models, Path(case).stem)()
        data = np.load(case)
    options = {"at": at, "level": 3, "particles": particles, "repeats": 1, "progress": False}
    if "filter" in inspect.signature(li.filter).parameters:
        options["filter"] = "bootstrap"
    runs = (li.filter(model, data, seed=first_seed + k, **options) for k in range(repeats))
    print(json.dumps([[float(one.log_likelihood), float(one.seconds_per_filter)] for one in runs]))


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
