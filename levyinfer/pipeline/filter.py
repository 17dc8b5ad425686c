"""Filtering at fixed parameters, in this process unless workers are asked for."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from levyinfer.base.aliases import Array
from levyinfer.base.limits import MAX_ROWS
from levyinfer.base.validation import parse
from levyinfer.errors import InputError, RunError
from levyinfer.inference.checks.examination import examine_point, loss_at
from levyinfer.inference.checks.pulses import refuse_pulses, with_found_breaks
from levyinfer.inference.estimates.repeats import likelihood_estimates, out_of_reach
from levyinfer.inference.filtering.memory import check_history
from levyinfer.inference.filtering.particle_filter import Filter
from levyinfer.inference.filtering.streams import Purpose, Stream
from levyinfer.inference.sampling.fixed_parameters import Batch, FixedFilter
from levyinfer.inference.sampling.settings import (
    Coupling,
    FilterKind,
    Forecast,
    JumpSize,
    Level,
    Particles,
    Resampling,
    Seed,
    Settings,
)
from levyinfer.inference.tuning.outputs import choose_outputs
from levyinfer.model.levy.slots import show
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from levyinfer.numerics.kernels.ahead import compiling_ahead
from levyinfer.pipeline.arguments.keywords import options_among, suggesting_keywords
from levyinfer.pipeline.arguments.options import Quantiles, Subject, Where
from levyinfer.pipeline.arguments.points import central_point, joined, outer_points, read_points
from levyinfer.pipeline.runs.reviews import review_at_once, review_cause
from levyinfer.pipeline.runs.tunings import tuning_for
from levyinfer.report.progress import Progress

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


class _FilterOptions(Where):
    level: Level | None = None
    filter: FilterKind | None = None
    particles: Particles | None = None
    repeats: Annotated[int, Field(ge=1, le=MAX_ROWS)] = 100
    seed: Seed = 0
    base_level: Level | None = None
    max_level: Level | None = None
    coupling: Coupling | None = None
    resampling: Resampling | None = None
    per_row: bool = False
    smooth: bool = False
    forecast: Forecast = 0
    jump_size: JumpSize | list[JumpSize] | None = None
    quantiles: Quantiles = Field([])


@suggesting_keywords
def filter(
    model: Model | str | Path,
    data: Any = None,
    *,
    at: "Mapping[str, Any] | Sequence[Mapping[str, float]] | pd.DataFrame",
    tuned_at: Mapping[str, float] | None = None,
    times: Any = None,
    start_time: Any = None,
    covariates: Any = None,
    units: Any = None,
    missing: Any = None,
    confirmed: Any = None,
    progress: bool = True,
    level: int | None = None,
    filter: FilterKind | None = None,
    particles: int | None = None,
    repeats: int = 100,
    seed: int = 0,
    per_row: bool = False,
    smooth: bool = False,
    forecast: int | Sequence[Any] = 0,
    jump_size: float | list[float] | None = None,
    quantiles: Sequence[float] | None = None,
    base_level: int | None = None,
    max_level: int | None = None,
    coupling: Coupling | None = None,
    resampling: Resampling | None = None,
    client: "Client | None" = None,
    workers: int | None = None,
    scheduler: str | Path | None = None,
    cluster: str | Path | None = None,
    security: bool | None = None,
) -> xr.Dataset:
    """Estimate the log-likelihood and the last state at the parameters `at`, with standard errors.

    Args:
        model, data, times, start_time, covariates, units, missing, confirmed: As in `infer`.
        progress: Likewise.
        at: A value for each parameter that is not fixed. For many points, give lists in place of
            some values, a list of dicts, or a DataFrame. The results then run over `point`.
        tuned_at: The values at which the filter is tuned; by default `at`, or its central point.
            A process keeps its last few tunings. Without this keyword, a call at one point takes
            one from nearby values if that still suits it, and so starts at once.
        level: Filter at this level. Without it, there is no bias from the time step.
        filter: "auto", the default, uses whichever devices lower the variance; "bootstrap" none.
        particles: Of each filter, on average over the rows. Without it, the filter chooses.
        repeats: Independent filters to average.
        seed: Fixes every random number.
        per_row: Whether to give each row's `filtered_mean`, `log_predictive` density and
            probability integral transform `pit`, none of which knows of a later row.
        smooth: Whether to give the smoothed state, its jumps and the model's functionals too.
        forecast: Median gaps to look ahead, or a list of the times or dates to forecast.
        jump_size: As in `infer`. It needs `smooth`.
        quantiles: As in `infer`. They need `forecast`.
        base_level, max_level: Without `level`, the coarsest level and the deepest correction's.
        coupling, resampling: As in `infer`.
        client, workers, scheduler, cluster: As in `infer`. With none, it runs in this process.
        security: As in `infer`.
    """
    given = options_among(locals(), _FilterOptions)
    subject = Subject.of(model)
    chosen = subject.options(_FilterOptions, given, borrow=False)
    if chosen.level is not None and {chosen.base_level, chosen.max_level} != {None}:
        raise InputError(
            "Options: level leaves nothing to correct. Remove base_level and max_level."
        )
    shared = {"seed", "base_level", "max_level", "coupling", "resampling", "filter", "particles"}
    shared |= {"smooth", "forecast", "jump_size"}
    settings = parse(Settings, chosen.model_dump(include=shared), "Options")
    labels = {"times": times, "start": start_time, "covariates": covariates, "units": units}
    series = subject.series(data, **labels, missing=missing, confirmed=confirmed)
    prior = Prior(subject.model.prior)
    thetas, is_many = read_points(prior, at)
    if is_many and (chosen.smooth or chosen.per_row or chosen.forecast):
        raise InputError("smooth, per_row and forecast are for one point. Give one as at.")
    theta = central_point(thetas) if tuned_at is None else prior.vector(tuned_at, "tuned_at")
    probed = outer_points(thetas)
    problem = Problem(subject.model, series.looking_ahead(chosen.forecast), theta)
    if chosen.smooth or chosen.per_row:
        check_history(problem, chosen.particles or 1)
    tuned = chosen.filter != "bootstrap"
    with (
        Progress(progress) as display,
        compiling_ahead(tuned=tuned, smooth=chosen.smooth, per_row=chosen.per_row),
    ):
        for note in series.notes:
            display.note(note)
        central = dict(zip(prior.names, central_point(thetas).tolist(), strict=True))
        review = review_at_once(subject.model, series, display, central)
        others = [one for one in probed if (one != theta).any()]
        _check_points(problem, others)
        own_breaks = len(problem.breaks)
        problem = with_found_breaks(problem, [theta, *others], display.note, chosen.forecast)
        if is_many and len(problem.breaks) > own_breaks:  # which may lie elsewhere at each point
            problem = with_found_breaks(problem, list(thetas))
        Filter(problem, 1).run(theta, 0, Stream((0,)), 0)  # compiles, and finds mistakes early
        warnings = [
            w for one in probed for w in examine_point(problem, one, settings, chosen.level)
        ]
        for warning in dict.fromkeys(warnings):
            display.note(warning)
        display.status("Tuning the filter")
        tuning = tuning_for(problem, settings, chosen.level, tuned_at is None and not is_many)
        design, levels, paired, _, hopeless = tuning.tuned
        display.status(None)
        for one in probed:
            refuse_pulses(problem, one, levels, chosen.forecast)
        warnings = list(dict.fromkeys(warnings))
        if hopeless:
            nothing = out_of_reach(problem, design, levels, *hopeless)
            review += review_cause(problem, theta, nothing.warnings, settings.seed)
            said = " ".join(review.joined_to(nothing).warnings)
            if is_many or others:
                where_tuned = show(prior.named(theta))
                raise RunError(f"No filter can be tuned at {where_tuned}. Set tuned_at. {said}")
            if chosen.per_row:
                raise RunError(said)
            return review.joined_to(nothing.assign_attrs(warnings=warnings + nothing.warnings))
        outputs, notes = choose_outputs(
            problem,
            settings,
            design,
            [thetas[0]],
            levels.base,
            Stream.of(settings.seed, 0, Purpose.PILOT).branch(99),
            survivors=False,
            functionals=chosen.smooth,
        )
        fixed = FixedFilter(thetas[0], settings, design, levels, paired, outputs)
        fixed = fixed.per_row(problem) if chosen.per_row else fixed
        filters = [replace(fixed, theta=one.copy()) for one in thetas]
        where = {**chosen.model_dump(include=set(Where.model_fields)), "client": client}
        if any(where[key] is not None for key in where.keys() - {"security"}):
            filtered = _on_workers(problem, filters, chosen.repeats, where, display)
        else:
            filtered = _here(problem, filters, chosen.repeats, display)
    with np.errstate(all="ignore"):
        results = [
            likelihood_estimates(
                problem, one, batches, loss_at(problem, one, batches), chosen.quantiles
            )
            for one, batches in zip(filters, filtered, strict=True)
        ]
    found = joined(results, prior.names, thetas) if is_many else results[0]
    found.attrs["warnings"][:0] = warnings
    found.attrs["notes"] += notes
    if not np.array_equal(tuning.theta, theta):
        found.attrs["notes"].append(
            f"The filter keeps an earlier call's tuning, at {show(prior.named(tuning.theta))}. For "
            "digits that do not depend on earlier calls, give tuned_at."
        )
    if not is_many:  # whose far points are expected to fit badly
        review += review_cause(problem, thetas[0], found.warnings, settings.seed)
    return review.joined_to(found)


def _check_points(problem: Problem, thetas: list[Array]) -> None:
    """Refuse values that the model does not take, or that the example's tuning cannot serve."""
    for theta in thetas:
        other = Problem(problem.model, problem.series, theta)
        if problem.has_exact_steps(problem.example) and not other.has_exact_steps(theta):
            raise InputError(
                "The steps are exact where the filter is tuned, but need corrections at "
                f"{show(problem.prior.named(theta))}. Give those values as tuned_at."
            )


def _here(
    problem: Problem, filters: list[FixedFilter], count: int, display: Progress
) -> list[list[Batch]]:
    found = []
    for fixed in filters:
        found.append(fixed.run(problem, fixed.batches(count), lambda: None))
        if len(filters) > 1:
            display.advance("Points", len(found), len(filters))
    return found


def _on_workers(
    problem: Problem,
    filters: list[FixedFilter],
    count: int,
    where: dict[str, Any],
    display: Progress,
) -> list[list[Batch]]:
    from levyinfer.cluster import choose_cluster  # Dask is slow to import
    from levyinfer.pipeline.scheduling.tasks import Task, connected
    from levyinfer.workers.likelihood_tasks import repeats
    from levyinfer.workers.pickled_problem import PickledProblem

    pickled, batches = PickledProblem.of(problem), filters[0].batches(count)
    # With more points, a task takes more batches, so there are about as many tasks as for one.
    shares = [batches[k : k + len(filters)] for k in range(0, len(batches), len(filters))]
    todo = [Task("A filter", repeats, (pickled, one, share)) for one in filters for share in shares]
    found: dict[int, list[Batch]] = {}
    with connected(choose_cluster(**where), display) as tasks:
        for k, done in tasks.map(todo):
            found[k] = done
            finished = sum(len(batch.repeats) for share in found.values() for batch in share)
            display.advance("Filters", finished, count * len(filters))
    return [
        [batch for k in range(first, first + len(shares)) for batch in found[k]]
        for first in range(0, len(todo), len(shares))
    ]
