"""All that only the stores of formats 1 to 3 need. They are read, and never written.

A finished one is read from its groups. An unfinished one is reduced from its records, and for that
alone its plan is read as one of today's.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from levyinfer.base.findings import Finding
from levyinfer.inference.outputs.shapes import split
from levyinfer.inference.sampling.corrections import uncorrected_rows
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.sampling.segments import Segment, Span
from levyinfer.inference.sampling.settings import Plan
from levyinfer.storage.hierarchy import Group, Hierarchy

# The variables that label a dimension, which these formats do not mark.
LABELS = {"step", "future_time", "column_label", "row", "date", "unit_of_row"}


def upgraded_root(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return the root's attributes in today's layout, without the plans."""
    if review := attributes.get("review"):
        causes = [Finding("misfit", text) for text in review["causes"]]
        review = review | {"warnings": causes + review["warnings"]}
    return attributes | {"review": review, "plan": None, "pilots": {}}


def listed_nodes(store: Hierarchy) -> dict[str, Any]:
    """Return the root's consolidated metadata by path, which only a finished store has."""
    return (store.root().get("consolidated_metadata") or {}).get("metadata", {})


def whole_group(store: Hierarchy, name: str) -> Group | None:
    """Read a group that is as the root lists it. The inputs are written before that list."""
    attributes = store.group_attributes(name)
    if attributes is None:
        return None
    if name in ("data", "prior"):
        arrays = {key: store.open_array(f"{name}/{key}") for key in store.names(name)}
        layout = {
            key: one.metadata.dimension_names for key, one in arrays.items() if one is not None
        }
    else:
        nodes = listed_nodes(store)
        if nodes.get(name, {}).get("attributes") != attributes:
            return None
        members = {
            path.removeprefix(f"{name}/"): node
            for path, node in nodes.items()
            if path.rpartition("/")[0] == name and node["node_type"] == "array"
        }
        for key, node in members.items():
            array = store.open_array(f"{name}/{key}")
            if array is None or list(array.shape) != node["shape"]:
                return None
        layout = {key: node.get("dimension_names") for key, node in members.items()}
    variables = store.read_variables(name, attributes.pop("variables", layout))
    return None if variables is None else Group(variables, attributes)


def upgraded_records(
    plan: Plan, span: Span, states: Segment, corrections: Segment | None
) -> tuple[Segment, Segment | None]:
    """Give a chain's record and its corrections the layout of format 3, which is still today's."""
    if plan.proposal.components[0]:
        return states, corrections
    # Formats 1 and 2 end a record with a Student proposal, of which only the last number is read.
    size = len(plan.parameters)
    proposal = np.append(np.zeros(Proposal.flat_size(plan) - 1), states.sampler[-1])
    before = states.sampler[: -(1 + size + 2 * size**2)]
    if not states.sums.size:
        return replace(states, sampler=np.append(before, proposal)), corrections
    # Format 1 keeps no importance weights, and has the base level's path statistics in the chain.
    held = before[: 4 + 2 * size + plan.dimension]
    weights = np.full(states.end - span.first, math.nan)
    states = replace(states, sampler=np.concatenate([held, weights, proposal]))
    if not plan.levels.probabilities:  # plain PMMH wrote no corrections
        rows, counts = uncorrected_rows(plan, len(states.rows)), np.zeros_like(states.counts)
        return states, Segment(states.end, 0, rows, states.sums, counts)
    if corrections is None:
        return states, None
    sums = corrections.sums.copy()
    if "survivors" in plan.shapes:  # which are the base filter's, though its pairs counted theirs
        for block in sums:
            split(plan.shapes, block)["survivors"][:] = 0
    return states, replace(corrections, sums=states.sums + sums)
