"""A finished run's draws become a population, once each of their filters has its ends.

A filter whose ends were not kept runs again from its seed. Another release or processor may then
give another estimate. That is as good a one where the chain's holding times weigh the states, as
ξ takes any unbiased estimate for its numerator. An importance weight cannot be mended so.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.series import Series
from levyinfer.inference.estimates.draws import Draws
from levyinfer.inference.estimates.weighing import RunTerms, weigh
from levyinfer.inference.filtering.window import Window
from levyinfer.inference.outputs.shapes import Outputs
from levyinfer.inference.rolling.keeping import Keeper, Kept
from levyinfer.inference.rolling.population import BATCHES, Clouds, SignedPopulation
from levyinfer.inference.sampling.base_filter import BaseFilter
from levyinfer.inference.sampling.corrections import Corrector
from levyinfer.inference.sampling.estimator import BASE, FINE
from levyinfer.inference.sampling.segments import ITERATION
from levyinfer.inference.sampling.settings import Plan
from levyinfer.inference.tuning.cost import filter_cost
from levyinfer.inference.tuning.rounds import Pause
from levyinfer.model.problem import Problem

# No living draw's weight rounds to zero, so each goes on to watch its part of the prior.
_LIGHTEST = 1e-200


class Needed(NamedTuple):
    """A run's estimate rests on this filter, which is a pair if its level is above the base."""

    chain: int
    label: int
    theta: Array
    level: int


def needed_filters(chains: Sequence[Draws]) -> list[Needed]:
    terms, base = weigh(chains), chains[0].plan.levels.base
    pairs = [(row, terms.level[row]) for row in np.flatnonzero(terms.level > base)]
    singles = [(row, base) for row in np.flatnonzero(terms.has_filter)]
    return [
        Needed(int(terms.chain[row]), int(terms.label[row]), terms.theta[row], int(level))
        for row, level in pairs + singles
    ]


@dataclass(frozen=True, eq=False)
class Refiltering:
    """The job that runs some of a run's filters again, and returns each one's `Kept`, flat."""

    plan: Plan
    series: Series  # that the run was fitted to
    filters: list[Needed]

    def run(self, problem: Problem, pause: Pause) -> list[Array]:
        levels = self.plan.levels.model_copy(update={"paths_from": None})
        plan = self.plan.model_copy(update={"levels": levels})
        earlier = Window(problem, self.series, self.series.median_gap)
        keeper = Keeper()
        found = []
        source, bare = BaseFilter(earlier, plan, keeper.add), Outputs({})
        correctors = {
            c: Corrector(earlier, plan, c, keeper.add, bare)
            for c in {one.chain for one in self.filters}
        }
        for chain, label, theta, level in self.filters:
            pause()
            if level > plan.levels.base:
                correctors[chain].pair(theta.copy(), level, label)
            else:
                source.run(theta.copy(), *correctors[chain].seed_of(label))
            found.append(keeper.take())
        return found

    def cost(self, problem: Problem) -> float:
        base, design = self.plan.levels.base, self.plan.design
        levels, counts = np.unique([one.level for one in self.filters], return_counts=True)
        costs = [
            filter_cost(problem, self.filters[0].theta, k, design, 1 + (k > base)) for k in levels
        ]
        return float(counts @ costs)


def refiltering_jobs(plan: Plan, series: Series, filters: list[Needed]) -> list[Refiltering]:
    """Their results, one job's after another's, are in the order of the `filters`."""
    parts = np.array_split(np.arange(len(filters)), BATCHES)
    return [Refiltering(plan, series, [filters[k] for k in part]) for part in parts if len(part)]


Found = Mapping[tuple[int, int, int], Kept]  # by chain, label and members; none for a dead filter


def population_of(chains: Sequence[Draws], found: Found) -> SignedPopulation | None:
    """Return None if importance weights rest on filters whose second run differed."""
    terms = weigh([_with_filters_at_hand(chain, k, found) for k, chain in enumerate(chains)])
    clouds, fitted = [], terms.filters.copy()
    for chain, label in zip(terms.chain.tolist(), terms.label.tolist(), strict=True):
        both = (found.get((chain, label, members)) for members in (1, 2))
        clouds.append(Clouds(*(kept.ends if kept else None for kept in both)))
    if terms.is_controlled:
        if not _are_the_same_filters(terms, clouds):
            return None
        fitted[BASE] = np.where(terms.has_filter, np.fmax(fitted[BASE], _LIGHTEST), 0.0)
    return SignedPopulation(
        replace(terms, filters=fitted), terms.level, np.zeros(fitted.shape), clouds
    )


def _with_filters_at_hand(chain: Draws, number: int, found: Found) -> Draws:
    logs = np.full(chain.log_likelihoods.shape, -math.inf)
    for k, label in enumerate(chain.states[:, ITERATION].astype(int).tolist()):
        for members, place in (1, slice(BASE, FINE)), (2, slice(FINE, None)):
            if kept := found.get((number, label, members)):
                logs[k, place] = kept.logs
    return replace(chain, log_likelihoods=logs)


def _are_the_same_filters(terms: RunTerms, clouds: list[Clouds]) -> bool:
    """Say whether each base filter ended at the mean that the run recorded for it."""
    recorded = terms.draws.proposed[terms.has_filter[terms.drawn], -terms.draws.plan.dimension :]
    filters = (clouds[row].base for row in np.flatnonzero(terms.has_filter))
    return all(
        ends and np.allclose(ends.last_means[0], mean, 1e-6, 1e-9 * abs(ends.states).max())
        for ends, mean in zip(filters, recorded, strict=True)
    )
