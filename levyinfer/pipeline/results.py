"""Reading a result from a store, whether its run has finished, is going on, or broke off."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from levyinfer.checks.review import Review
from levyinfer.errors import InputError
from levyinfer.model.prior import Prior
from levyinfer.report.backtest_result import Backtest
from levyinfer.report.result import Result
from levyinfer.report.study_result import Study
from levyinfer.storage.backtest_store import BacktestStore
from levyinfer.storage.hierarchy import Hierarchy, Variables
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.run_store import Journals, RunStore
from levyinfer.storage.study_store import StudyStore

_LABELS = {
    "step",
    "future_time",
    "column_label",
    "row",
    "date",
    "unit_of_row",
}  # besides dimensions


def load(store: str | Path) -> Result | Study | Backtest:
    """Read the run, update, study or backtest in a store.

    An unfinished one gives the estimate from its finished part.

    It is computed afresh from the checksummed records. Nothing in the store is executed.
    """
    if holds_backtest(store):
        return load_backtest(BacktestStore(store))
    opened = StudyStore(store)
    try:
        opened.attributes("study")
    except InputError:
        return load_run(store)
    from levyinfer.workers import study_tasks  # Dask is slow to import

    manifest = opened.manifest()
    return Study(study_tasks.reduce_store(opened, manifest), manifest.model_dump())


def holds_backtest(store: str | Path) -> bool:
    with suppress(InputError):
        return bool(Hierarchy(store).attributes("backtest"))
    return False


def with_nans(attributes: dict[str, Any]) -> dict[str, Any]:
    """A stored attribute has null in place of NaN."""
    return {key: math.nan if one is None else one for key, one in attributes.items()}


def _stored_groups(store: RunStore, manifest: Manifest, *names: str) -> dict[str, xr.Dataset]:
    """A store without journals keeps its results as they are. Any damage gives none of them."""
    groups = {}
    for name in names:
        if not (manifest.finished_at and (kept := store.dataset(name))):
            return {}
        groups[name] = xr.Dataset(kept[0], attrs=with_nans(kept[1]))
        groups[name] = groups[name].set_coords(_LABELS & {*groups[name]})
    return groups


def carried_groups(store: RunStore, manifest: Manifest) -> dict[str, xr.Dataset]:
    return _stored_groups(store, manifest, "summary", "sample")


def _incomplete(manifest: Manifest, kind: str, **attributes: int) -> dict[str, xr.Dataset]:
    state = "damaged" if manifest.finished_at else "not finished"
    warnings = [
        f"This {kind} is {state}. Run the same `levyinfer {kind}` again, which completes it."
    ]
    told = {"complete": False, **attributes, "warnings": warnings, "notes": []}
    return {"summary": xr.Dataset(attrs=told)}


def load_backtest(store: BacktestStore) -> Backtest:
    manifest = store.manifest()
    if not (groups := _stored_groups(store, manifest, "summary", "rows")):
        return Backtest(_incomplete(manifest, "backtest", rows=0), manifest.model_dump())
    data = xr.Dataset(store.inputs(store.series(manifest))["data"])
    return Backtest({"data": data, **groups}, manifest.model_dump())


def load_run(store: str | Path) -> Result:
    opened = RunStore(store)
    manifest = opened.manifest()
    if manifest.is_carried:
        if groups := carried_groups(opened, manifest):
            return assemble_result(opened, manifest, groups)
        return Result(_incomplete(manifest, "update", iterations=0), manifest.model_dump())
    if manifest.point and manifest.finished_at and (kept := opened.dataset("summary")):
        return assemble_result(opened, manifest, {"summary": xr.Dataset(kept[0], attrs=kept[1])})
    iterations = finished_prefix(opened, manifest)
    damage = (
        f"The store is damaged after iteration {iterations} of {manifest.finished_at}. Run the "
        "same job on it again, which recomputes what is lost."
    )
    if not iterations:
        nothing = "No part of this run is finished yet. Wait for it, or resume it with `run`."
        warnings = [damage if manifest.finished_at else nothing]
        attributes = {"complete": False, "iterations": 0, "warnings": warnings, "notes": []}
        return Result({"summary": xr.Dataset(attrs=attributes)}, manifest.model_dump())
    from levyinfer.workers.run_tasks import reduce_store  # Dask is slow to import

    complete = iterations == manifest.finished_at
    groups = reduce_store(opened, manifest, iterations, complete)
    if manifest.finished_at and not complete:
        groups["summary"].attrs["warnings"].append(damage)
    return assemble_result(opened, manifest, groups)


def finished_prefix(store: RunStore, manifest: Manifest) -> int:
    if not (manifest.plan and manifest.goal):
        return 0
    reach = manifest.finished_at or manifest.goal.ceiling
    return Journals(store, manifest).finished_iterations(manifest.goal.chains, reach)


def assemble_result(store: RunStore, manifest: Manifest, groups: dict[str, Any]) -> Result:
    series = store.series(manifest)
    inputs = {name: xr.Dataset(one) for name, one in store.inputs(series).items()}
    inputs["data"].attrs["notes"] = list(series.notes)
    if rows := store.rows():
        inputs["rows"] = xr.Dataset(rows[0], attrs=rows[1])
    summary = (manifest.review or Review()).joined_to(groups["summary"])
    if manifest.update and manifest.update.note:
        summary.attrs["notes"].insert(0, manifest.update.note)
    result = Result({**inputs, **groups, "summary": summary}, manifest.model_dump())
    result._origin = store.url
    return result


def prior_outline(prior: Prior) -> Variables:
    """Points on each marginal density let a report draw it without running the model."""
    values, densities = prior.outline(257)
    return {
        "parameter": (("parameter",), np.array(prior.names)),
        "value": (("parameter", "point"), values),
        "density": (("parameter", "point"), densities),
    }
