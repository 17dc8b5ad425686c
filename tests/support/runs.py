"""Whole runs for tests. The helpers that the benchmarks share come in by this door."""

from pathlib import Path

import levyinfer as li
from benchmarks.support import serial
from benchmarks.support.rig import kill, rigged, run_under_fire
from benchmarks.support.runs import (
    CASE,
    CHEAP,
    arguments,
    assert_finished,
    assert_same_bits,
    kept_rounds,
    plan,
    undisturbed,
)
from tests.support.cases import job

__all__ = [
    "CASE",
    "CHEAP",
    "arguments",
    "assert_finished",
    "assert_same_bits",
    "contents",
    "kept_rounds",
    "kill",
    "plan",
    "records",
    "rigged",
    "run",
    "run_under_fire",
    "serial",
    "undisturbed",
]


def run(store, client=None, **options):
    return li.infer(job(CASE), store=store, client=client, progress=False, **CHEAP | options)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def records(store, group):
    """How many segments the journal of `chain` or `corrections` holds."""
    return len(list(Path(store, group, "journal", "records").glob("c.*.0")))
