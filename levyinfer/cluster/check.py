"""Checks that each worker can do a run's tasks, and names the one that cannot."""

import asyncio
import pickle
import pkgutil
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any

import cloudpickle
from distributed import Client

from levyinfer._version import __version__
from levyinfer.cluster.fetching import loop_of
from levyinfer.errors import RunError
from levyinfer.workers.bytecode import python_mismatch, python_version

# Work must not start on unchecked workers, but once it runs a newcomer must not hold it up.
_FIRST_PATIENCE_SECONDS = 60.0
_LATER_PATIENCE_SECONDS = 0.5
_POLL_SECONDS = 0.1
_CHECKS_AT_ONCE = 64  # Each holds a connection to the scheduler.


class WorkerCheck:
    """Asks each worker once for its versions of Python and levyinfer, and for `probe`'s verdict.

    `probe` runs on the worker. It returns None if the worker sees the store, or else the reason.
    """

    def __init__(self, client: Client, probe: Callable[[], str | None]) -> None:
        self._client = client
        self._loop = loop_of(client)
        self._pickled_probe = cloudpickle.dumps(probe)
        self._passed: set[str] = set()
        self._pending: dict[str, Future[str | None]] = {}
        self._slots = asyncio.Semaphore(_CHECKS_AT_ONCE)

    def verify(self) -> int:
        """Check the workers not seen before, and count the threads of all that are connected.

        A worker that is slow to answer gets its verdict in a later call.
        """
        threads = connected_threads(self._client)
        newcomers = threads.keys() - self._passed - self._pending.keys()
        for address in newcomers:
            self._pending[address] = asyncio.run_coroutine_threadsafe(
                self._find_fault(address), self._loop
            )
        patience = _LATER_PATIENCE_SECONDS if self._passed else _FIRST_PATIENCE_SECONDS
        deadline = time.monotonic() + patience
        self._collect_verdicts(threads)
        while newcomers & self._pending.keys() and time.monotonic() < deadline:
            wait(self._pending.values(), timeout=_POLL_SECONDS)
            threads = connected_threads(self._client)
            self._collect_verdicts(threads)
        return sum(threads.values())

    def _collect_verdicts(self, connected: dict[str, int]) -> None:
        self._passed &= connected.keys()  # A later worker may take the same address.
        for address, verdict in list(self._pending.items()):
            if address not in connected:
                self._pending.pop(address).cancel()
            elif verdict.done():
                try:
                    fault = self._pending.pop(address).result()
                except OSError:  # The worker is leaving. If it stays, the next call asks again.
                    continue
                if fault is not None:
                    raise RunError(f"Worker {self._describe(address)} {fault}")
                self._passed.add(address)

    async def _find_fault(self, address: str) -> str | None:
        install = f"Install levyinfer {__version__} in the workers' Python and restart them."
        try:
            reason = await self._call(address, _run_probe, _versions(), self._pickled_probe)
        except OSError:
            raise
        except Exception as error:
            return await self._mismatch(address, install) or _unimportable(error, install)
        if reason is None:
            return None
        return (
            f"cannot use the store: {reason.rstrip('.')}. Put the store on a file system that "
            "all workers share, or at a URL such as s3://bucket/run.zarr for which they have "
            "credentials."
        )

    async def _mismatch(self, address: str, install: str) -> str | None:
        """Only the standard library is named here, so a worker without levyinfer can answer."""
        try:
            python = await self._call(address, pkgutil.resolve_name, "sys:hexversion")
            if fault := python_mismatch(python_version(python), python_version()):
                return fault
            version = await self._call(
                address, pkgutil.resolve_name, "levyinfer._version:__version__"
            )
        except OSError:
            raise
        except Exception as error:
            return _unimportable(error, install)
        if version == __version__:
            return None
        return f"has levyinfer {version}, but this process has {__version__}. {install}"

    async def _call(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call in a spare thread of the worker, which holds up neither its loop nor its task."""
        async with self._slots:
            replies = await self._client.run(
                asyncio.to_thread, function, *arguments, workers=[address]
            )
        return replies[address]

    def _describe(self, address: str) -> str:
        workers = self._client.scheduler_info(n_workers=-1).get("workers", {})
        name = workers.get(address, {}).get("name", address)
        return address if name == address else f"{name} ({address})"


def _unimportable(error: Exception, install: str) -> str:
    return f"cannot import levyinfer: {error}. {install}"


def _versions() -> tuple[str, str]:
    return python_version(), __version__


def _run_probe(versions: tuple[str, str], pickled_probe: bytes) -> str | None:
    """A sound worker needs only this one call. Another Python's bytecode is never loaded."""
    if versions != _versions():
        raise ImportError("its versions differ")
    probe = pickle.loads(pickled_probe)
    try:
        return probe()
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def connected_threads(client: Client) -> dict[str, int]:
    """The number of threads of every worker, by its address."""
    lost = RunError(
        "The connection to the Dask scheduler was lost. Check that the scheduler is running, "
        "then run the same command again to resume."
    )
    if client.status != "running":
        raise lost
    try:
        return client.nthreads()
    except OSError as error:
        raise lost from error
