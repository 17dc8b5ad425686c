"""Tasks on a cluster that may lose workers. A task is retried, and then reported; never dropped."""

import queue
import signal
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from typing import Any

from distributed import Client, Future, KilledWorker

from levyinfer.cluster import Cluster, WorkerCheck
from levyinfer.errors import InputError, RunError
from levyinfer.report.progress import Progress
from levyinfer.workers.lifecycle import announced

MOST_STARTS = 6
_MOST_FAILURES = 3
_UPKEEP_SECONDS = 1.0
_LEAST_IN_FLIGHT = 64


@dataclass
class Task:
    what: str  # for an error, such as "The pilot"
    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    then: Callable[[Future], None]
    priority: float = 0
    remedy: str = ""  # for when it outlasts its workers
    failures: int = 0
    future: Future | None = None


class Tasks:
    def __init__(
        self, cluster: Cluster, client: Client, probe: Callable[[], str | None], progress: Progress
    ) -> None:
        self._cluster, self._client, self._progress = cluster, client, progress
        self._check = WorkerCheck(client, probe)
        self._topic, self._tickets = f"levyinfer-{uuid.uuid4().hex}", count()
        self._running: dict[int, Task] = {}
        self._starts: Counter[int] = Counter()
        self._ended: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._upkeep_due = 0.0
        self.threads = 0
        client.subscribe_topic(self._topic, lambda event: self._starts.update([event[1]]))
        self._upkeep()

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be what failed
            if self._client.status == "running":
                self.cancel_all()
                self._client.unsubscribe_topic(self._topic)

    def cancel_all(self) -> None:
        futures = [task.future for task in self._running.values()]
        self._running.clear()
        if futures:
            self._client.cancel(futures)

    @property
    def have_room(self) -> bool:
        """Enough tasks in flight keep workers busy and a queue growing; more only burden Dask."""
        return len(self._running) < max(_LEAST_IN_FLIGHT, 4 * self.threads)

    @property
    def idle(self) -> bool:
        return not self._running

    def submit(self, task: Task) -> int:
        ticket = next(self._tickets)
        self._running[ticket] = task
        self._send(ticket)
        return ticket

    def _send(self, ticket: int) -> None:
        task = self._running[ticket]
        try:
            task.future = self._client.submit(
                announced,
                self._topic,
                ticket,
                task.function,
                *task.arguments,
                key=f"{task.function.__name__}-{uuid.uuid4().hex}",
                priority=task.priority,
            )
        except Exception:
            self._check.verify()  # which explains a lost scheduler
            raise
        task.future.add_done_callback(lambda _: self._ended.put(ticket))

    def made_progress(self, ticket: int) -> None:
        """A task that commits as it goes may lose any number of workers."""
        self._starts.pop(ticket, None)

    def wait(self, seconds: float = 0.1) -> None:
        """Handle the tasks that have ended, waiting at most `seconds` for the first."""
        with suppress(queue.Empty):
            self._settle(self._ended.get(timeout=seconds))
            while True:
                self._settle(self._ended.get_nowait())
        if time.monotonic() >= self._upkeep_due:
            self._upkeep()

    def run(self, what: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """One task's result."""
        results: list[Any] = []
        self.submit(Task(what, function, arguments, lambda future: results.append(future.result())))
        while not results:
            self.wait()
        return results[0]

    def run_all(self, tasks: Iterator[Task]) -> None:
        for task in tasks:
            while not self.have_room:
                self.wait()
            self.submit(task)
        while not self.idle:
            self.wait()

    def _settle(self, ticket: int) -> None:
        if (task := self._running.get(ticket)) is None:  # cancelled by us
            return
        future = task.future
        assert future
        if future.status in ("pending", "lost"):  # its worker died with the result
            future.add_done_callback(lambda _: self._ended.put(ticket))
            time.sleep(0.01)
        elif future.status == "finished":
            self._fetch(ticket, task, future)
        else:
            self._retry(ticket, task, future.exception() if future.status == "error" else None)

    def _fetch(self, ticket: int, task: Task, future: Future) -> None:
        try:
            task.then(future)
        except (InputError, RunError):
            raise
        except Exception as error:
            if future.status == "finished" and self._client.status == "running":
                raise
            self._retry(ticket, task, error)  # the result was lost before it reached us
        else:
            self._running.pop(ticket, None)
            self._starts.pop(ticket, None)

    def _retry(self, ticket: int, task: Task, error: BaseException | None) -> None:
        if isinstance(error, InputError | RunError):  # it would only happen again
            raise error
        self._upkeep()
        task.failures += not isinstance(error, KilledWorker) or not self._starts[ticket]
        if task.failures >= (MOST_STARTS if isinstance(error, KilledWorker) else _MOST_FAILURES):
            cause = f"{type(error).__name__}: {error}" if error else "the scheduler cancelled it"
            raise RunError(
                f"{task.what} failed {task.failures} times: {cause}. Nothing was dropped. Mend the "
                "cause, then run the same command again to resume; --debug shows more."
            ) from error
        self._send(ticket)

    def _upkeep(self) -> None:
        self.threads = self._check.verify()
        self._progress.status(self._cluster.status(self._client))
        self._upkeep_due = time.monotonic() + _UPKEEP_SECONDS
        for ticket, starts in list(self._starts.items()):
            if starts > MOST_STARTS and (task := self._running.get(ticket)):
                raise RunError(
                    f"{task.what} lost its worker {starts - 1} times without finishing. Nothing "
                    "was dropped. Give the workers a longer time limit or more memory, then run "
                    "the "
                    f"same command again to resume. {task.remedy}".rstrip()
                )


@contextmanager
def connected(
    cluster: Cluster, progress: Progress, probe: Callable[[], str | None] = lambda: None
) -> Iterator[Tasks]:
    """Start the cluster. Leaving, also by Ctrl-C or SIGTERM, cancels our tasks and jobs."""
    with _sigterm_as_interrupt(), cluster.connect() as client:
        tasks = Tasks(cluster, client, probe, progress)
        try:
            yield tasks
        finally:
            tasks.close()


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    ours = threading.current_thread() is threading.main_thread()
    ours = ours and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
