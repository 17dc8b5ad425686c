"""The results of the pilot's finished rounds, which are kept until its plan is."""

import math
from collections.abc import Sequence

import numpy as np

from levyinfer._typing import Array
from levyinfer.storage.hierarchy import Hierarchy

ROUNDS = "pilot"
Results = list[list[Array]]  # by job


def keep_round(store: Hierarchy, digest: str, results: Results) -> None:
    """As one array, since a write costs more than its bytes. Its attributes come last."""
    numbers = np.concatenate([np.ravel(array) for job in results for array in job], dtype=float)
    layout = [[(array.dtype.name, array.shape) for array in job] for job in results]
    if store.group_attributes(ROUNDS) is None:
        store.set_attributes(ROUNDS, {})
    store.write_group(f"{ROUNDS}/{digest}", {"numbers": (("number",), numbers)}, {"layout": layout})


def kept_round(store: Hierarchy, digest: str) -> Results | None:
    """`digest` names what the round asked for. None if it is not there, or damaged."""
    attributes = store.group_attributes(f"{ROUNDS}/{digest}")
    numbers = store.read_variable(f"{ROUNDS}/{digest}/numbers") if attributes else None
    if attributes is None or numbers is None:
        return None
    taken = 0

    def take(kind: str, shape: Sequence[int]) -> Array:
        nonlocal taken
        taken += math.prod(shape)
        return numbers[taken - math.prod(shape) : taken].reshape(shape).astype(kind)

    try:
        results = [[take(*array) for array in job] for job in attributes["layout"]]
    except (KeyError, TypeError, ValueError):
        return None
    return results if taken == len(numbers) else None
