"""The client's loop: it has filters run ahead of the chains, and their segments corrected."""

import heapq
import time
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np

from levyinfer.errors import RunError
from levyinfer.inference.outputs.shapes import size_of
from levyinfer.inference.sampling.assembly import Assembly
from levyinfer.inference.sampling.candidates import Ahead, Candidates
from levyinfer.inference.sampling.corrections import levels_of, readings_of
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.sampling.segments import HOLD, ITERATION, Span
from levyinfer.inference.tuning.setback import Setback
from levyinfer.pipeline.scheduling.batches import (
    batches,
    correction_costs,
    last_size,
    longest_correction,
    task_size,
)
from levyinfer.pipeline.scheduling.horizon import Horizon
from levyinfer.pipeline.scheduling.tasks import Task, Tasks
from levyinfer.report.progress import Progress
from levyinfer.storage.manifest import Goal
from levyinfer.workers import run_tasks
from levyinfer.workers.run_tasks import Run

_CHAIN_PRIORITY = 2e12
_SPANS_AHEAD = 8  # at least, for which filters run ahead of a chain; their results take memory
# A network file system may take a minute to show here what a worker has written.
_PAUSES_SECONDS = (0, 0, 1, 2, 4, 8, 16, 32, 64)


@dataclass
class _ChainProgress:
    """What the client knows of one chain."""

    number: int
    seen: int = 0  # segments
    link: int = 0  # of the last segment seen
    digest: int = 0
    reached: int = 0  # iterations
    running: bool = False
    fruitless: int = 0  # tasks that have ended since a segment was last seen
    idle_until: float = 0.0
    asked: int = 0  # segments whose filters have been asked for
    awaited: dict[int, int] = field(default_factory=dict)  # by segment: filters still to come
    filtered: dict[int, Ahead] = field(default_factory=dict)  # and those that came

    @property
    def ahead(self) -> int:
        """The number of filters beyond `reached` that have come, without the burn-in's."""
        return sum(iteration >= 0 for one in self.filtered.values() for iteration in one.filtered)


class Dispatcher:
    def __init__(
        self, run: Run, goal: Goal, batch: int | None, tasks: Tasks, progress: Progress
    ) -> None:
        self._run, self._goal, self._batch = run, goal, batch
        self._tasks, self._progress = tasks, progress
        self._plan, self._journals = run.plan, run.journals()
        self._horizon = Horizon(self._plan, goal, run.settings)
        self._spans = self._horizon.spans
        self._proposal = Proposal.of(self._plan)
        self._chains = [_ChainProgress(number) for number in range(goal.chains)]
        self._waiting: list[tuple[float, int, Iterator[Task]]] = []  # a heap, by urgency
        self._arrivals, self._corrected = count(), 0

    def follow(self) -> int | Setback:
        """Run the chains, and return the iterations at which they stop, or why they give up."""
        for chain in self._chains:
            self._look_at(chain)
        while not (ending := self._horizon.stop()):
            for chain in self._chains:
                self._look_at(chain, again=False)
                self._run_ahead(chain)
                self._keep_running(chain)
            while self._waiting and self._tasks.have_room:
                if task := next(self._waiting[0][2], None):
                    self._tasks.submit(task)
                else:
                    heapq.heappop(self._waiting)
            reached = min(chain.reached for chain in self._chains)
            if self._tasks.spare_threads and reached >= self._horizon.iterations:
                self._horizon.look_beyond()
            self._show_progress()
            self._tasks.wait(0.25)
        self._tasks.cancel_all()
        return ending

    def _queue(self, priority: float, tasks: Iterator[Task]) -> None:
        heapq.heappush(self._waiting, (-priority, next(self._arrivals), tasks))

    def _priority(self, span: Span, cost: float = 0.0) -> float:
        """A task's priority is minus the iteration by which it should begin.

        Its span then needs `cost` operations in a row, while the rest of the cluster moves on.
        """
        shared = self._tasks.threads / (len(self._chains) * self._plan.iteration_cost)
        return cost * shared - span.end

    def _filter_priority(self, span: Span) -> float:
        """Only the chain shows which corrections are long, and it waits for these."""
        return self._priority(
            span, self._task_size + longest_correction(self._plan, self._horizon.iterations)
        )

    def _show_progress(self) -> None:
        total, final = self._horizon.iterations * len(self._chains), self._goal.precision is None
        reached = sum(chain.reached for chain in self._chains)
        if self._plan.proposal.independent_share == 1:  # so the filters are nearly all of the work
            reached += sum(chain.ahead for chain in self._chains)
        self._progress.advance("Chain", min(reached, total), total, final)
        if self._plan.levels.probabilities:
            self._progress.advance("Corrections", self._corrected, total, final)

    @property
    def _task_size(self) -> float:
        work = self._horizon.iterations * len(self._chains) * self._plan.iteration_cost
        return task_size(work, self._tasks.threads)

    def _look_at(self, chain: _ChainProgress, again: bool = True) -> None:
        """Take in the store's segments: all of them if `again`, else those not yet sought."""
        while chain.reached < self._horizon.iterations and (again or chain.asked <= chain.seen):
            span = self._spans[chain.seen]
            segment = self._journals.states(chain.number, span, chain.digest)
            if segment is None:
                return
            chain.awaited.pop(span.number, None)
            chain.filtered.pop(span.number, None)
            chain.seen, chain.reached, chain.fruitless = chain.seen + 1, span.end, 0
            chain.link, chain.digest = segment.link, segment.digest
            if stored := self._journals.corrections_of(chain.number, span, segment):
                self._corrected += span.end - span.first
                self._horizon.finish(chain.number, span, segment, stored)
            else:
                self._queue(self._priority(span), self._correction_tasks(chain, span, segment.link))

    def _run_ahead(self, chain: _ChainProgress) -> None:
        furthest = chain.seen + max(_SPANS_AHEAD, 2 * self._tasks.threads // len(self._chains))
        chain.asked = max(chain.asked, chain.seen)
        for span in self._spans[chain.asked : furthest]:
            if span.end > self._horizon.iterations:
                break
            drawn = Candidates(self._plan, self._proposal, chain.number, span).drawn
            chain.asked, chain.awaited[span.number] = span.number + 1, len(drawn)
            chain.filtered[span.number] = Ahead()
            filters = self._filter_tasks(chain, span, drawn)
            self._queue(self._filter_priority(span), filters)

    def _filter_tasks(self, chain: _ChainProgress, span: Span, drawn: list[int]) -> Iterator[Task]:
        def keep(future: Future) -> None:
            if span.number in chain.filtered:
                chain.filtered[span.number].merge(future.result())
                chain.awaited[span.number] -= len(future.result().filtered)

        cost = self._plan.base_cost
        left = cost * (self._horizon.iterations - span.first) * len(self._chains)
        size = min(self._task_size, last_size(left, self._tasks.threads))
        priority = self._filter_priority(span)
        for batch in batches(np.full(len(drawn), cost), size):
            yield Task(
                f"A filter for chain {chain.number} at iteration {max(drawn[batch.start], 0)}",
                run_tasks.candidates,
                (self._run, chain.number, span, drawn[batch]),
                keep,
                priority,
            )

    def _keep_running(self, chain: _ChainProgress) -> None:
        """A chain's task is sent with all that it needs, so it never waits for another."""
        if (
            chain.running
            or chain.reached >= self._horizon.iterations
            or time.monotonic() < chain.idle_until
        ):
            return
        ready = chain.seen
        while chain.awaited.get(ready) == 0:
            ready += 1
        if ready == chain.seen:
            return
        reach = self._spans[ready - 1].end
        given = {number: chain.filtered[number] for number in range(chain.seen, ready)}

        def ended(_: Future) -> None:
            chain.running, chain.fruitless = False, chain.fruitless + 1
            self._look_at(chain)
            if chain.reached >= reach:
                chain.fruitless = 0
            elif chain.fruitless == len(_PAUSES_SECONDS):
                raise self._unreadable(chain)
            chain.idle_until = time.monotonic() + _PAUSES_SECONDS[chain.fruitless]

        chain.running = True
        # If no worker is left for the corrections, the chain takes turns with them.
        crowded = self._tasks.threads <= len(self._chains)
        self._tasks.submit(
            Task(
                f"A segment of chain {chain.number}",
                run_tasks.chain,
                (self._run, chain.number, chain.seen, chain.link, reach, given),
                ended,
                -chain.reached - 0.5 if crowded else _CHAIN_PRIORITY,
                progressed=partial(self._look_at, chain),
            )
        )

    def _unreadable(self, chain: _ChainProgress) -> RunError:
        return RunError(
            f"The workers wrote chain {chain.number} to {self._run.store.name}, but this process "
            "cannot read it back. Use a file system that all of them share, and run the same "
            "command again, which recomputes what is damaged."
        )

    def _correction_tasks(self, chain: _ChainProgress, span: Span, link: int) -> Iterator[Task]:
        """Each result comes here at once: one that waited on its worker would die with it."""
        # Read again when its turn has come, so that a chain that is far ahead takes no memory.
        plan, segment = self._plan, self._journals.states(chain.number, span, link)
        if segment is None:
            raise self._unreadable(chain)
        states, assembly = segment.rows, Assembly()
        levels = levels_of(plan, chain.number, states)
        readings = readings_of(plan, span, segment)

        def corrected(batch: slice, future: Future) -> None:
            assembly.merge(future.result())
            self._corrected += int(states[batch, HOLD].sum())
            if len(assembly) == len(states):
                whole = assembly.segment(segment, size_of(plan.shapes))
                self._journals.corrections.write(chain.number, span.number, whole)
                self._horizon.finish(chain.number, span, segment, whole)

        costs = correction_costs(plan, levels, readings)
        parts = (
            batches(np.ones(len(states)), self._batch)
            if self._batch
            else batches(costs, self._task_size)
        )
        for batch in sorted(parts, key=lambda batch: -costs[batch].sum()):
            deepest = batch.start + int(levels[batch].argmax())
            yield Task(
                f"The correction at level {levels[deepest]} of the state that chain {chain.number} "
                f"accepted at iteration {states[deepest, ITERATION]:.0f}",
                run_tasks.corrections,
                (self._run, chain.number, span, batch.start, states[batch], readings[batch]),
                partial(corrected, batch),
                priority=self._priority(span, float(costs[batch].sum())),
                remedy="Or start a new store with a lower --max-level.",
            )
