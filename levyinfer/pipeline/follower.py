"""The client's loop: it sees the chains' segments in the store, and has them corrected."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from distributed import Future

from levyinfer.errors import RunError
from levyinfer.inference.corrections import levels_of
from levyinfer.inference.draws import Draws
from levyinfer.inference.segments import ITERATION, Span, spans
from levyinfer.kernels.layout import Array
from levyinfer.pipeline.stopping import checkpoints, iterations_needed
from levyinfer.pipeline.tasks import MOST_STARTS, Task, Tasks
from levyinfer.report.progress import Progress
from levyinfer.storage.manifest import Goal
from levyinfer.workers import run_tasks
from levyinfer.workers.run_tasks import Run

_TASK_OPERATIONS = 2e8  # about 0.2 s: the scheduler handles some 500 tasks a second
_THREADS_AT_THAT_SIZE = 32
_CHAIN_PRIORITY, _COMMIT_PRIORITY = 2e9, 1e9


@dataclass
class _Followed:
    """What the client knows of one chain."""

    number: int
    seen: int = 0  # segments
    link: int = 0  # of the last segment seen
    digest: int = 0
    ticket: int | None = None  # of its task, while that runs
    fruitless: int = 0  # tasks that have ended since a segment was last seen
    reached: int = 0  # iterations
    finished: dict[int, Draws | None] = field(default_factory=dict)  # by segment
    prefix: int = 0  # segments finished without a gap


class Follower:
    def __init__(
        self, run: Run, goal: Goal, batch: int | None, tasks: Tasks, progress: Progress
    ) -> None:
        self._run, self._goal, self._batch = run, goal, batch
        self._tasks, self._progress = tasks, progress
        self._plan, self._journals = run.plan, run.journals()
        self._spans = list(spans(goal.ceiling))
        self._chains = [_Followed(number) for number in range(goal.chains)]
        self._checkpoints = deque(checkpoints(goal))
        # How far the chains may run. It only schedules work, and never decides where they stop.
        self._horizon = self._checkpoints[0]
        self._waiting: deque[Iterator[Task]] = deque()
        self._corrected = 0

    def follow(self) -> int:
        """Returns the iterations of each chain at which the run stops."""
        while True:
            for chain in self._chains:
                self._look_at(chain)
            if iterations := self._stop():
                self._tasks.cancel_all()
                return iterations
            for chain in self._chains:
                self._keep_running(chain)
            while self._waiting and self._tasks.have_room:
                if task := next(self._waiting[0], None):
                    self._tasks.submit(task)
                else:
                    self._waiting.popleft()
            total = self._horizon * len(self._chains)
            self._progress.advance("Chain", sum(chain.reached for chain in self._chains), total)
            if self._journals.corrected:
                self._progress.advance("Corrections", self._corrected, total)
            self._tasks.wait(0.25 if self._run.store.remote else 0.05)

    def _look_at(self, chain: _Followed) -> None:
        while chain.reached < self._horizon:
            span = self._spans[chain.seen]
            segment = self._journals.states(chain.number, span, chain.digest)
            if segment is None:
                return
            chain.seen, chain.reached, chain.fruitless = chain.seen + 1, span.end, 0
            chain.link, chain.digest = segment.link, segment.digest
            if chain.ticket is not None:
                self._tasks.made_progress(chain.ticket)
            if not self._journals.corrected:
                self._finish(chain, span, segment.rows, None)
            elif stored := self._journals.corrections.read(chain.number, span.number, chain.digest):
                self._finish(chain, span, segment.rows, stored.rows)
            else:
                self._waiting.append(
                    self._correction_tasks(chain, span, segment.rows, segment.link)
                )

    def _keep_running(self, chain: _Followed) -> None:
        if chain.ticket is not None or chain.reached >= self._horizon:
            return
        if chain.fruitless > MOST_STARTS:
            raise RunError(
                f"The workers wrote chain {chain.number} to {self._run.store.name}, but this "
                "process cannot read it back. Use a file system that all of them share."
            )

        def ended(_: Future) -> None:
            chain.ticket, chain.fruitless = None, chain.fruitless + 1

        arguments = (self._run, chain.number, chain.seen, chain.link, self._horizon)
        what = f"A segment of chain {chain.number}"
        chain.ticket = self._tasks.submit(
            Task(what, run_tasks.chain, arguments, ended, _CHAIN_PRIORITY)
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

    def _correction_tasks(
        self, chain: _Followed, span: Span, states: Array, link: int
    ) -> Iterator[Task]:
        levels = levels_of(self._plan, chain.number, states)
        batches = self._batches(levels)
        parts: dict[int, Future] = {}

        def committed(future: Future) -> None:
            self._finish(chain, span, states, future.result())

        def corrected(place: int, future: Future) -> None:
            parts[place] = future
            if len(parts) == len(batches):
                arguments = (
                    self._run,
                    chain.number,
                    span,
                    link,
                    *(parts.pop(k) for k in sorted(parts)),
                )
                what = f"Writing the corrections of chain {chain.number}"
                self._tasks.submit(
                    Task(what, run_tasks.commit, arguments, committed, _COMMIT_PRIORITY)
                )

        for place, batch in enumerate(batches):
            deepest = batch.start + int(levels[batch].argmax())
            yield Task(
                f"The correction at level {levels[deepest]} of the state that chain {chain.number} "
                f"accepted at iteration {states[deepest, ITERATION]:.0f}",
                run_tasks.corrections,
                (self._run, chain.number, states[batch]),
                partial(corrected, place),
                priority=-span.number,
                remedy="Or start a new store with a lower --max-level.",
            )

    def _finish(
        self, chain: _Followed, span: Span, states: Array, corrections: Array | None
    ) -> None:
        wanted = len(self._checkpoints) > 1
        chain.finished[span.number] = (
            Draws.of_segment(self._plan, states, corrections) if wanted else None
        )
        self._corrected += span.end - span.first
        while chain.prefix in chain.finished:
            chain.prefix += 1

    def _stop(self) -> int | None:
        """Test the rule at each checkpoint that all of the chains have finished."""
        prefix = min(chain.prefix for chain in self._chains)
        while prefix and self._checkpoints[0] <= self._spans[prefix - 1].end:
            iterations = self._checkpoints.popleft()
            if not self._checkpoints:
                return iterations
            count = sum(span.end <= iterations for span in self._spans[:prefix])
            chains = [Draws.join([c.finished[k] for k in range(count)]) for c in self._chains]  # type: ignore[misc]
            needed = iterations_needed(self._goal, chains, iterations)
            if needed <= iterations:
                return iterations
            reach = min(needed, 4 * iterations, self._goal.ceiling)
            self._horizon = max(
                self._horizon, next(end for end in self._checkpoints if end >= reach)
            )
        return None
