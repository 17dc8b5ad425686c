"""Makes the scheduler keep a run's tasks in one queue, and hand them out by priority."""

import uuid
from collections.abc import Mapping
from contextlib import AbstractContextManager

import dask


def new_key(name: str) -> str:
    """Dask groups keys by their words before a digit, and queues only the tasks of large groups.

    Any other goes straight to a worker, where it may wait behind a long one while others idle.
    """
    return f"levyinfer-0-{name}-{uuid.uuid4().hex}"


def prioritised(priorities: Mapping[str, float]) -> AbstractContextManager[None]:
    """By key, for tasks that are sent within it. `Client.map` itself takes only one for all."""
    return dask.annotate(priority=dict(priorities).__getitem__)
