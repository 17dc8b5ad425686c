"""The task of filtering at fixed parameters."""

from levyinfer.sampling.fixed_parameters import FixedFilter, Repeat
from levyinfer.workers.lifecycle import cancellation_check
from levyinfer.workers.pickled_problem import PickledProblem


def repeats(pickled: PickledProblem, fixed: FixedFilter, numbers: range) -> list[Repeat]:
    return fixed.repeats(pickled.open(), numbers, cancellation_check())
