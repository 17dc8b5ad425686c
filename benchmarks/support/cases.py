"""The cases with exact answers, and ways to run them."""

import json
import resource
import subprocess
import sys
from functools import cache
from pathlib import Path

from levyinfer.inputs.jobs.job import load_job
from levyinfer.model.problem import Problem

CASES = Path(__file__).parents[2] / "cases"
ANSWERS = json.loads((CASES / "answers.json").read_text())
_LONG_CASES = {"sp500-long", "sp500-funnel", "heston-long", "bates-1987", "bates-oil-early"}
_OWN_TESTS = {"tbill-exact", "vix-exact", "births"}  # whose answers lack the others' keys
SHORT_CASES = [case for case in ANSWERS if case not in _LONG_CASES | _OWN_TESTS]
COMMAND = [sys.executable, "-m", "levyinfer"]


def job(case):
    return CASES / f"{case}.toml"


@cache
def problem(case):
    loaded = load_job(job(case))
    return Problem(loaded.model, loaded.series())


def children_cpu():
    """The CPU seconds of all the commands that have ended, with their workers'."""
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def levyinfer(*arguments, **options):
    """Run the command line in a process of its own."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
