"""Is tomorrow's quantile right, and what do the statistics of the path cost?

For each seed, a default run of a case in this process, and as many iterations without them.
Times include compilation unless it is cached. Results are appended to a file, and seeds that it
holds are skipped.
"""

import argparse
import json
import time
from pathlib import Path

from benchmarks.support import cases, serial
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.pilot import run_pilot


def measure(case, seed, iterations):
    problem, began = cases.problem(case), time.process_time()
    plan = run_pilot(problem, Settings(seed=seed))
    piloted = time.process_time()
    _, summary = serial.run(problem, plan=plan, iterations=iterations, seed=seed)
    finished = time.process_time()
    lean = run_pilot(problem, Settings(seed=seed, smooth=False, forecast=0))
    again = time.process_time()
    serial.run(problem, plan=lean, iterations=summary.attrs["iterations"], seed=seed)
    found = {
        "case": case,
        "seed": seed,
        "iterations": summary.attrs["iterations"],
        "time_ratio": (finished - began) / (time.process_time() - finished),
        "chain_time_ratio": (finished - piloted) / (time.process_time() - again),
    }
    for key in "q01", "q05":
        value, se = (
            summary[f"forecast_observation_{key}{end}"][0, 0].item() for end in ("", "_se")
        )
        found |= {key: value, f"{key}_se": se}
        if exact := cases.ANSWERS[case].get("next_observation"):
            found[f"{key}_error_in_se"] = (value - exact[key]) / se
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--case", default="sp500-long")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--iterations", type=int)
    arguments = parser.parse_args()
    arguments.file.touch()
    kept = map(json.loads, arguments.file.read_text().splitlines())
    done = {one["seed"] for one in kept if one["case"] == arguments.case}
    for seed in sorted(set(range(arguments.seeds)) - done):
        line = json.dumps(measure(arguments.case, seed, arguments.iterations))
        with arguments.file.open("a") as file:
            print(line, file=file)
        print(line, flush=True)
