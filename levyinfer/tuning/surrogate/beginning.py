"""Where the search for the posterior begins."""

import math

import numpy as np

from levyinfer.checks.lost_paths import example_of_loss
from levyinfer.errors import RunError
from levyinfer.filtering.design import Design
from levyinfer.model.unbounded import thetas_of
from levyinfer.sampling.mixture import Mixture
from levyinfer.tuning.rounds import STOPPED_AT, Rounds
from levyinfer.tuning.state import State
from levyinfer.tuning.surrogate.likelihood import quadratic_terms
from levyinfer.tuning.surrogate.probes import FINDING, probe

_SEARCHES = ((1, 1), (4, 4), (8, 32))  # more draws and more particles, while all die


def begin(rounds: Rounds, design: Design, level: int, chain: int) -> State:
    """The search begins around the user's start, or the best of many draws from the prior."""
    prior, given = rounds.problem.prior, rounds.settings.start
    size = 24 + 2 * quadratic_terms(len(prior.names))
    scattered = prior.scatter(rounds.stream().generator(), 8 * size)
    low, high = np.quantile(scattered, [0.25, 0.75], axis=0)
    widths, notes = np.where(high > low, high - low, 1.0) / 1.35, []
    if given:
        u = prior.unconstrain(
            prior.vector(given[chain % len(given)] if isinstance(given, list) else given, "start")
        )
        found, _ = probe(rounds, FINDING, design, level, np.array([u] * 4), batch=1)
        if found.log_posteriors.max() > -math.inf:
            near = Mixture.normal(u, np.diag(np.minimum(widths, 1.0)) / 10)
            return State(near, u[None], widths, design, level)
        notes.append("Every particle died at the given start, so another was searched for.")
    reached: list[int] = []
    for draws, factor in _SEARCHES:
        more = design.with_particles(max(design.particles, min(design.particles * factor, 2**15)))
        points = scattered[: draws * size]
        found, rows = probe(rounds, FINDING, more, level, points, batch=1)
        reached += rows[:, STOPPED_AT].astype(int).tolist()
        if alive := np.count_nonzero(found.log_posteriors > -math.inf):
            best = points[np.argsort(-found.log_posteriors)[: min(alive, size // 6)]]
            # Halfway to the best point, so that a few stragglers do not set the centre.
            spread = np.sqrt((np.var(best, axis=0) + np.minimum(widths, 3.0) ** 2 / 4) / 2)
            law = Mixture.normal((best[0] + np.median(best, axis=0)) / 2, np.diag(spread))
            kept = design if rounds.settings.particles else more
            return State(law, best[:1], widths, kept, level, notes=tuple(notes))
    row, series = max(reached), rounds.problem.series
    lost = example_of_loss(rounds.problem, list(thetas_of(prior, points)), level, rounds.stream())
    raise RunError(
        f"Every particle died for each of {len(reached)} draws from the prior; none got past time "
        f"{series.times[row]:g} ({series.place(row)}). Check that observation, the initial state "
        "and the prior, use an observation density with heavier tails, or give a `start`."
        + f" Paths are lost too: {lost}"
        * bool(lost)
    )
