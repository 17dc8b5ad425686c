"""The client's loop: it sees the chains' segments in the store, and has them corrected."""

import time
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from levyinfer.errors import RunError
from levyinfer.estimates.draws import Draws
from levyinfer.kernels.layout import Array
from levyinfer.pipeline.stopping import checkpoints, iterations_needed
from levyinfer.pipeline.tasks import Task, Tasks
from levyinfer.report.progress import Progress
from levyinfer.sampling.corrections import Assembly, levels_of
from levyinfer.sampling.segments import HOLD, ITERATION, Span, spans
from levyinfer.storage.manifest import Goal
from levyinfer.workers import run_tasks
from levyinfer.workers.run_tasks import Run

_TASK_OPERATIONS = 2e8  # about 0.2 s: the scheduler handles some 500 tasks a second
_THREADS_AT_THAT_SIZE = 32
_CHAIN_PRIORITY = 2e9
_SHORTEST_TURN = 2  # segments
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
    finished: dict[int, Draws | None] = field(default_factory=dict)  # by segment
    prefix: int = 0  # segments finished without a gap


class Dispatcher:
    def __init__(
        self, run: Run, goal: Goal, batch: int | None, tasks: Tasks, progress: Progress
    ) -> None:
        self._run, self._goal, self._batch = run, goal, batch
        self._tasks, self._progress = tasks, progress
        self._plan, self._journals = run.plan, run.journals()
        self._spans = list(spans(goal.ceiling))
        self._chains = [_ChainProgress(number) for number in range(goal.chains)]
        self._checkpoints = deque(checkpoints(goal))
        # How far the chains may run. It only schedules work, and never decides where they stop.
        self._horizon = self._checkpoints[0]
        self._waiting: deque[Iterator[Task]] = deque()
        self._corrected = 0

    def follow(self) -> int:
        """Returns the iterations of each chain at which the run stops."""
        for chain in self._chains:
            self._look_at(chain)
        while not (iterations := self._stop()):
            for chain in self._chains:
                self._keep_running(chain)
            while self._waiting and self._tasks.have_room:
                if task := next(self._waiting[0], None):
                    self._tasks.submit(task)
                else:
                    self._waiting.popleft()
            self._show_progress()
            self._tasks.wait(0.25)
        self._tasks.cancel_all()
        return iterations

    def _show_progress(self) -> None:
        total, final = self._horizon * len(self._chains), self._goal.precision is None
        self._progress.advance("Chain", sum(c.reached for c in self._chains), total, final)
        if self._journals.corrected:
            self._progress.advance("Corrections", self._corrected, total, final)

    def _look_at(self, chain: _ChainProgress) -> None:
        while chain.reached < self._horizon:
            span = self._spans[chain.seen]
            segment = self._journals.states(chain.number, span, chain.digest)
            if segment is None:
                return
            chain.seen, chain.reached, chain.fruitless = chain.seen + 1, span.end, 0
            chain.link, chain.digest = segment.link, segment.digest
            if not self._journals.corrected:
                self._finish(chain, span, segment.rows, None)
            elif stored := self._journals.corrections.read(chain.number, span.number, chain.digest):
                self._corrected += span.end - span.first
                self._finish(chain, span, segment.rows, stored.rows)
            else:
                self._waiting.append(self._correction_tasks(chain, span, segment.link))

    def _keep_running(self, chain: _ChainProgress) -> None:
        if chain.running or chain.reached >= self._horizon or time.monotonic() < chain.idle_until:
            return
        reach = self._horizon
        if self._journals.corrected and self._tasks.threads <= len(self._chains):
            # No worker is left for the corrections, so the chain takes turns with them.
            if chain.prefix < chain.seen:
                return
            turn = self._spans[chain.seen : chain.seen + max(_SHORTEST_TURN, chain.seen // 4)]
            reach = min(reach, turn[-1].end)

        def ended(_: Future) -> None:
            chain.running, chain.fruitless = False, chain.fruitless + 1
            self._look_at(chain)
            if chain.reached >= reach:
                chain.fruitless = 0
            elif chain.fruitless == len(_PAUSES_SECONDS):
                raise self._unreadable(chain)
            chain.idle_until = time.monotonic() + _PAUSES_SECONDS[chain.fruitless]

        chain.running = True
        self._tasks.submit(
            Task(
                f"A segment of chain {chain.number}",
                run_tasks.chain,
                (self._run, chain.number, chain.seen, chain.link, reach),
                ended,
                _CHAIN_PRIORITY,
                progressed=partial(self._look_at, chain),
            )
        )

    def _unreadable(self, chain: _ChainProgress) -> RunError:
        return RunError(
            f"The workers wrote chain {chain.number} to {self._run.store.name}, but this process "
            "cannot read it back. Use a file system that all of them share, and run the same "
            "command again, which recomputes what is damaged."
        )

    def _batches(self, levels: Array) -> list[slice]:
        if self._batch:
            return [slice(k, k + self._batch) for k in range(0, len(levels), self._batch)]
        costs = np.array(self._plan.correction_costs)[levels - self._plan.levels.base - 1]
        size = _TASK_OPERATIONS * max(1, self._tasks.threads / _THREADS_AT_THAT_SIZE)
        # A correction that fills a task by itself gets its own, and holds up no others.
        cuts = np.diff(np.cumsum(costs) // size, prepend=0) > 0
        cuts[1:] |= costs[:-1] >= size
        starts = sorted({0, *np.flatnonzero(cuts).tolist()})
        return list(map(slice, starts, [*starts[1:], len(levels)]))

    def _correction_tasks(self, chain: _ChainProgress, span: Span, link: int) -> Iterator[Task]:
        """Each result comes here at once: one that waited on its worker would die with it."""
        # Read again when its turn has come, so that a chain that is far ahead takes no memory.
        segment = self._journals.states(chain.number, span, link)
        if segment is None:
            raise self._unreadable(chain)
        states, assembly = segment.rows, Assembly()
        levels = levels_of(self._plan, chain.number, states)

        def corrected(batch: slice, future: Future) -> None:
            assembly.merge(future.result())
            self._corrected += int(states[batch, HOLD].sum())
            if len(assembly) == len(states):
                whole = assembly.segment(segment)
                self._journals.corrections.write(chain.number, span.number, whole)
                self._finish(chain, span, states, whole.rows)

        for batch in self._batches(levels):
            deepest = batch.start + int(levels[batch].argmax())
            yield Task(
                f"The correction at level {levels[deepest]} of the state that chain {chain.number} "
                f"accepted at iteration {states[deepest, ITERATION]:.0f}",
                run_tasks.corrections,
                (self._run, chain.number, span, batch.start, states[batch]),
                partial(corrected, batch),
                priority=-span.number,
                remedy="Or start a new store with a lower --max-level.",
            )

    def _finish(
        self, chain: _ChainProgress, span: Span, states: Array, corrections: Array | None
    ) -> None:
        wanted = len(self._checkpoints) > 1
        chain.finished[span.number] = (
            Draws.of_segment(self._plan, states, corrections) if wanted else None
        )
        while chain.prefix in chain.finished:
            chain.prefix += 1

    def _stop(self) -> int | None:
        """Test the rule at each checkpoint that all of the chains have finished."""
        prefix = min(chain.prefix for chain in self._chains)
        while prefix and self._checkpoints[0] <= self._spans[prefix - 1].end:
            iterations = self._checkpoints.popleft()
            if not self._checkpoints:
                return iterations
            count = bisect_right(self._spans, iterations, key=lambda span: span.end)
            chains = [Draws.join([c.finished[k] for k in range(count)]) for c in self._chains]  # type: ignore[misc]
            needed = iterations_needed(self._goal, chains, iterations)
            if needed <= iterations:
                return iterations
            reach = min(needed, 4 * iterations, self._goal.ceiling)
            self._horizon = max(
                self._horizon, next(end for end in self._checkpoints if end >= reach)
            )
        return None
