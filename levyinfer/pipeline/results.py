"""Reading a result from a store, whether its run has finished, is going on, or broke off."""

from pathlib import Path
from typing import Any

import xarray as xr

from levyinfer.checks.review import Review
from levyinfer.errors import InputError
from levyinfer.report.result import Result
from levyinfer.report.study_result import Study
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.run_store import Journals, RunStore
from levyinfer.storage.study_store import StudyStore
from levyinfer.workers import study_tasks
from levyinfer.workers.run_tasks import reduce_store


def load(store: str | Path) -> Result | Study:
    """Read the run or the study in a store.

    An unfinished one gives the estimate from its finished part.

    It is computed afresh from the checksummed records. Nothing in the store is executed.
    """
    opened = StudyStore(store)
    try:
        opened.attributes("study")
    except InputError:
        return load_run(store)
    manifest = opened.manifest()
    return Study(study_tasks.reduce_store(opened, manifest), manifest.model_dump())


def load_run(store: str | Path) -> Result:
    opened = RunStore(store)
    manifest = opened.manifest()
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
    return Result({**inputs, **groups, "summary": summary}, manifest.model_dump())
