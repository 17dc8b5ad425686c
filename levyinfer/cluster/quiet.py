"""Keeps Dask from spending time and words on what a run does not use."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

LOOPBACK = "127.0.0.1"

# Dask opens an HTTP port even without a dashboard, by default on every interface.
NO_DASHBOARD: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}

LEAN_CONFIG = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}

# Dask gives each of these a level of its own, so that none inherits its parent's.
_DASK_LOGGERS = ("distributed", "distributed.client", "distributed.gc", "tornado.application")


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
