"""Reading a run, an update, a study or a backtest from its store."""

from pathlib import Path
from typing import Any

import xarray as xr

from levyinfer.inference.sampling.settings import Plan
from levyinfer.pipeline.runs.results import load_run, no_result, whole_groups
from levyinfer.report.backtest_result import Backtest
from levyinfer.report.result import Result
from levyinfer.report.study_result import Study
from levyinfer.storage.backtest_store import BacktestStore
from levyinfer.storage.hierarchy import Hierarchy
from levyinfer.storage.old_stores import listed_nodes
from levyinfer.storage.run_store import data_variables
from levyinfer.storage.study_store import Pilot, StudyStore


def load(store: str | Path) -> Result | Study | Backtest:
    """Read the run, update, study or backtest in a store.

    A finished one gives the results that it holds, once they are known to be whole. An unfinished
    run or study gives the estimate from its finished part. Nothing in the store is executed.
    """
    kind = kind_of(store)
    if kind == "backtest":
        return load_backtest(BacktestStore(store))
    return load_study(StudyStore(store)) if kind == "study" else load_run(store)


def kind_of(store: str | Path) -> Any:
    return Hierarchy(store).root()["attributes"].get("kind")


def load_backtest(store: BacktestStore) -> Backtest:
    manifest = store.manifest()
    if groups := whole_groups(store, manifest, "summary", "rows"):
        groups["data"] = xr.Dataset(data_variables(store.series(manifest)))
    else:
        groups["summary"] = no_result(
            "backtest", bool(manifest.finished_at), manifest.is_old, rows=0
        )
    return Backtest(groups, store.attributes(manifest))


def load_study(store: StudyStore) -> Study:
    manifest = store.manifest()
    attributes = store.attributes(manifest)
    if manifest.groups or (manifest.is_old and listed_nodes(store)):
        damaged = no_result("study", True, manifest.is_old, replicates=0)
        return Study({"summary": store.dataset(manifest, "summary") or damaged}, attributes)
    from levyinfer.workers import study_tasks  # Dask is slow to import

    if manifest.is_old:
        pilots = {
            method: Pilot(plan=Plan.model_validate(one["plan"]), cpu_seconds=one["cpu_seconds"])
            for method, one in attributes["pilots"].items()
        }
        manifest = manifest.model_copy(update={"pilots": pilots})
    return Study({"summary": study_tasks.reduce_store(store, manifest)}, attributes)
