"""Keeps Dask from spending time and words on what a run does not use."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

LOOPBACK = "127.0.0.1"

# Dask opens an HTTP port even without a dashboard, by default on every interface.
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}

_LEAN_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
_FEW_THREADS = 8

# Dask gives each of these a level of its own, so that none inherits its parent's.
_DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application")


def lean_config(threads: int) -> dict[str, Any]:
    """For a cluster of up to so many threads.

    Dask sends each worker a task in reserve. That saves a few workers a pause, but among many it
    keeps a task behind a long one while others idle.
    """
    no_reserve = {"distributed.scheduler.worker-saturation": 1.0}
    return _LEAN_CONFIG | (no_reserve if threads > _FEW_THREADS else {})


@contextmanager
def quiet_logs() -> Iterator[None]:
    """Silence Dask, which logs tracebacks for the lost workers that a run recovers from.

    Setting the logger "levyinfer" to DEBUG lets Dask speak.
    """
    with ExitStack() as restore:
        if not logging.getLogger("levyinfer").isEnabledFor(logging.DEBUG):
            for logger in map(logging.getLogger, _DASK_LOGGERS):
                restore.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
        yield
