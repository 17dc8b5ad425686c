"""Each case from the command line with no settings, against its exact posterior.

Every figure is the worst over the case's parameters. Times include start-up, and compilation where
the cache lacks it.
"""

import argparse
import json
import math
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.support.cases import ANSWERS, SHORT_CASES, job, levyinfer

QUANTILES = ("q05", "q50", "q95")
MEASURES = {
    "se / sd": lambda found, exact: found["se"] / found["sd"],
    "error / se": lambda found, exact: abs(found["mean"] - exact["mean"]) / found["se"],
    "sd's error": lambda found, exact: abs(found["sd"] / exact["sd"] - 1),
    "quantile / sd": lambda found, exact: (
        max((abs(found[q] - exact[q]) for q in QUANTILES if q in exact), default=math.nan)
        / exact["sd"]
    ),
}


def row(case):
    with TemporaryDirectory() as folder:
        began = time.monotonic()
        ran = levyinfer("run", job(case), "--out", Path(folder, "run.zarr"), "--json", check=True)
        seconds = time.monotonic() - began
    result = json.loads(ran.stdout)
    pairs = [(result["parameters"][name], one) for name, one in ANSWERS[case]["parameters"].items()]
    worst = "".join(f"{max(of(*pair) for pair in pairs):15.3f}" for of in MEASURES.values())
    return f"{case:17}{seconds:8.0f}{result['iterations']:11}{len(result['warnings']):9}{worst}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=SHORT_CASES)
    chosen = parser.parse_args().cases
    print(f"{'':17} seconds iterations warnings" + "".join(f"{name:>15}" for name in MEASURES))
    for case in chosen:
        print(row(case), flush=True)
