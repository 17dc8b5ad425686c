"""A scheduler in this process, and single-threaded worker processes on this machine.

Dask's nannies start workers through `multiprocessing`, which would run the user's main script
again in each of them. So the workers here come from a program of our own, `local_worker.py`.
"""

import os
import pickle
import sys
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import dask.config
from distributed import Client, LocalCluster, Security

from levyinfer.base.processes import child_environment
from levyinfer.cluster import launching
from levyinfer.cluster.keys import temporary_keys
from levyinfer.cluster.local_worker import Orders
from levyinfer.cluster.quiet import LOOPBACK, NO_DASHBOARD, lean_config, quiet_loop
from levyinfer.errors import RunError
from levyinfer.numerics.compiler.origins import is_users
from levyinfer.workers.dask_internals import count_workers, has_work

_MAX_FAILED_STARTS = 3
_POLL_SECONDS = 0.01
_SETTLE_SECONDS = 1.0  # for cancelled tasks to end; new workers would take little longer
_ANSWER_SECONDS = 5.0


class Conditions(NamedTuple):
    """What workers are asked to be, and all that they inherit from this process."""

    workers: int
    secure: bool
    python: str
    environment: dict[str, str]
    folder: tuple[int, int]  # the device and inode of the working folder
    umask: int

    @staticmethod
    def now(workers: int, secure: bool) -> "Conditions":
        settings = dask.config.serialize({"distributed": dask.config.get("distributed")})
        environment = child_environment() | {"DASK_INTERNAL_INHERIT_CONFIG": settings}
        here = Path().stat()
        umask = os.umask(0o077)  # It can be read only by setting it.
        os.umask(umask)
        folder = here.st_dev, here.st_ino
        return Conditions(workers, secure, sys.executable, environment, folder, umask)


class Pool:
    """It starts at once, and runs until it is closed."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self._began, self._failed_starts = conditions, time.time(), 0
        with ExitStack() as stack, dask.config.set(lean_config(conditions.workers)):
            self._scratch = stack.enter_context(
                TemporaryDirectory(prefix="levyinfer-", ignore_cleanup_errors=True)
            )
            # Loopback is open to every user of the machine.
            self._security = temporary_keys() if conditions.secure else Security()
            self._cluster = stack.enter_context(
                LocalCluster(
                    n_workers=0,
                    host=LOOPBACK,
                    security=self._security,
                    silence_logs=False,
                    scheduler_kwargs={**NO_DASHBOARD, "local_directory": self._scratch},
                )
            )
            # Dask puts its scratch folder there for uploaded files, and a run uploads none.
            sys.path[:] = [one for one in sys.path if not str(one).startswith(self._scratch)]
            self._start_workers()
            stack.callback(lambda: launching.stop(self._program))
            self.client = stack.enter_context(closing(Client(self._cluster, set_as_default=False)))
            stack.enter_context(quiet_loop(self.client))
            self.close = stack.pop_all().close

    def workers(self) -> int:
        """Count the workers that have joined. If their program has ended, start it again."""
        joined = count_workers(self._cluster.scheduler)
        if (status := self._program.poll()) is None:
            if joined >= self.conditions.workers:
                self._failed_starts = 0
            return joined
        self._failed_starts += 1
        if self._failed_starts >= _MAX_FAILED_STARTS:
            raise _cannot_start(f"it ended with status {status}")
        launching.stop(self._program)
        self._start_workers()
        return 0

    def wait_for_workers(self) -> None:
        while self.workers() < self.conditions.workers:
            time.sleep(_POLL_SECONDS)

    def settles(self) -> bool:
        """Wait briefly for cancelled tasks, and say whether all have ended."""
        deadline = time.monotonic() + _SETTLE_SECONDS
        while self._true_of_any(has_work):
            if time.monotonic() > deadline:
                return False
            time.sleep(_POLL_SECONDS)
        return True

    def is_current(self) -> bool:
        """Whether the workers run the same code as new ones would."""
        return not self._true_of_any(_may_be_stale, self._began)

    def _true_of_any(self, question: Any, *arguments: Any) -> bool:
        """Ask each worker. One that does not answer counts as saying yes."""

        async def ask() -> dict[str, bool]:
            return await self.client.run(question, *arguments)

        try:
            return any(self.client.sync(ask, callback_timeout=_ANSWER_SECONDS).values())
        except Exception:
            return True

    def _start_workers(self) -> None:
        orders = Orders(
            self._cluster.scheduler_address,
            self._scratch,
            self.conditions.workers,
            pickle.dumps(self._security),
            [name for name in ["scipy.stats"] if name in sys.modules],
        )
        try:
            self._program = launching.start(orders, self.conditions.environment)
        except OSError as error:
            raise _cannot_start(str(error)) from error


def _cannot_start(cause: str) -> RunError:
    return RunError(
        f"A worker process could not start on this machine: {cause}. Check that "
        f"{sys.executable} can import levyinfer, or ask for fewer workers."
    )


def _may_be_stale(began: float) -> bool:
    """Say whether this process has imported a user's own file, or one that changed after `began`.

    A model's modules travel with it, so a worker imports them only if a function does so itself.
    """
    for name, module in list(sys.modules.items()):
        if file := getattr(module, "__dict__", {}).get("__file__"):
            with suppress(OSError, TypeError):  # such as a module in an archive
                if is_users(name) or os.stat(file).st_ctime > began:  # noqa: PTH116 (for speed)
                    return True
    return False
