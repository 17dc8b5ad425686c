"""A backtest's entry point: which rows it tests, and in which store."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client

from levyinfer.base.aliases import Array
from levyinfer.base.series import Series
from levyinfer.errors import InputError
from levyinfer.inference.checks.pulses import with_found_breaks
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from levyinfer.pipeline.arguments.keywords import suggesting_keywords
from levyinfer.pipeline.arguments.options import RunOptions, Where, plain, read_arguments
from levyinfer.pipeline.load import load_backtest
from levyinfer.pipeline.onward.walk_forward import WalkForward
from levyinfer.pipeline.runs.identity import refuse_another_job
from levyinfer.pipeline.runs.results import prior_outline
from levyinfer.pipeline.runs.resume import continued, new_manifest
from levyinfer.pipeline.runs.tenancy import Tenancy, place_for
from levyinfer.pipeline.scheduling.crew import Crew
from levyinfer.report.backtest_result import Backtest
from levyinfer.storage.backtest_store import FITS, BacktestManifest, BacktestStore
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.pilot_rounds import ROUNDS

_FEWEST_EARLIER = 3  # rows of each unit, which give the normal rival its first variance


@suggesting_keywords
def backtest(
    model: Model | str | Path,
    data: Any = None,
    *,
    last: int | None = None,
    since: Any = None,
    times: Any = None,
    start_time: Any = None,
    covariates: Any = None,
    units: Any = None,
    missing: Any = None,
    confirmed: Any = None,
    store: str | Path | None = None,
    progress: bool = True,
    quantiles: Sequence[float] | None = None,
    precision: float | None = None,
    iterations: int | None = None,
    max_iterations: int | None = None,
    particles: int | None = None,
    base_level: int | None = None,
    max_level: int | None = None,
    seed: int | None = None,
    client: Client | None = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    cluster: str | Path | None = None,
    security: bool | None = None,
) -> Backtest:
    """Predict each of the last rows from the earlier ones alone, and judge the predictions.

    The model is fitted to the rows before the first tested one, and learns its parameters anew
    from each row after that.

    Args:
        model, data, times, start_time, covariates, units, missing, confirmed: As in `infer`.
        progress: Likewise.
        last: How many rows to test. Those of several units are taken in the order of time.
        since: In place of that, the first date to test; or the first time, if there are no dates.
        store: A new path or URL, or that of a backtest to resume.
        quantiles: The probabilities of quantiles to test, besides 0.01 and 0.05.
        precision, iterations, seed: As in `infer`, for each fit.
        max_iterations, particles, base_level, max_level: Likewise.
        client, workers, scheduler, cluster, security: As in `infer`.
    """
    subject, series, chosen = read_arguments(locals(), RunOptions)
    rows = tested_rows(series, last, since)
    if not Prior(subject.model.prior).names:
        raise InputError(
            "Every parameter is fixed, so a backtest has none to learn. `levyinfer filter --out` "
            "gives each row's predictive density and transform."
        )
    with place_for(store) as place, ExitStack() as stack:
        opened, fit = BacktestStore(place), new_manifest(subject, series, chosen)
        asked = BacktestManifest(**fit.model_dump(exclude={"kind"}), tested=len(rows))
        tenancy = Tenancy(opened, asked, _continued)
        crew = Crew(stack, {**chosen.part(Where), "client": client}, opened)
        problem = with_found_breaks(Problem(subject.model, series, euler=chosen.preset == "paper"))
        subject = replace(subject, model=problem.model)  # so that every fit has the same breaks
        if not problem.samplers:
            raise InputError("A backtest needs `sample`, which draws an observation. Give it.")
        with tenancy.claimed(problem):
            opened.keep_inputs(tenancy.manifest, series, prior_outline(problem.prior))
            if tenancy.stored == tenancy.manifest and opened.group(tenancy.manifest, "data"):
                result = load_backtest(opened)
                if result.summary.attrs["complete"]:
                    return result
            walk = WalkForward(subject, problem, opened, tenancy.save(), crew, progress)
            tenancy.finish(walk.through(rows), finished_at=len(rows), review=walk.review)
            opened.remove(FITS, ROUNDS)
            opened.consolidate(tenancy.manifest.model_dump())  # without what was removed
            return load_backtest(opened)


def tested_rows(series: Series, last: Any, since: Any) -> Array:
    """Return the rows to test, in the order in which they became known."""
    if (last is None) == (since is None):
        raise InputError("Say which rows to test, with either --last N or --since DATE.")
    clock = series.times if series.dates is None or not series.unit_names else series.instants
    order = np.argsort(clock, kind="stable")
    if since is not None:
        later = _is_since(series, since)[order]
        if not later.any():
            raise InputError(f"since: the data end before {since}. Give an earlier one.")
        last = len(order) - int(later.argmax())
    last = plain(last)
    if type(last) is not int or last < 1:
        raise InputError(f"last is {last!r}. Give a whole number of rows, of at least 1.")
    rows, sizes = order[-last:], np.diff(series.bounds)
    earlier = sizes - np.bincount(series.units_of(rows), minlength=len(sizes))
    if earlier.min() < _FEWEST_EARLIER:
        who = (
            f"the unit {series.unit_names[earlier.argmin()]!r}" if series.unit_names else "the fit"
        )
        raise InputError(
            f"Testing the last {last:,} of {len(order):,} rows leaves {who} {earlier.min()} "
            f"earlier ones, and it needs at least {_FEWEST_EARLIER}. Test fewer rows."
        )
    return rows


def _is_since(series: Series, since: Any) -> Array:
    if series.dates is None:
        with suppress(TypeError, ValueError):
            return series.times >= float(since)
        raise InputError(f"since is {since!r}, but the data have no dates. Give a time, or `last`.")
    return series.instants >= series.instant_of(since, "since")


def _continued(name: str, stored: Manifest, asked: Manifest) -> Manifest:
    assert isinstance(stored, BacktestManifest) and isinstance(asked, BacktestManifest)
    others = []
    if stored.tested != asked.tested:
        others.append(f"{stored.tested:,} tested rows, not {asked.tested:,}")
    if stored.request | asked.request != stored.request:
        others.append("fits of another length")
    refuse_another_job(name, stored, asked, others)
    return stored.model_copy(update={"quantiles": continued(name, stored, asked).quantiles})
