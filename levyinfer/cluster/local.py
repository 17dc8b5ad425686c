"""Workers on this machine. After a run they are kept for a while, for this process's next run."""

import atexit
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from numbers import Integral

from dask.system import CPU_COUNT
from distributed import Client

from levyinfer.base.interrupts import deferred_interrupts
from levyinfer.cluster.base import Cluster
from levyinfer.cluster.pool import Conditions, Pool
from levyinfer.cluster.quiet import quiet_logs
from levyinfer.errors import InputError

MAX_WORKERS = max(256, CPU_COUNT)
IDLE_SECONDS = 600.0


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
        self._count, self._secure = int(count), security is not False

    @contextmanager
    def connect(self) -> Iterator[Client]:
        """The workers are kept only if the block ends normally, and no task of it runs on."""
        conditions = Conditions.now(self._count, self._secure)
        with quiet_logs(), ExitStack() as closing:
            with deferred_interrupts():
                pool = _spare.take()
                if pool and not (pool.conditions == conditions and pool.is_current()):
                    pool.close()
                    pool = None
                self._pool = pool = pool or Pool(conditions)
                closing.callback(pool.close)
            pool.wait_for_workers()
            yield pool.client
            if pool.settles():
                with deferred_interrupts():
                    closing.pop_all()
                    _spare.keep(pool)

    def status(self, client: Client) -> str | None:
        return None if self._pool.workers() else "Restarting the workers"


class _Spare:
    """Holds the one pool that no run is using, and closes it when it has been idle for long."""

    def __init__(self) -> None:
        self._pool: Pool | None = None
        self._timer: threading.Timer | None = None
        self._lock = threading.RLock()

    def take(self) -> Pool | None:
        with self._lock:
            if self._timer:
                self._timer.cancel()
            pool, self._pool = self._pool, None
            return pool

    def keep(self, pool: Pool) -> None:
        with self._lock:
            self.close()
            self._pool, self._timer = pool, threading.Timer(IDLE_SECONDS, self.close)
            self._timer.daemon = True
            self._timer.start()

    def close(self) -> None:
        with self._lock:
            if pool := self.take():
                with quiet_logs():
                    pool.close()


_spare = _Spare()
stop_idle_workers = _spare.close
atexit.register(stop_idle_workers)
if hasattr(os, "register_at_fork"):
    # A child would inherit the scheduler's sockets without its thread, and keep the workers alive.
    os.register_at_fork(before=stop_idle_workers)
