"""The large arguments that many tasks share. Each goes to the scheduler once, and to a worker once.

They are kept as the scheduler's metadata. As dependencies they would draw tasks to the workers that
hold them, and scattered data is lost with its worker.
"""

import hashlib
import io
import pickle
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cloudpickle
import numpy as np
from distributed import Client, get_worker

from levyinfer.workers.dask_internals import metadata

_SMALLEST = 50_000  # bytes, below which a copy in each task costs less than a request


class Parcels:
    def __init__(self, client: Client, shelf: str, kinds: tuple[type, ...]) -> None:
        """Values of these `kinds` must never change. `shelf` is a name that no other run has."""
        self._client, self._shelf, self._kinds = client, shelf, kinds
        self._known: dict[int, tuple[Any, Any]] = {}  # by id, so each keeps its value alive
        self._sent: set[str] = set()

    def dumps(self, call: Any) -> bytes:
        """What `pickle.loads` turns back into `call` on any worker."""
        return _dumps(call, self._recipe)

    def _recipe(self, value: Any) -> Any:
        """A function and its arguments that rebuild `value`, or None if it is of another kind."""
        if not isinstance(value, self._kinds):
            return None
        if id(value) not in self._known:
            self._known[id(value)] = value, self._packed(_dumps(value, self._array_recipe))
        return self._known[id(value)][1]

    def _array_recipe(self, value: Any) -> Any:
        """A large array gets a parcel of its own, as several values may hold the same one."""
        large = isinstance(value, np.ndarray) and value.nbytes >= _SMALLEST
        return self._packed(pickle.dumps(value)) if large else None

    def _packed(self, contents: bytes) -> Any:
        if len(contents) < _SMALLEST:
            return pickle.loads, (contents,)
        if (name := hashlib.sha256(contents).hexdigest()) not in self._sent:
            self._client.set_metadata([self._shelf, name], contents)
            self._sent.add(name)
        return _opened, (self._shelf, name)

    def discard(self) -> None:
        if self._sent:
            self._client.set_metadata([self._shelf], None)


def _dumps(value: Any, recipe: Callable[[Any], Any]) -> bytes:
    contents = io.BytesIO()
    _ParcelPickler(contents, recipe).dump(value)
    return contents.getvalue()


class _ParcelPickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, recipe: Callable[[Any], Any]) -> None:
        super().__init__(file)
        self._recipe = recipe

    def reducer_override(self, value: Any) -> Any:
        return self._recipe(value) or super().reducer_override(value)


def _opened(shelf: str, name: str) -> Any:
    return pickle.loads(_fetched(shelf, name))


@lru_cache(maxsize=16)
def _fetched(shelf: str, name: str) -> bytes:
    return metadata(get_worker(), [shelf, name])
