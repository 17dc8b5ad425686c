"""What a run has found wrong with its plan, for the pilot to mend."""

from enum import Enum
from typing import NamedTuple

from levyinfer.base.aliases import Array
from levyinfer.inference.sampling.settings import Plan


class Cause(Enum):
    """Each cause has the words in which a run tells of it, and of its remedy."""

    REGION = "the draws showed mass that the search had missed", "a closer search"
    NOISE = "the filter proved too noisy", "more particles"
    BASE = "the base level proved too coarse", "a finer one"
    TOP = "the top level proved too low", "more levels"


class Setback(NamedTuple):
    """A run gives up its `plan` after so many iterations of each chain."""

    plan: Plan
    iterations: int
    cause: Cause  # Only more filters can tell NOISE from REGION, so the pilot does that.
    thetas: Array  # the heaviest draws, and their log importance weights
    log_weights: Array
    more_levels: int = 0

    def note(self) -> str:
        finding, remedy = self.cause.value
        draws = f"{self.iterations:,} iterations"
        if self.plan.setbacks:
            draws += f" of plan {self.plan.setbacks + 1}"
        return f"After {draws} {finding}, so the run began again with {remedy}."
