"""The time and memory that reading a long CSV file takes, beside another checkout's reader.

python -m benchmarks.reading [--rows 1000000] [--against FOLDER]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

# A process of its own, so that its peak memory is that of one reading.
_READER = """
import json, sys, time
from pathlib import Path
if Path("levyinfer/inputs").is_dir():
    from levyinfer.inputs.jobs.job import DataSpec, read_series
else:  # release 0.2
    from levyinfer.jobs.job import DataSpec, read_series

def peak():
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) / 1024

spec, before, seconds, peaks = DataSpec(**json.loads(sys.argv[1])), peak(), [], []
for _ in range(3):
    began = time.process_time()
    rows = len(read_series(spec, Path(spec.path)).times)
    seconds.append(time.process_time() - began)
    peaks.append(peak() - before)
print(json.dumps([rows, min(seconds), peaks[0]]))
"""


def _files(rows: int) -> dict[str, tuple[dict[str, Any], dict[str, str]]]:
    """The columns of each file, and its keys of [data]."""
    prices = (100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, rows).cumsum())).round(3)
    minutes = pd.date_range("2020-01-01", periods=rows, freq="min")
    trades, sides = 1_600_000_000 + np.arange(rows) // 3, np.where(prices % 2 < 1, "buy", "sell")
    others = dict.fromkeys(["Open", "High", "Low"], prices)
    parts = {part: getattr(minutes, part) for part in ("year", "month", "day", "hour", "minute")}
    return {
        "Numbers": ({"t": np.arange(rows), "z": prices}, {"time": "t"}),
        "ISO times, five columns": ({"Date": minutes, **others, "z": prices}, {"time": "Date"}),
        "Day-first times": ({"Date": minutes.strftime("%d/%m/%Y %H:%M"), "z": prices}, {}),
        "Unix times": ({"unix": 1_600_000_000 + 60 * np.arange(rows), "z": prices}, {}),
        "Trades that share seconds": ({"time": trades, "side": sides, "z": prices, "note": ""}, {}),
        "Time in five columns": (parts | {"z": prices}, {}),
    }


def _measure(checkout: Path, keys: dict[str, str], rows: int) -> tuple[float, float]:
    command = [sys.executable, "-c", _READER, json.dumps(keys)]
    output = subprocess.run(command, cwd=checkout, check=True, stdout=subprocess.PIPE).stdout
    read, seconds, mebibytes = json.loads(output)
    assert read == rows
    return seconds, mebibytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--against", type=Path, help="another checkout, to compare with")
    options = parser.parse_args()
    here, rows = Path(__file__).parents[1], options.rows
    print("| File | Seconds | MiB | Time over a quarter's | Memory over a quarter's |", end="")
    print(" Time over the other's | Memory over the other's |" if options.against else "")
    with tempfile.TemporaryDirectory() as folder:
        whole, quarter = f"{folder}/whole.csv", f"{folder}/quarter.csv"
        for name, (columns, keys) in _files(rows).items():
            frame, keys = pd.DataFrame(columns), keys | {"column": "z", "path": whole}
            frame.to_csv(whole, index=False)
            frame[: rows // 4].to_csv(quarter, index=False)
            seconds, mebibytes = _measure(here, keys, rows)
            others = [_measure(here, keys | {"path": quarter}, rows // 4)]
            others += [_measure(options.against, keys, rows)] if options.against else []
            ratios = "".join(f" {seconds / s:.2f} × | {mebibytes / m:.2f} × |" for s, m in others)
            print(f"| {name} | {seconds:.1f} | {mebibytes:.0f} |{ratios}", flush=True)


if __name__ == "__main__":
    main()
