"""Probes are filters at unbounded points. Those of one batch share their random numbers."""

import math
from typing import NamedTuple

import numpy as np

from levyinfer._typing import Array
from levyinfer.filtering.design import Design
from levyinfer.tuning.rounds import FINE_LOG, Rounds

FINDING, FITTING = "finding the posterior", "fitting the surrogate"
BATCH = 16  # filters that share their random numbers; each batch has its own slight tilt


class Probes(NamedTuple):
    points: Array
    log_priors: Array
    log_likelihoods: Array
    batches: Array

    @property
    def log_posteriors(self) -> Array:
        return self.log_priors + self.log_likelihoods

    def chosen(self, which: Array | slice) -> "Probes":
        return Probes(*(part[which] for part in self))

    def joined(self, later: "Probes") -> "Probes":
        later = later._replace(batches=later.batches + self.batches.max(initial=-1) + 1)
        return Probes(*map(np.concatenate, zip(self, later, strict=True)))


def probe(
    rounds: Rounds, purpose: str, design: Design, level: int, points: Array, batch: int = BATCH
) -> tuple[Probes, Array]:
    """Run one round, with a filter at each possible point. Also return the job's rows."""
    prior = rounds.problem.prior
    pairs = [prior.constrain(u) for u in points]
    log_priors = np.array([prior.log_density(theta) + log_slope for theta, log_slope in pairs])
    possible, thetas = log_priors > -math.inf, np.array([theta for theta, _ in pairs])
    job = rounds.filters(design, level, thetas[possible], batch=batch)
    [[rows]] = rounds.run(purpose, [job])
    log_likelihoods = np.full(len(points), -math.inf)
    log_likelihoods[possible] = rows[:, FINE_LOG]
    batches = np.maximum(np.cumsum(possible) - 1, 0) // batch
    return Probes(points, log_priors, log_likelihoods, batches), rows
