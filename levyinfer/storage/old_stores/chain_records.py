"""A chain of format 1 read the held states' path statistics itself, and kept them in its records.

Today the corrections hold those. Each record's digest links it to the next, so an old record is
never rewritten. Its statistics are moved to its corrections whenever it is read.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from levyinfer.outputs.shapes import size_of, split
from levyinfer.sampling.corrections import uncorrected_rows
from levyinfer.sampling.segments import BLOCKS, Segment
from levyinfer.sampling.settings import Plan


def upgraded_corrections(plan: Plan, states: Segment, stored: Segment | None) -> Segment | None:
    """Return the corrections of `states` as they are today, or None if they are still to come."""
    if plan.controlled or not states.sums.size:
        return stored
    if not plan.levels.probabilities:  # plain PMMH wrote none
        rows, counts = uncorrected_rows(plan, len(states.rows)), np.zeros_like(states.counts)
        return Segment(states.end, states.digest, rows, states.sums, counts)
    if stored is None:
        return None
    sums = stored.sums.copy()
    if "survivors" in plan.shapes:  # which are the base filter's, though its pairs counted theirs
        for block in sums:
            split(plan.shapes, block)["survivors"][:] = 0
    return replace(stored, sums=states.sums + sums)


def further_words(plan: Plan) -> int:
    """Return the room in a chain's record for its own statistics, and for the held state's."""
    return 0 if plan.evidence else (BLOCKS + 1) * size_of(plan.shapes)


def own_groups(plan: Plan, groups: dict[str, Any]) -> dict[str, Any]:
    """A result has the groups that its store has, and neither older format has `sample`."""
    return {name: one for name, one in groups.items() if name != "sample" or plan.has_surrogate}
