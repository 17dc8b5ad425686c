"""Results are fetched without holding up the run.

`Client.gather` waits while a result that was lost with its worker is computed again, which may
take hours.
"""

import asyncio
from collections.abc import Sequence
from concurrent import futures
from typing import Any

from distributed import Client, Future


def loop_of(client: Client) -> asyncio.AbstractEventLoop:
    async def running_loop() -> asyncio.AbstractEventLoop:
        return asyncio.get_running_loop()

    return client.sync(running_loop)


class Fetcher:
    def __init__(self, client: Client) -> None:
        self._client, self._loop = client, loop_of(client)

    def start(self, finished: Sequence[Future]) -> list[futures.Future[Any]]:
        """Each result arrives by itself, but Dask joins those asked for at once in one request."""
        arrivals: list[futures.Future[Any]] = [futures.Future() for _ in finished]

        async def fetch_all() -> None:
            await asyncio.gather(*map(self._fetch, finished, arrivals))

        if finished:
            asyncio.run_coroutine_threadsafe(fetch_all(), self._loop)
        return arrivals

    async def _fetch(self, future: Future, arrival: futures.Future[Any]) -> None:
        try:
            arrival.set_result(await self._client.gather(future, asynchronous=True))
        except Exception as error:
            arrival.set_exception(error)
