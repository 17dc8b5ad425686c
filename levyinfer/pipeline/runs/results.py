"""The results that a store holds, whether its run has finished, is going on, or broke off."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from levyinfer.base.findings import Finding, as_told
from levyinfer.base.review import Review
from levyinfer.inference.sampling.settings import Plan
from levyinfer.model.prior import Prior
from levyinfer.report.result import Result
from levyinfer.storage.hierarchy import Variables
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.old_stores import listed_nodes
from levyinfer.storage.run_store import Journals, RunStore, data_variables

Groups = dict[str, xr.Dataset]

_ANOTHER_STORE = "An earlier levyinfer began it, so run its command again with a new store."


def whole_groups(store: RunStore, manifest: Manifest, *names: str) -> Groups:
    """Read these groups of a finished store. Damage to one of them gives none."""
    groups = {}
    for name in names:
        if not manifest.finished_at or (found := store.dataset(manifest, name)) is None:
            return {}
        groups[name] = found
    return groups


def no_result(kind: str, was_finished: bool, is_old: bool, **counts: int) -> xr.Dataset:
    """Return the summary of a store that has no result to give."""
    seen = f"This {kind} is {'damaged' if was_finished else 'not finished'}."
    remedy = f"Run the same `levyinfer {kind}` again, which completes it."
    warnings = as_told([Finding("store", seen, _ANOTHER_STORE if is_old else remedy)])
    return xr.Dataset(attrs={"complete": False, **counts, "warnings": warnings, "notes": []})


def load_run(store: str | Path) -> Result:
    opened = RunStore(store)
    manifest = opened.manifest()
    groups = stored_results(opened, manifest) or _from_journals(opened, manifest)
    if not groups["summary"].attrs["iterations"]:
        return Result(groups, opened.attributes(manifest))
    return assemble_result(opened, manifest, groups)


def stored_results(store: RunStore, manifest: Manifest) -> Groups:
    """Read the results of a finished run or update. Damage to any of them gives none."""
    if manifest.point:
        names = ["summary"]
    elif manifest.is_carried:
        names = ["summary", "sample"]
    elif manifest.is_old and "sample" not in listed_nodes(store):
        names = ["summary", "chain", "corrections"]
    else:
        names = ["summary", "sample", "chain", "corrections"]
    groups = whole_groups(store, manifest, *names)
    if groups and manifest.is_old:  # whose summary lacks the update's note, and may lack the review
        has_review = not (manifest.point or manifest.is_carried)
        lacking = manifest.model_copy(update={"review": None}) if has_review else manifest
        groups["summary"] = with_remarks(lacking, groups["summary"])
    return groups


def intact_result(store: RunStore, stored: Manifest) -> Result | None:
    """Return a finished store's result, unless any part of it is damaged."""
    groups = store.group(stored, "data") and stored_results(store, stored)
    return assemble_result(store, stored, groups) if groups else None


def _from_journals(store: RunStore, manifest: Manifest) -> Groups:
    """Reduce the longest whole prefix of a run that is unfinished or damaged."""
    if manifest.is_old and (plan := store.attributes(manifest)["plan"]) and not manifest.is_carried:
        manifest = manifest.model_copy(update={"plan": Plan.model_validate(plan)})
    iterations, finished_at = finished_prefix(store, manifest), manifest.finished_at
    if not iterations:
        kind = "update" if manifest.is_carried else "run"
        return {"summary": no_result(kind, bool(finished_at), manifest.is_old, iterations=0)}
    from levyinfer.workers.run_tasks import reduce_store  # Dask is slow to import

    groups = reduce_store(store, manifest, iterations, complete=iterations == finished_at)
    warnings = groups["summary"].attrs["warnings"]
    if finished_at and manifest.is_old:
        seen = (
            f"The store is damaged, so this result is computed afresh from {iterations} of its "
            f"{finished_at} iterations."
        )
        warnings.append(Finding("store", seen, _ANOTHER_STORE))
    elif finished_at and iterations < finished_at:
        seen = f"The store is damaged after iteration {iterations} of {finished_at}."
        remedy = "Run the same job on it again, which recomputes what is lost."
        warnings.append(Finding("store", seen, remedy))
    return groups | {"summary": with_remarks(manifest, groups["summary"])}


def finished_prefix(store: RunStore, manifest: Manifest) -> int:
    if manifest.is_carried or not (manifest.plan and manifest.goal):
        return 0
    reach = manifest.finished_at or manifest.goal.ceiling
    return Journals(store, manifest).finished_iterations(manifest.goal.chains, reach)


def with_remarks(manifest: Manifest, summary: xr.Dataset) -> xr.Dataset:
    """Add to a summary the warnings and notes of the root's review and update."""
    summary = (manifest.review or Review()).joined_to(summary)
    if manifest.update and manifest.update.note:
        summary.attrs["notes"].insert(0, manifest.update.note)
    return summary


def assemble_result(store: RunStore, manifest: Manifest, results: Groups) -> Result:
    series = store.series(manifest)
    groups = {"data": xr.Dataset(data_variables(series), attrs={"notes": list(series.notes)})}
    groups["prior"] = store.dataset(manifest, "prior") or xr.Dataset()
    if (rows := store.dataset(manifest, "rows")) is not None:
        groups["rows"] = rows
    result = Result(groups | results, store.attributes(manifest))
    result._origin, result._simulate = store.url, _data_sets_for_arviz
    return result


def _data_sets_for_arviz(*arguments: Any) -> Any:
    from levyinfer.pipeline.onward.fitted_data_sets import for_arviz  # which needs the compiler

    return for_arviz(*arguments)


def prior_outline(prior: Prior) -> Variables:
    """Tabulate each marginal density, so that a report can draw it without the model."""
    values, densities = prior.outline(257)
    return {
        "parameter": (("parameter",), np.array(prior.names)),
        "value": (("parameter", "point"), values),
        "density": (("parameter", "point"), densities),
    }
