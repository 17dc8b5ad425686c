"""Choosing a filter's particles, by the power law at which its variance falls with them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import SIZES, Design
from levyinfer.tuning.devices.noise import variances
from levyinfer.tuning.rounds import Rounds

_USUAL_RATES = 1.0, 1.4  # of the power, for independent draws and on a lattice
# It is known to this standard deviation beforehand, and a measured log-variance to this.
_RATE_SD, _LOG_VARIANCE_SD = 0.25, 0.4
_MOST_MEASUREMENTS = 6
_QUIET = 0.1  # a variance so small that a wrong guess of it costs less than measuring it


def choose_particles(
    rounds: Rounds,
    design: Design,
    level: int,
    thetas: Array,
    badness: Callable[[Design, float], float],
    most: int,
    variance: float | None = None,
    reach: float = 2.0,
) -> tuple[Design, float, float]:
    """Return the design that is least bad for its variance, that variance, and the power.

    `variance` is that of `design` as it is, if that is known. The power law is trusted for up to
    `reach` times the particles that were last measured.
    """
    ladder = [int(size) for size in SIZES[1:] if size <= most] or [max(most, 1)]
    seen = [] if variance is None else [(design.particles, variance)]
    for _ in range(_MOST_MEASUREMENTS):
        if not seen or seen[-1][0] != design.particles:
            (variance,) = variances(rounds, "choosing the particles", [design], level, thetas)
            seen.append((design.particles, variance))
        now, (expected, rate) = design.particles, _power_law(seen, design.lattice)
        if rounds.settings.particles:
            return design, seen[-1][1], rate
        near = [design.with_particles(n) for n in ladder if n <= 2 * reach * now] or [design]
        design = min(near, key=lambda one: badness(one, expected(one.particles)))
        more = design.particles / now
        if more >= 0.5 and (more <= reach or expected(design.particles) < _QUIET):
            break
    return design, expected(design.particles), rate


def _power_law(
    seen: Sequence[tuple[int, float]], lattice: bool
) -> tuple[Callable[[int], float], float]:
    """Fit a law through the last measurement. All of them have a say in its power."""
    sizes, logs = np.log(seen).T
    sizes -= sizes.mean()
    firmness = (_LOG_VARIANCE_SD / _RATE_SD) ** 2
    rate = float(
        np.clip(
            (firmness * _USUAL_RATES[lattice] - sizes @ logs) / (firmness + sizes @ sizes), 0.8, 2
        )
    )
    particles, variance = seen[-1]
    return lambda size: variance * math.pow(particles / size, rate), rate
