"""The case brownian-gaps, with its exact answers after each row, which the benchmarks share."""

from benchmarks.support import exact_ou
from benchmarks.support.exact_ou import JOB, rows

__all__ = ["JOB", "exact_ou", "rows"]
