"""The cases with exact answers, which the benchmarks share, and a quick way to run commands."""

from click.testing import CliRunner

from benchmarks.support import hard_models
from benchmarks.support.cases import ANSWERS, CASES, COMMAND, SHORT_CASES, job, levyinfer, problem
from levyinfer.cli import main

__all__ = [
    "ANSWERS",
    "CASES",
    "COMMAND",
    "SHORT_CASES",
    "hard_models",
    "invoke",
    "job",
    "levyinfer",
    "problem",
]


def invoke(*arguments):
    """Run the command line in this process, which saves its start-up."""
    return CliRunner().invoke(main, list(map(str, arguments)))
