"""Finding the posterior and fitting a proposal to it. None of these iterations is kept.

The search takes the best of many prior draws. The climb is robust adaptive Metropolis (Vihola
2012). After a few rejections in a row the warm-up estimates the held likelihood afresh: that is
not exact, but a lucky estimate can then neither trap it nor shrink its steps to nothing.
"""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from levyinfer.errors import RunError
from levyinfer.kernels.layout import Array
from levyinfer.model.problem import Problem
from levyinfer.sampling.metropolis import Move, Point, Target, tuned_move
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.proposal import Proposal
from levyinfer.sampling.settings import Settings
from levyinfer.sampling.streams import Stream
from levyinfer.tuning.cost import filter_cost

_PATIENCE = 4  # rejections before the held estimate is refreshed
_WALK_ACCEPTANCE = 0.25
_MOST_CLIMBS = 24
_SEARCHES = ((1, 1), (4, 4), (8, 32))  # more draws and more particles, while all die


class WarmUp:
    def __init__(
        self, problem: Problem, settings: Settings, stream: Stream, pause: Callable[[], None]
    ) -> None:
        self._pause = pause
        self.problem, self._settings, self.stream = problem, settings, stream
        self.rng, self.indices = stream.branch(0).generator(), count()
        self._round_length = 64 * (len(problem.prior.names) + 1)
        self._scattered = problem.prior.scatter(self.rng, 512)
        low, high = np.quantile(self._scattered, [0.25, 0.75], axis=0)
        self._walk = np.diag(np.where(high > low, high - low, 1.0)) / 2
        self._refined_level: int | None = None
        self.notes: list[str] = []
        self.cost = 0.0
        self.acceptance = _WALK_ACCEPTANCE
        self.log_mass = -math.inf  # of prior times likelihood, by importance sampling
        self.target: Target
        self.point: Point
        self.visited: list[Point] = []  # since the climb last settled

    def use(self, particles: int, level: int) -> None:
        """Go on with another filter."""
        source = Filter(self.problem, particles, resampling=self._settings.resampling_scheme)
        self.target = Target(source, level, self.stream)

    def charge(self, runs: int, level: int, source: Filter) -> None:
        each = filter_cost(self.problem, self.point.theta, level, source.particles, source.members)
        self.cost += runs * each

    def _evaluate(self, u: Array) -> Point:
        self._pause()
        return self.target.evaluate(u, next(self.indices))

    def find_start(self, chain: int) -> None:
        prior, given = self.problem.prior, self._settings.start
        if given:
            values = given[chain % len(given)] if isinstance(given, list) else given
            self.point = self._evaluate(prior.unconstrain(prior.vector(values, "start")))
            if self.point.log_likelihood > -math.inf:
                return
            self.notes.append(
                "Every particle died at the given start, so another was searched for."
            )
        particles, level = self.target.filter.particles, self.target.level
        last_rows: Counter[int] = Counter()
        for draws, factor in _SEARCHES:
            self.use(particles * factor if particles * factor <= 2**15 else particles, level)
            points = []
            for u in self._scattered[: draws * self._round_length // 4]:
                points.append(self._evaluate(u))
                last_rows[self.target.filter.stopped_at] += 1
            self.point = max(points, key=self.target.log_density)
            self.charge(len(points), level, self.target.filter)
            if self.point.log_likelihood > -math.inf:
                return
        row, series = max(last_rows), self.problem.series
        raise RunError(
            f"Every particle died for each of {last_rows.total()} draws from the prior; none got "
            f"past time {series.times[row]:g} ({series.place(row)}). Check that observation, the "
            "initial state and the prior, use an observation density with heavier tails, or give "
            "a `start`."
        )

    def _step(self, move: Move, rejections: int) -> tuple[Point, float, int]:
        """Returns the proposed point, its chance of acceptance, and the rejections in a row."""
        new = self._evaluate(move.u)
        chance = self.target.acceptance(self.point, new, move.log_ratio)
        if self.rng.random() < chance:
            self.point = new
            return new, chance, 0
        if (rejections + 1) % _PATIENCE == 0:
            fresh = self._evaluate(self.point.u)
            self.point = fresh if fresh.log_likelihood > -math.inf else self.point
        return new, chance, rejections + 1

    def _adapt_round(self) -> list[Point]:
        size, points, rejections = len(self._walk), [], 0
        first = next(self.indices)
        for k in range(self._round_length):
            z = self.rng.standard_normal(size)
            step = (self._walk * z).sum(1)
            _, chance, rejections = self._step(Move(self.point.u + step, 0.0), rejections)
            gain = min(1.0, size * (k / 4 + 1) ** (-2 / 3)) * (chance - _WALK_ACCEPTANCE)
            self._walk = self._walk + (math.sqrt(1 + gain) - 1) * np.outer(step, z) / (z * z).sum()
            points.append(self.point)
        self.charge(next(self.indices) - first, self.target.level, self.target.filter)
        return points

    def climb(self) -> None:
        """Adapt in rounds, until the posterior density stops rising."""
        best, self._refined_level = -math.inf, None
        for _ in range(_MOST_CLIMBS):
            points = self._adapt_round()
            heights = np.array([self.target.log_density(point) for point in points])
            early, late = (
                np.median(heights[: len(heights) // 4]),
                np.median(heights[len(heights) // 2 :]),
            )
            self.visited = points[len(points) // 4 :]
            # A start that is already in the posterior's bulk needs only one round.
            if late - (early if best == -math.inf else best) < 1 + math.sqrt(len(self._walk)) / 2:
                return
            best = late

    def refine(self, least_rounds: int = 2) -> Proposal:
        """Try the fitted proposal and fit it again, until it describes where it leads."""
        points = np.array([point.u for point in self.visited])
        proposal = Proposal.fit(points, self._walk, 0.7)
        if self._refined_level != self.target.level:
            self.visited = []  # they came from another posterior, or from a climb
        self._refined_level = self.target.level
        for rounds in range(1, 9):
            leaps = self._try(proposal)
            points = np.array([point.u for point in self.visited])
            before, proposal = proposal, Proposal.fit(points, proposal.walk, 0.7)
            size = len(proposal.centre)
            drift = before.distance(proposal.centre - before.centre) / size
            growth = np.linalg.svd(
                np.linalg.solve(before.spread, proposal.spread), compute_uv=False
            )
            if drift > 4:  # it was still on its way
                self.visited = self.visited[-self._round_length // 2 :]
            elif rounds >= least_rounds and drift < 0.25 and growth.max() < 1.5:
                break
        return self._as_asked(replace(proposal, independent_share=0.85 if leaps else 0.1))

    def _try(self, proposal: Proposal) -> bool:
        """One round with a fixed proposal. Says whether independent draws moved further."""
        jumps: dict[bool, list[float]] = {True: [], False: []}
        chances, log_weights, rejections, first = [], [], 0, next(self.indices)
        for drawn in proposal.moves(self.rng, self._round_length):
            move, old = tuned_move(proposal, drawn, self.point), self.point.u
            new, chance, rejections = self._step(move, rejections)
            if drawn[1] is not None:
                log_weights.append(self.target.log_density(new) - drawn[1] - proposal.log_constant)
            jumps[drawn[1] is not None].append(chance * float(proposal.distance(move.u - old)))
            chances.append(chance)
            self.visited.append(self.point)
        self.charge(next(self.indices) - first, self.target.level, self.target.filter)
        self.acceptance = max(float(np.mean(chances)), 0.02)
        self.log_mass = float(np.logaddexp.reduce(log_weights)) - math.log(len(log_weights))
        return bool(np.mean(jumps[True]) > 0.5 * np.mean(jumps[False]))

    def _as_asked(self, proposal: Proposal) -> Proposal:
        scales, share = self._settings.proposal_scale, self._settings.independent_share
        if scales:
            walk = np.diag(self.problem.prior.vector(scales, "proposal_scale"))
            proposal = replace(proposal, walk=walk, independent_share=0.0)
        return proposal if share is None else replace(proposal, independent_share=share)

    def sample(self, size: int) -> list[Array]:
        """Parameters spread over where the warm-up has lately been."""
        places = np.linspace(0, len(self.visited) - 1, size).astype(int)
        return [self.visited[place].theta for place in places]

    def log_evidence(self, proposal: Proposal) -> float:
        """Laplace's rough estimate, kept below the likelihood for a prior without a constant."""
        height = np.mean([self.target.log_density(point) for point in self.visited])
        entropy = proposal.log_volume + len(proposal.centre) / 2 * math.log(math.tau * math.e)
        return float(min(height + entropy, np.median([p.log_likelihood for p in self.visited])))
