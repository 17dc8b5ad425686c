"""The particles of a filter, row by row.

Rows have different numbers of particles, so each array is flat and a row is a block of it. To keep
no history, rows share blocks: they take turns in two, and only each unit's last row has its own.
"""

from typing import NamedTuple

from levyinfer.base.aliases import Array
from levyinfer.numerics.compiler.jit import inline, view

PREDICTION_LINES = 3
# The normal score of a lone solved column or NaN, the log-ratio that an intensity left the
# prediction, and the log-weight that the row gave the particle.
SCORE, OWN_RATIO, LOG_WEIGHT = range(PREDICTION_LINES)


class Cloud(NamedTuple):
    members: int
    coordinates: int  # of the state, and any tallies after it
    bounds: Array  # unit k has the rows bounds[k]:bounds[k + 1]
    counts: Array  # (row,): its particles
    offsets: Array  # (row,): the particles in the blocks before its own
    states: Array  # blocks of (member, coordinate, particle)
    parents: Array  # blocks of (member, particle), as are the next two
    weights: Array  # integers, with the look-ahead in them
    log_ahead: Array  # log ψ
    log_ratios: Array  # blocks of (particle,): of the model's law to the steered one
    draws: int  # whose scores are kept
    scores: Array  # blocks of (draw, particle)
    # Blocks of (member, line, particle), if they are kept: each path's state as it was drawn,
    # before any solving, and then the lines above.
    predicted: int  # lines, or else 0
    predictions: Array
    totals: Array  # (member, row): the sums of those weights
    log_means: Array  # (member, row): the row's factor of the likelihood


@inline
def states_at(cloud: Cloud, t: int) -> Array:
    start = cloud.offsets[t] * cloud.members * cloud.coordinates
    return view(cloud.states, start, (cloud.members, cloud.coordinates, cloud.counts[t]))


@inline
def predictions_at(cloud: Cloud, t: int) -> Array:
    """Return row t of the predictions, which has no members unless they are kept."""
    start, members = cloud.offsets[t] * cloud.members * cloud.predicted, cloud.members
    shape = members if cloud.predicted else 0, cloud.predicted, cloud.counts[t]
    return view(cloud.predictions, start, shape)


@inline
def block(cloud: Cloud, flat: Array, t: int) -> Array:
    """Row t of an array with a number for each member and particle."""
    return view(flat, cloud.offsets[t] * cloud.members, (cloud.members, cloud.counts[t]))


@inline
def log_ratios_at(cloud: Cloud, t: int) -> Array:
    return view(cloud.log_ratios, cloud.offsets[t], (cloud.counts[t],))


@inline
def scores_at(cloud: Cloud, t: int) -> Array:
    return view(cloud.scores, cloud.offsets[t] * cloud.draws, (cloud.draws, cloud.counts[t]))
