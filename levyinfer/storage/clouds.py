"""The ends of a run's filters, and the population that an update leaves.

Neither is part of a run's truth: a filter whose ends are missing or damaged is run again.
"""

import hashlib
from collections.abc import Collection
from dataclasses import fields

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.inference.estimates.ratio import Estimate
from levyinfer.inference.estimates.terms import SignedTerms
from levyinfer.inference.rolling.keeping import Kept, kept_in
from levyinfer.inference.rolling.population import SignedPopulation, packed, unpacked
from levyinfer.storage.hierarchy import Hierarchy
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.run_store import RunStore

CLOUDS, POPULATION = "clouds", "population"
_LOOSE = "loose_clouds"  # as the tasks write them, until the run finishes


def keep_clouds(store: Hierarchy, numbers: Array) -> None:
    """Write one task's particles, in a group that is named by their digest."""
    if len(numbers):
        name = hashlib.sha256(numbers.tobytes()).hexdigest()[:16]
        store.set_attributes(_LOOSE, {})
        store.write_group(f"{_LOOSE}/{name}", {"numbers": (("number",), numbers)}, {})


def kept_clouds(store: Hierarchy) -> dict[tuple[bytes, int], Kept]:
    names = [CLOUDS, *(f"{_LOOSE}/{name}" for name in store.names(_LOOSE) - {"zarr.json"})]
    groups = filter(None, map(store.read_group, names))
    return {kept.key: kept for group in groups for kept in kept_in(group.variables["numbers"][1])}


def gather_clouds(store: Hierarchy, thetas: Collection[Array]) -> None:
    """Join the particles at `thetas` into one array, in an order that timing cannot affect."""
    if not store.names(_LOOSE):
        return
    wanted = {theta.tobytes() for some in thetas for theta in some}
    found = [kept.flat() for key, kept in sorted(kept_clouds(store).items()) if key[0] in wanted]
    store.write_group(CLOUDS, {"numbers": (("number",), np.concatenate([np.zeros(0), *found]))}, {})
    store.remove(_LOOSE)


def keep_population(store: Hierarchy, population: SignedPopulation) -> None:
    arrays = {field.name: getattr(population.fitted, field.name) for field in fields(SignedTerms)}
    arrays |= {"levels": population.levels, "log_growth": population.log_growth}
    store.write_arrays(POPULATION, arrays | {"clouds": packed(population.clouds)})


def kept_population(store: RunStore, manifest: Manifest) -> SignedPopulation | None:
    """Read an update's population, or return None if it is missing or damaged."""
    if (group := store.group(manifest, POPULATION)) is None:
        return None
    arrays = group.arrays
    table = {field.name: arrays[field.name] for field in fields(SignedTerms)}
    table["log_reference"] = Estimate(*table["log_reference"].tolist())
    table["caution"] = float(table["caution"])
    clouds = unpacked(arrays["clouds"])
    return SignedPopulation(SignedTerms(**table), arrays["levels"], arrays["log_growth"], clouds)
