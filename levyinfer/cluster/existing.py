"""Clusters that someone else started, and that outlive the run."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from urllib.parse import urlsplit

from distributed import Client

from levyinfer.base.interrupts import deferred_interrupts
from levyinfer.cluster.base import Cluster
from levyinfer.cluster.check import connected_threads
from levyinfer.cluster.quiet import quiet_logs
from levyinfer.errors import InputError, RunError
from levyinfer.workers.dask_internals import has_asked_for_workers, knows_protocol, stop_loop

CONNECT_SECONDS = 5
_MAX_SCHEDULER_FILE_BYTES = 2**24


class ExistingCluster(Cluster):
    """Workers come and go at their owner's will."""

    def status(self, client: Client) -> str | None:
        return None if connected_threads(client) else "Waiting for a worker to join the scheduler"

    def expects_workers(self, client: Client) -> bool:
        """A client's own cluster may have jobs in a queue."""
        return has_asked_for_workers(client.cluster) and not connected_threads(client)


class BorrowedClient(ExistingCluster):
    """The user's own client."""

    def __init__(self, client: Client, security: bool | None = None) -> None:
        if not isinstance(client, Client):
            raise InputError(
                f"client: expected a distributed.Client, not {client!r}. "
                "Wrap a cluster or an address in Client(...)."
            )
        if client.asynchronous:
            raise InputError("client: it is asynchronous. Make one without asynchronous=True.")
        if client.status != "running":
            raise InputError(f"client: it is {client.status}. Pass a connected Client.")
        if security:
            _require_tls(client.scheduler.address)
        self._client = client

    def connect(self) -> AbstractContextManager[Client]:
        return nullcontext(self._client)


class _SelfClosingClient(Client):
    """Dask leaves a client that failed to connect, and its thread, to the garbage collector.

    If that closes it while the next client starts, the two deadlock on Dask's lock for event loops.
    """

    def start(self, **options: object) -> None:
        try:
            super().start(**options)
        except Exception:
            self.close()
            stop_loop(self)  # `close` skips this after a refused connection
            raise


class RunningScheduler(ExistingCluster):
    """A scheduler named by its address, or by the file that it wrote."""

    def __init__(self, scheduler: str, security: bool | None = None) -> None:
        self._address = scheduler if _is_address(scheduler) else _address_in_file(scheduler)
        if security:
            _require_tls(self._address)

    @contextmanager
    def connect(self) -> Iterator[Client]:
        with quiet_logs(), ExitStack() as stack:
            with deferred_interrupts():
                client = stack.enter_context(closing(self._open_client()))
            yield client

    def _open_client(self) -> Client:
        try:
            return _SelfClosingClient(self._address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:  # Dask reports wrong TLS settings with many types of error.
            cause = str(error.__cause__ or error).rstrip(".") or "it does not answer"
            raise RunError(
                f"Scheduler {self._address}: cannot connect: {cause}. Check that it is running "
                "and can be reached from here. A scheduler with TLS needs a tls:// address and "
                "the certificates in Dask's configuration, under distributed.comm.tls."
            ) from error


def _require_tls(address: str) -> None:
    if not address.startswith(("tls://", "wss://", "inproc://")):
        raise InputError(
            f"security is asked for, but the scheduler at {address} runs without TLS, and is not "
            "ours to change. Start it with TLS, or leave security out."
        )


def _is_address(text: str) -> bool:
    scheme, _, location = text.rpartition("://")
    if not knows_protocol(scheme or "tcp"):
        return False
    try:
        parts = urlsplit(f"//{location}")
        return scheme == "inproc" or bool(parts.hostname and parts.port)
    except ValueError:
        return False


def _address_in_file(name: str) -> str:
    remedy = (
        "Give an address such as tcp://host:8786, or the file that "
        "`dask scheduler --scheduler-file FILE` writes."
    )
    try:
        with Path(name).expanduser().open("rb") as file:
            address = json.loads(file.read(_MAX_SCHEDULER_FILE_BYTES))["address"]
    except OSError as error:
        raise InputError(
            f"Scheduler {name!r}: neither an address with a port nor a readable scheduler file "
            f"({error.strerror}). {remedy}"
        ) from None
    except (ValueError, KeyError, TypeError, RecursionError):
        address = None
    if not (isinstance(address, str) and _is_address(address)):
        raise InputError(f"Scheduler file {name!r}: it holds no scheduler's address. {remedy}")
    return address
