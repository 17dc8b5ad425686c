"""Default runs of the everyday models through `infer`, on one worker: are they right, and how dear?

The cost is the CPU time of a fresh client and its worker, with compiled code in the cache. Each
finished run is kept in FOLDER, and not made again.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

from benchmarks.support.cases import children_cpu
from benchmarks.support.ledger import measured
from levyinfer.report.text import table

_ROOT = Path(__file__).parents[1]
_FIT = """
import json, sys
import levyinfer as li
from benchmarks.support.everyday import ANSWERS, MODELS, faults
from levyinfer.cluster.local import stop_idle_workers
name, seed = sys.argv[1], int(sys.argv[2])
result = li.infer(MODELS[name], ANSWERS[name]["data"], seed=seed, workers=1, progress=False)
stop_idle_workers()  # whose time counts only once they have ended
print(json.dumps({"faults": faults(result.summary, ANSWERS[name]), "warnings": result.warnings}))
"""


def fit(name, seed):
    before = children_cpu()
    printed = subprocess.check_output([sys.executable, "-c", _FIT, name, str(seed)], cwd=_ROOT)
    return json.loads(printed) | {"cpu": children_cpu() - before}


def main():
    from benchmarks.support.everyday import MODELS

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2, 3, 4])
    given = parser.parse_args()
    folder = given.folder
    folder.mkdir(parents=True, exist_ok=True)
    rows = [["Model", "right", "warned", "most CPU seconds"]]
    for name in given.models:
        runs = [measured(folder, f"{name} {seed}", fit, name, seed) for seed in given.seeds]
        right = f"{sum(not run['faults'] for run in runs)} of {len(runs)}"
        warned = sum(bool(run["warnings"]) for run in runs)
        dearest = max(run["cpu"] for run in runs)
        rows.append([name, right, str(warned), f"{dearest:.0f}"])
    print(table(rows))


if __name__ == "__main__":
    main()
