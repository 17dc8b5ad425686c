"""Lowering the variance of the filter's log-likelihood: which devices, and how many particles."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import BY_ROW, LATTICE, LOOK_AHEAD, SIZES, STEERING, Design
from levyinfer.tuning.rounds import FINE_LOG, Rounds

_REPEATS = 4  # filters at each value of the parameters
DEAD = 18.0  # the variance that stands for a filter that dies while others live
# What dropping a device must multiply variance times cost by, for it to be kept. Measurements err
# by a quarter. What was learned gets no benefit of that doubt, as it suits only some parameters.
_KEPT_ABOVE = {LATTICE: 0.7, BY_ROW: 0.8, LOOK_AHEAD: 1.2, STEERING: 1.2}
_USUAL_RATE, _RATE_SD, _LOG_VARIANCE_SD = 1.2, 0.25, 0.4  # for the power law in the particles

Cost = Callable[[Design], float]


def variances(
    rounds: Rounds, purpose: str, designs: Sequence[Design], level: int, thetas: Array
) -> list[float]:
    """Of each design's log-likelihood, averaged over the parameters."""
    repeated = np.repeat(thetas, _REPEATS, axis=0)
    results = rounds.run(purpose, [rounds.filters(one, level, repeated) for one in designs])
    return [_variance(rows[:, FINE_LOG].reshape(-1, _REPEATS)) for (rows,) in results]


def _variance(logs: Array) -> float:
    with np.errstate(invalid="ignore", over="ignore"):
        each = np.nan_to_num(logs.var(1, ddof=1), nan=DEAD, posinf=DEAD)
    return max(float(np.minimum(each, 1e4).mean()), 1e-12)


def choose_devices(
    rounds: Rounds, design: Design, level: int, thetas: Array, cost: Cost
) -> tuple[Design, float, dict[str, float]]:
    """The design with what pays, its variance, and what each device gains."""
    rivals = {device: design.without(device) for device in design.devices}
    designs = [design, *rivals.values()]
    whole, *others = variances(rounds, "measuring the filter's devices", designs, level, thetas)
    noises = dict(zip(rivals, others, strict=True))
    gains = {one: noises[one] * cost(rivals[one]) / (whole * cost(design)) for one in rivals}
    idle = sorted((one for one in gains if gains[one] < _KEPT_ABOVE[one]), key=gains.__getitem__)
    if not idle or whole > 100:  # where all designs are hopeless, the order of them is chance
        return design, whole, gains
    # Two devices may each stand in for the other, so only the least useful one is sure to go.
    kept = rivals[idle[0]]
    if LOOK_AHEAD in idle and idle[0] == LATTICE:
        kept = kept.without(LOOK_AHEAD)
    if gains.get(STEERING, 1) < 1:
        kept = kept.without(STEERING)
    return kept, noises[idle[0]], gains


def choose_particles(
    rounds: Rounds,
    design: Design,
    level: int,
    thetas: Array,
    badness: Callable[[Design, float], float],
    most: int,
    noise: float | None = None,
) -> tuple[Design, float, float]:
    """The design that is least bad for its variance, that variance, and the rate at which it falls.

    `noise` is the variance of `design` as it is, if that is known.
    """
    ladder = [int(size) for size in SIZES[1:] if size <= most] or [max(most, 1)]
    seen = [] if noise is None else [(design.particles, noise)]
    for _ in range(6):
        if not seen or seen[-1][0] != design.particles:
            (noise,) = variances(rounds, "choosing the particles", [design], level, thetas)
            seen.append((design.particles, noise))
        now, (expected, rate) = design.particles, _power_law(seen)
        if rounds.settings.particles:
            return design, seen[-1][1], rate
        near = [design.with_particles(n) for n in ladder if n <= 4 * now] or [design]
        design = min(near, key=lambda one: badness(one, expected(one.particles)))
        if 0.5 <= design.particles / now <= 2:
            break
    return design, expected(design.particles), rate


def _power_law(seen: Sequence[tuple[int, float]]) -> tuple[Callable[[int], float], float]:
    """Through the last measurement, at a rate that all of them and the usual one have a say in."""
    sizes, logs = np.log(seen).T
    sizes -= sizes.mean()
    firmness = (_LOG_VARIANCE_SD / _RATE_SD) ** 2
    rate = float(
        np.clip((firmness * _USUAL_RATE - sizes @ logs) / (firmness + sizes @ sizes), 0.8, 2)
    )
    particles, variance = seen[-1]
    return lambda size: variance * math.pow(particles / size, rate), rate
