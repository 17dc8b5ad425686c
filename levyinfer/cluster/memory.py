"""The workers that a nanny killed for their memory. Dask restarts them, and tells no client."""

from contextlib import suppress

from dask.utils import format_bytes
from distributed import Client

_TOPIC = "worker-restart-memory"

REMEDY = (
    "Give each worker more memory ('memory' in a cluster file, --memory-limit of `dask worker`), "
    "or use fewer --particles, or set smooth = false in [run]."
)


class MemoryKills:
    """It asks the scheduler's log, because to subscribe would displace the user's own handler."""

    def __init__(self, client: Client) -> None:
        self.workers: set[str] = set()
        self._client = client
        self._seen_until = 0.0  # On the scheduler's clock.
        self.news()  # Earlier kills are none of this run's.
        self.workers.clear()

    def news(self) -> list[str]:
        """A sentence on each kill since the last call."""
        events = []
        with suppress(OSError):  # A lost scheduler is reported elsewhere.
            events = [e for e in self._client.get_events(_TOPIC) if e[0] > self._seen_until]
        self._seen_until = max([self._seen_until, *(time for time, _ in events)])
        self.workers.update(kill["worker"] for _, kill in events)
        return [
            f"Dask killed worker {kill['worker']} at {format_bytes(kill['rss'])}, near its memory "
            "limit."
            for _, kill in events
        ]
