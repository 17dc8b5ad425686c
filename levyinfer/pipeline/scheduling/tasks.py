"""Tasks on a cluster that may lose workers. A task is retried, and then reported; never dropped."""

import logging
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import Any

from distributed import Client, Future, KilledWorker

from levyinfer.base.interrupts import interruptible
from levyinfer.cluster import Cluster, WorkerCheck, memory
from levyinfer.cluster.fetching import Fetcher
from levyinfer.cluster.queueing import new_key, prioritised
from levyinfer.cluster.stalls import StallWatch
from levyinfer.errors import InputError, RunError
from levyinfer.inference.filtering.design import Design
from levyinfer.report.progress import Progress
from levyinfer.workers.lifecycle import PROGRESSED, STARTED, announced
from levyinfer.workers.parcels import Parcels
from levyinfer.workers.pickled_problem import PickledProblem
from levyinfer.workers.run_tasks import Run
from levyinfer.workers.study_tasks import StudyWork

MOST_STARTS = 6
_MOST_FAILURES = 3
_MOST_MEMORY_KILLS = 2  # the first may be for what earlier tasks left behind
_UPKEEP_SECONDS = 1.0
_OVERTAKEN_SECONDS = 2.0
_FETCH_SECONDS = 0.25  # after which the run goes on, and takes a result when it comes
_LEAST_IN_FLIGHT = 64
_ENDED = "ended"

logger = logging.getLogger(__name__)


@dataclass
class Task:
    what: str  # for an error, such as "The pilot"
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    then: Callable[[Any], None] = lambda _: None  # takes a future whose result is already here
    priority: float = 0
    remedy: str = ""  # for when it outlasts its workers
    progressed: Callable[[], None] = lambda: None  # called after its `report_progress`
    otherwise: Callable[[Exception], None] | None = None  # takes a failure, and the run goes on
    # The rest is for `Tasks` to keep.
    future: Future | None = field(default=None, init=False)
    arrival: futures.Future[Any] | None = field(default=None, init=False)  # once it has finished
    sent_at: float = field(default=0.0, init=False)
    worker: str | None = field(default=None, init=False)  # on which it last started
    running_on: str | None = field(default=None, init=False)  # the same, until it ends
    starts: int = field(default=0, init=False)  # this and the next two since it last progressed
    failures: int = field(default=0, init=False)
    tried: list[str | None] = field(default_factory=list, init=False)  # its workers


class Tasks:
    def __init__(
        self,
        cluster: Cluster,
        client: Client,
        probe: Callable[[], str | None],
        progress: Progress,
        guard: Callable[[], None] = lambda: None,
    ) -> None:
        self._cluster, self._client, self._progress, self._guard = cluster, client, progress, guard
        self._fetcher, self._stalls = Fetcher(client), StallWatch(cluster, client)
        self._check = WorkerCheck(client, probe)
        self._kills = memory.MemoryKills(client)
        self._kills_in_a_row = 0  # since any task got anywhere
        self._topic, self._tickets = f"levyinfer-{uuid.uuid4().hex}", count()
        self._parcels = Parcels(client, self._topic, (Run, StudyWork, PickledProblem, Design))
        self._running: dict[int, Task] = {}
        self._unsent: list[int] = []
        self._news: queue.SimpleQueue[tuple[int, str, str | None]] = queue.SimpleQueue()
        self._last_done: Task | None = None
        self._upkeep_due = 0.0
        self.threads = 0
        self._upkeep()
        client.subscribe_topic(self._topic, lambda event: self._news.put(event[1]))

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be what failed
            if self._client.status == "running":
                self.cancel_all()
                self._parcels.discard()
                self._client.unsubscribe_topic(self._topic)

    def cancel_all(self) -> None:
        sent = [task.future for task in self._running.values() if task.future]
        self._running.clear()
        self._unsent.clear()
        if sent:
            self._client.cancel(sent)

    @property
    def capacity(self) -> int:
        """The threads to divide work for. A queue grows only if it is shown enough tasks."""
        return max(self.threads, self._cluster.most_threads, 1)

    @property
    def have_room(self) -> bool:
        """Whether more tasks should be sent. Beyond keeping workers busy, they only burden Dask."""
        return len(self._running) < max(_LEAST_IN_FLIGHT, 3 * self.threads)

    @property
    def spare_threads(self) -> int:
        return max(self.threads - len(self._running), 0)

    @property
    def idle(self) -> bool:
        return not self._running

    def submit(self, task: Task) -> int:
        """Queue a task, which is sent at the next `wait`."""
        ticket = next(self._tickets)
        self._running[ticket] = task
        self._unsent.append(ticket)
        return ticket

    def _send_all(self) -> None:
        """Send the waiting tasks in one request, which costs the scheduler far more than a task."""
        tickets, self._unsent = self._unsent, []
        if tickets:
            self._send(*tickets)

    def _send(self, *tickets: int, preferred: str | None = None) -> None:
        tasks = [self._running[ticket] for ticket in tickets]
        priorities = {new_key(task.function.__name__): task.priority for task in tasks}
        try:
            # As bytes, which Dask would otherwise search for tasks, and the scheduler unpack.
            calls = [self._parcels.dumps((task.function, task.arguments)) for task in tasks]
            with prioritised(priorities):
                sent = self._client.map(
                    announced,
                    [self._topic] * len(tasks),
                    tickets,
                    calls,
                    key=list(priorities),
                    pure=False,
                    workers=preferred,
                    allow_other_workers=bool(preferred),
                )
        except Exception:
            self._check.verify()  # which explains a lost scheduler
            raise
        for ticket, task, future in zip(tickets, tasks, sent, strict=True):
            task.future, task.sent_at = future, time.monotonic()
            task.worker = task.running_on = task.arrival = None
            future.add_done_callback(partial(self._note_end, ticket))

    def _note_end(self, ticket: int, future: Future) -> None:
        self._news.put((ticket, _ENDED, str(future.key)))

    def wait(self, seconds: float = 0.1) -> None:
        """Handle what the tasks have done, waiting at most `seconds` for the first news."""
        self._send_all()
        news = []
        with suppress(queue.Empty):
            news.append(self._news.get(timeout=seconds))
            news += [self._news.get() for _ in range(self._news.qsize())]
        self._settle([item[0] for item in news if self._hear(*item)])
        self._take_results()
        self._send_all()
        if time.monotonic() >= self._upkeep_due:
            self._upkeep()
            self._move_overtaken()
            self._move_from_paused()

    def map(self, tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        """Run the tasks, and yield each one's position and result as it ends.

        The caller can so commit each finished part while the others run.
        """
        unsent, ended = deque(enumerate(tasks)), deque[tuple[int, Any]]()

        def note(position: int, future: futures.Future[Any]) -> None:
            ended.append((position, future.result()))

        while unsent or not self.idle:
            while unsent and self.have_room:
                position, task = unsent.popleft()
                self.submit(replace(task, then=partial(note, position)))
            self.wait()
            while ended:
                yield ended.popleft()

    def _hear(self, ticket: int, news: str, detail: str | None) -> bool:
        """Take in news of a task, and say whether it has ended."""
        if (task := self._running.get(ticket)) is None:  # done, or cancelled by us
            return False
        assert task.future
        self._stalls.progressed()
        if news == STARTED:
            task.worker = task.running_on = detail
            task.starts += 1
            task.tried.append(detail)
            if task.starts > 1:
                self._mind_memory()
            if task.starts > MOST_STARTS and ticket in self._running:
                self._fail(ticket, _outlasts_workers(task))
        elif news == PROGRESSED:  # a task that commits as it goes may lose any number of workers
            task.starts, task.failures, task.tried = 1, 0, task.tried[-1:]
            self._kills_in_a_row = 0
            task.progressed()
        return news == _ENDED and detail == task.future.key  # and not a copy that was replaced

    def _settle(self, tickets: list[int]) -> None:
        finished = {}
        for ticket in tickets:
            if (task := self._running.get(ticket)) is None:  # it has failed meanwhile
                continue
            future, task.running_on = task.future, None
            assert future
            if future.status == "finished":
                finished[ticket] = future
            elif future.status in ("pending", "lost"):  # its worker died with the result
                self._send(ticket)
            else:
                self._retry(ticket, task, future.exception() if future.status == "error" else None)
        arrivals = self._fetcher.start(list(finished.values()))
        for ticket, arrival in zip(finished, arrivals, strict=True):
            if ticket in self._running:
                self._running[ticket].arrival = arrival
        futures.wait(arrivals, _FETCH_SECONDS)

    def _take_results(self) -> None:
        for ticket, task in list(self._running.items()):
            if not (task.arrival and task.arrival.done() and ticket in self._running):
                continue
            arrival, task.arrival = task.arrival, None
            # A task that gives up, though we did not cancel it, returns a CancelledError.
            if (error := arrival.exception()) or isinstance(
                arrival.result(), futures.CancelledError
            ):
                self._retry(ticket, task, error or arrival.result())
                continue
            self._last_done = self._running.pop(ticket)
            task.future, self._kills_in_a_row = None, 0
            task.then(arrival)

    def _retry(self, ticket: int, task: Task, error: BaseException | None) -> None:
        self._upkeep()  # a lost scheduler, or a newcomer without the store, is the deeper cause
        if ticket not in self._running:  # the upkeep has found it out of memory
            return None
        if isinstance(error, InputError | RunError):  # it would only happen again
            return self._fail(ticket, error)
        # A task raises CancelledError when its worker closes. Its starts count such losses.
        lost_worker = isinstance(error, KilledWorker | futures.CancelledError)
        if not (lost_worker and task.worker):
            task.failures += 1
        if task.failures >= (MOST_STARTS if lost_worker else _MOST_FAILURES):
            cause = f"{type(error).__name__}: {error}" if error else "the scheduler cancelled it"
            failure = RunError(
                f"{task.what} failed {task.failures} times: {cause}. Nothing was dropped. Mend the "
                "cause, then run the same command again to resume; --debug shows more."
            )
            failure.__cause__ = error
            return self._fail(ticket, failure)
        return self._send(ticket)

    def _fail(self, ticket: int, error: Exception) -> None:
        task = self._running[ticket]
        if task.otherwise is None:
            raise error
        self._client.cancel(self._running.pop(ticket).future)
        self._kills_in_a_row = 0
        task.otherwise(error)

    def _move_overtaken(self) -> None:
        """Move tasks that wait behind a long one, which Dask does only for idle workers."""
        done, self._last_done = self._last_done, None
        if done is None or done.worker is None:
            return
        before = min(done.sent_at, time.monotonic() - _OVERTAKEN_SECONDS)
        for ticket, task in self._running.items():
            if task.worker is None and task.priority > done.priority and task.sent_at < before:
                self._client.cancel(task.future)
                self._send(ticket, preferred=done.worker)

    def _move_from_paused(self) -> None:
        """Move the tasks that a paused worker has not started, which Dask would leave with it."""
        if not (self._stalls.paused and self.threads):
            return
        held = {
            key for keys in self._client.processing(self._stalls.paused).values() for key in keys
        }
        for ticket, task in self._running.items():
            if (
                task.future
                and task.future.key in held
                and task.running_on not in self._stalls.paused
            ):
                self._client.cancel(task.future)
                self._send(ticket)

    def _upkeep(self) -> None:
        self._guard()
        connected_threads = self._check.verify()
        sent = [task for task in self._running.values() if task.future]
        unfetched = any(task.arrival for task in sent)
        status = self._stalls.status({task.running_on for task in sent}, unfetched)
        self.threads = max(connected_threads - self._stalls.paused_threads, 0)
        self._progress.status(status)
        self._mind_memory()
        self._upkeep_due = time.monotonic() + _UPKEEP_SECONDS

    def _mind_memory(self) -> None:
        """Tell of each worker killed for its memory, and stop when another try would be in vain."""
        if not (kills := self._kills.news()):
            return
        self._kills_in_a_row += len(kills)
        for ticket, task in list(self._running.items()):
            if sum(worker in self._kills.workers for worker in task.tried) >= _MOST_MEMORY_KILLS:
                self._fail(ticket, _out_of_memory(f"{task.what} runs", kills[-1]))
        # With a limit below what they need to start, workers die before any task is heard of.
        if self._kills_in_a_row > self.threads + _MOST_MEMORY_KILLS:
            raise _out_of_memory("The workers run", kills[-1])
        logger.warning("%s Its task starts again. %s", kills[-1], memory.REMEDY)


def _out_of_memory(subject: str, kill: str) -> RunError:
    return RunError(
        f"{subject} out of memory again and again. {kill} Nothing was dropped. {memory.REMEDY} "
        "With more memory, run the same command again to resume."
    )


def _outlasts_workers(task: Task) -> RunError:
    return RunError(
        f"{task.what} lost its worker {MOST_STARTS} times without finishing. Nothing was dropped. "
        "Give the workers a longer time limit or more memory, then run the same command again to "
        f"resume. {task.remedy}".rstrip()
    )


@contextmanager
def connected(
    cluster: Cluster,
    progress: Progress,
    probe: Callable[[], str | None] = lambda: None,
    guard: Callable[[], None] = lambda: None,
) -> Iterator[Tasks]:
    """Start the cluster. Leaving, also by Ctrl-C or SIGTERM, cancels our tasks and jobs.

    `probe` checks each new worker. `guard` is called every second, and stops the run if it raises.
    """
    with interruptible(), cluster.connect() as client:
        tasks = Tasks(cluster, client, probe, progress, guard)
        try:
            yield tasks
        finally:
            tasks.close()
