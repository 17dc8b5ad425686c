"""A scheduler in this process, and single-threaded worker processes on this machine.

Dask's nannies start workers through `multiprocessing`, which runs the user's main script again
in each of them. So the workers here are plain subprocesses, each kept alive by a thread.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from numbers import Integral
from tempfile import TemporaryDirectory

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security

from levyinfer.cluster import local_worker
from levyinfer.cluster.base import Cluster
from levyinfer.cluster.keys import temporary_keys
from levyinfer.cluster.quiet import LOOPBACK, NO_DASHBOARD, lean_config, quiet_logs
from levyinfer.cluster.signals import OWN_PROCESS_GROUP, deferred_interrupts
from levyinfer.errors import InputError, RunError
from levyinfer.workers.dask_internals import has_workers

MAX_WORKERS = max(256, CPU_COUNT)

_THREAD_COUNT_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_MAX_FAILED_STARTS = 3


class LocalProcesses(Cluster):
    """Workers on this machine, by default one for each usable CPU."""

    def __init__(self, workers: int | None, security: bool | None = None) -> None:
        count = CPU_COUNT if workers is None else workers
        whole = isinstance(count, Integral) and not isinstance(count, bool)
        if not (whole and 1 <= count <= MAX_WORKERS):
            raise InputError(
                f"workers = {workers!r}: it should be a whole number from 1 to {MAX_WORKERS}. "
                f"Leave it out to use this machine's {CPU_COUNT} CPUs."
            )
        self._count = count
        self._secure = security is not False
        self._keepers: list[_WorkerKeeper] = []

    @contextmanager
    def connect(self) -> Iterator[Client]:
        with quiet_logs(), ExitStack() as stack:
            with deferred_interrupts(), dask.config.set(lean_config(self._count)):
                client = self._start(stack)
            for keeper in self._keepers:
                keeper.settled.wait()
                keeper.raise_failure()
            yield client

    def status(self, client: Client) -> str | None:
        for keeper in self._keepers:
            keeper.raise_failure()
        return None if has_workers(client.cluster.scheduler) else "Restarting the workers"

    def _start(self, stack: ExitStack) -> Client:
        scratch = stack.enter_context(
            TemporaryDirectory(prefix="levyinfer-", ignore_cleanup_errors=True)
        )
        # Loopback is open to every user of the machine.
        security = temporary_keys() if self._secure else Security()
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                security=security,
                silence_logs=False,
                scheduler_kwargs={**NO_DASHBOARD, "local_directory": scratch},
            )
        )
        command = local_worker.command(cluster.scheduler_address, scratch)
        environment = _worker_environment()
        self._keepers = [
            stack.enter_context(closing(_WorkerKeeper(command, environment, security)))
            for _ in range(self._count)
        ]
        return stack.enter_context(closing(Client(cluster, set_as_default=False)))


def _worker_environment() -> dict[str, str]:
    """Workers find the modules that this process finds, and share its Dask settings."""
    return {
        **os.environ,
        **dict.fromkeys(_THREAD_COUNT_VARIABLES, "1"),
        "PYTHONPATH": os.pathsep.join(str(folder) or os.curdir for folder in sys.path),
        "DASK_INTERNAL_INHERIT_CONFIG": dask.config.serialize(
            {"distributed": dask.config.get("distributed")}
        ),
    }


class _WorkerKeeper:
    """Runs one worker process, and another whenever it dies, until closed."""

    def __init__(self, command: list[str], environment: dict[str, str], security: Security) -> None:
        self.settled = threading.Event()  # A worker has joined, or none ever will.
        self._command = command
        self._environment = environment
        self._keys = pickle.dumps(security)
        self._failure: str | None = None
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._keep, name="levyinfer-keeper", daemon=True)
        self._thread.start()

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise RunError(
                f"A worker process could not start on this machine: {self._failure}. Check that "
                f"{sys.executable} can import levyinfer, or ask for fewer workers."
            )

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._process is not None:
                # Tasks survive a kill at any moment, and a graceful close would wait for them.
                self._process.kill()
        self._thread.join()

    def _keep(self) -> None:
        failed_starts = 0
        try:
            while process := self._spawn():
                failed_starts = 0 if self._follow(process) else failed_starts + 1
                if failed_starts == _MAX_FAILED_STARTS:
                    self._failure = f"it ended with status {process.returncode}"
                    break
        except OSError as error:
            self._failure = str(error)
        finally:
            self.settled.set()

    def _spawn(self) -> subprocess.Popen[bytes] | None:
        with self._lock:
            if self._closed:
                return None
            self._process = subprocess.Popen(
                self._command,
                env=self._environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                bufsize=0,  # Or closing the pipe to a dead worker would raise.
                **OWN_PROCESS_GROUP,
            )
            return self._process

    def _follow(self, process: subprocess.Popen[bytes]) -> bool:
        """Wait for a worker's end, and tell whether it ever joined the scheduler."""
        with process:
            assert process.stdin is not None
            assert process.stdout is not None
            with suppress(OSError):  # It has died already.
                process.stdin.write(self._keys)
            joined = local_worker.JOINED in process.stdout.read()
            if joined:
                self.settled.set()
            process.wait()  # Leaving the block closes its input, which would end it.
        return joined
