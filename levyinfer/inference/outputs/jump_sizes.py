"""The size above which a jump is counted, for each coordinate of the driver."""

import math
from collections.abc import Sequence

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError
from levyinfer.model.levy.large_jumps import largest_left_out, usual_size
from levyinfer.model.problem import Problem


def jump_sizes(
    problem: Problem, given: float | list[float] | None, thetas: Sequence[Array], level: int
) -> tuple[Array, list[str]]:
    """A coordinate that never jumps gets an infinite size. The notes are on jumps not seen."""
    jumping = [jumps is not None for jumps in problem.model._driver._jumps]
    if given is not None and not any(jumping):
        raise InputError("jump_size is given, but the driver never jumps. Remove it.")
    if isinstance(given, list) and len(given) != len(jumping):
        raise InputError(
            f"jump_size has {len(given)} number(s), but the driver has {len(jumping)} "
            "coordinate(s). Give one for each, or one for all."
        )
    sizes, notes = np.full(len(jumping), math.inf), []
    coordinates = problem.discretisation(np.array(_most_central(thetas))).coordinates
    for j in np.flatnonzero(jumping):
        one = coordinates[j]
        sizes[j] = (
            usual_size(one, problem.gap)
            if given is None
            else np.broadcast_to(given, len(jumping))[j]
        )
        unseen = largest_left_out(one, problem.gap * 2.0**-level)
        if sizes[j] < unseen:
            which = f" of the driver's coordinate {j}" if len(jumping) > 1 else ""
            fate = (
                "are part of the Brownian motion that stands for the small ones, so the jump "
                "chances and sums leave them out"
                if one.replaced_variance
                else f"are not simulated at level {level}, so the jump chances and sums hold only "
                "those that corrections add, with larger errors"
            )
            notes.append(f"Jumps{which} below about {unseen:.2g} {fate}. Raise jump_size.")
    return sizes, notes


def _most_central(thetas: Sequence[Array]) -> Array:
    """One of the points is taken, since their medians together may be impossible."""
    ranks = np.argsort(np.argsort(thetas, 0), 0) - (len(thetas) - 1) / 2
    return thetas[int(np.square(ranks).sum(1).argmin())]
