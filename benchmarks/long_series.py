"""sp500-long from the command line with no settings: its answers, its CPU time and its memory.

CPU time is that of the client and its workers, and is also given in bootstrap filters at level 3
with 2,048 particles, timed before and after. The first 503 rows show how the cost grows, and
`--alone` what one worker takes. Each finished run is kept in FOLDER, and not made again.
"""

import argparse
import json
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

import levyinfer as li
from benchmarks.support import yardstick
from benchmarks.support.cases import ANSWERS, CASES, COMMAND, job
from benchmarks.support.ledger import measured
from benchmarks.support.runs import assert_same_bits

CASE, SHORT_ROWS = "sp500-long", 503


def watched(store, *flags, case=CASE):
    """Wall and CPU seconds of a whole run, and the most megabytes of any of its processes."""
    shutil.rmtree(store, ignore_errors=True)
    began, cpu, memory = time.monotonic(), {}, 0
    command = [*COMMAND, "run", job(case), "--out", store, *flags]
    with psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as client:
        while client.poll() is None:
            with suppress(psutil.Error):
                for process in [client, *client.children(recursive=True)]:
                    cpu[process.pid] = sum(process.cpu_times()[:2])
                    memory = max(memory, process.memory_info().rss)
            time.sleep(0.2)
    assert client.returncode == 0
    return {"wall": time.monotonic() - began, "cpu": sum(cpu.values()), "megabytes": memory / 1e6}


def timed(given, name, flags):
    before = yardstick.filters(given.against, CASE, 2048, 4)[1]
    found = watched(given.folder / f"{name}.zarr", *flags)
    after = yardstick.filters(given.against, CASE, 2048, 4)[1]
    return found | {"filters": found["cpu"] / np.median([*before, *after])}


def errors(result):
    """Each exact answer's name, our estimate and its standard error."""
    answer, summary, printed = ANSWERS[CASE], result.summary, result.to_dict()
    for name, exact in answer["parameters"].items():
        found = printed["parameters"][name]
        yield (
            f"{name} (sd x{found['sd'] / exact['sd']:.2f})",
            exact["mean"],
            found["mean"],
            found["se"],
        )
    for row, exact in answer["smoothed_mean"].items():
        found = summary.isel(time=int(row) - 1, coordinate=0)
        yield f"state at row {row}", exact, found.smoothed_mean.item(), found.smoothed_se.item()
    yield "log evidence", answer["log_evidence"], *printed["log_evidence"].values()
    for name, exact in answer["next_observation"].items():
        found = printed["next_observation"]
        yield f"next {name}", exact, found[name][0], found[f"{name}_se"][0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--against", metavar="FOLDER", default=Path(__file__).parents[1])
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--alone", action="store_true")
    given = parser.parse_args()
    given.folder.mkdir(parents=True, exist_ok=True)
    records, short = {}, given.folder / "short.csv"
    lines = (CASES / "sp500-1999-2018.csv").read_text().splitlines(keepends=True)
    short.write_text("".join(lines[: SHORT_ROWS + 2]))
    workers = ["--workers", given.workers]
    runs = {"long": workers, "short": [*workers, "--data", short], "alone": ["--workers", 1]}
    for name, flags in list(runs.items())[: 2 + given.alone]:
        records[name] = measured(given.folder, name, timed, given, name, flags)
        print(name, json.dumps({key: round(value) for key, value in records[name].items()}))
    growth = records["long"]["cpu"] / records["short"]["cpu"]
    print(f"From {SHORT_ROWS} rows to all: {growth:.1f} times")
    result = li.load(given.folder / "long.zarr")
    if given.alone:
        assert_same_bits(result.tree, li.load(given.folder / "alone.zarr").tree)
        gain = records["alone"]["wall"] / records["long"]["wall"]
        print(f"{given.workers} workers are {gain:.2f} times as fast as one, with the same bits")
    print(f"\n{result}\n\n{'':24}      exact   estimate       se  error / se")
    for name, exact, value, se in errors(result):
        print(f"{name:24}{exact:11.4f}{value:11.4f}{se:9.4f}{(value - exact) / se:12.1f}")
    precision = result.summary.smoothed_se / result.summary.smoothed_sd
    print(f"Smoothed se / sd: median {precision.median():.3f}, most {precision.max():.3f}")


if __name__ == "__main__":
    main()
