"""The ends of a run's filters, and the population that an update leaves.

Neither is part of a run's truth: a filter whose ends are missing or damaged is run again.
"""

import hashlib
from collections.abc import Collection
from dataclasses import fields

import numpy as np

from levyinfer._typing import Array
from levyinfer.rolling.keeping import Kept, kept_in
from levyinfer.rolling.population import Population, packed, unpacked
from levyinfer.storage.hierarchy import Hierarchy

CLOUDS, POPULATION = "clouds", "population"
_LOOSE = "loose_clouds"  # as the tasks write them, until the run finishes
_DIMENSIONS = {
    "theta": ("point", "parameter"),
    "fitted": ("filter", "point"),
    "log_growth": ("filter", "point"),
    "clouds": ("number",),
    "log_units": ("chain",),
    "evidence": ("value_and_error",),
}


def keep_clouds(store: Hierarchy, numbers: Array) -> None:
    """Each task writes its own group, which its contents name."""
    if len(numbers):
        name = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
        store.set_attributes(_LOOSE, {})
        store.write_group(f"{_LOOSE}/{name}", {"numbers": (("number",), numbers)}, {})


def kept_clouds(store: Hierarchy) -> dict[tuple[bytes, int], Kept]:
    groups = [CLOUDS, *(f"{_LOOSE}/{name}" for name in store.names(_LOOSE) - {"zarr.json"})]
    arrays = (store.read_variable(f"{group}/numbers") for group in groups)
    return {
        kept.key: kept for numbers in arrays if numbers is not None for kept in kept_in(numbers)
    }


def gather_clouds(store: Hierarchy, thetas: Collection[Array]) -> None:
    """The clouds at the rows of `thetas` become one array, which no timing of the tasks affects."""
    if not store.names(_LOOSE):
        return
    wanted = {theta.tobytes() for some in thetas for theta in some}
    found = [kept.flat() for key, kept in sorted(kept_clouds(store).items()) if key[0] in wanted]
    store.write_group(CLOUDS, {"numbers": (("number",), np.concatenate([np.zeros(0), *found]))}, {})
    store.remove(_LOOSE)


def keep_population(store: Hierarchy, population: Population) -> None:
    arrays = {field.name: getattr(population, field.name) for field in fields(population)}
    arrays["clouds"] = packed(population.clouds)
    variables = {name: (_DIMENSIONS.get(name, ("point",)), one) for name, one in arrays.items()}
    store.write_group(POPULATION, variables, {})


def kept_population(store: Hierarchy) -> Population | None:
    """A missing or damaged population gives None."""
    arrays = {
        one.name: store.read_variable(f"{POPULATION}/{one.name}") for one in fields(Population)
    }
    if any(one is None for one in arrays.values()):
        return None
    arrays["clouds"] = unpacked(arrays["clouds"])
    return Population(**arrays)
