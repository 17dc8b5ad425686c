"""A run of a model whose parameters are all fixed. Its evidence is its likelihood.

Such a run has no chain. It repeats a filter, and its store keeps only the data and the result.
"""

import math
from typing import Any

import numpy as np
import xarray as xr

from levyinfer.base.series import Series
from levyinfer.errors import InputError
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.outputs import wanted
from levyinfer.model.model import Model
from levyinfer.model.problem import Problem
from levyinfer.pipeline import filter as likelihood
from levyinfer.pipeline.arguments.options import Request
from levyinfer.pipeline.runs.results import assemble_result, intact_result, with_remarks
from levyinfer.pipeline.runs.reviews import review_density
from levyinfer.pipeline.runs.tenancy import Tenancy
from levyinfer.report.result import Result
from levyinfer.storage.manifest import Manifest
from levyinfer.storage.run_store import RunStore

_FEWEST_REPEATS, _USUAL_PRECISION = 100, 0.05
_VARIANCE = 0.3  # of a tuned filter's log-likelihood
_TRUSTED_ERROR = 0.25  # beyond which a few repeats carry the mean
_SHARED = {"seed", "filter", "particles", "coupling", "resampling", "jump_size"}


def run_point(
    model: Model, series: Series, store: RunStore, tenancy: Tenancy[Manifest], **where: Any
) -> Result:
    """Run the filters and store their result. `where` holds arguments of `filter`."""
    problem = Problem(model, series, np.empty(0))
    with tenancy.claimed(problem):
        stored, manifest = tenancy.stored, tenancy.manifest
        repeats = _repeats(Request(**manifest.request))
        store.keep_inputs(manifest, series, {})
        same = stored and (stored.finished_at, stored.quantiles) == (repeats, manifest.quantiles)
        if same and (result := intact_result(store, manifest)):
            return result
        settings = Settings.model_validate(manifest.settings).with_preset()
        summary = _summary(problem, settings, repeats, {**where, "quantiles": manifest.quantiles})
        review = review_density(problem, [problem.example] * 3, settings.seed)
        groups = {"summary": with_remarks(tenancy.save(point=True, review=review), summary)}
        return assemble_result(store, tenancy.finish(groups, finished_at=repeats), groups)


def _repeats(request: Request) -> int:
    """Count the filters that give the log evidence a standard error of `precision`."""
    enough = math.ceil(_VARIANCE / (request.precision or _USUAL_PRECISION) ** 2)
    return request.iterations or min(
        max(enough, _FEWEST_REPEATS), request.max_iterations or enough + _FEWEST_REPEATS
    )


def _summary(
    problem: Problem, settings: Settings, repeats: int, given: dict[str, Any]
) -> xr.Dataset:
    options = settings.model_dump(include=_SHARED)
    if settings.method == "unbiased":
        options |= settings.model_dump(include={"base_level", "max_level"})
    elif settings.base_level is None:
        raise InputError("With every parameter fixed, method pmmh needs a base_level. Give one.")
    else:
        options["level"] = settings.base_level
    options["smooth"], steps = wanted(problem, settings)
    options["forecast"] = settings.forecast or steps
    found = likelihood.filter(
        problem.model, problem.series, at={}, repeats=repeats, **options, **given
    )
    found = found.rename(log_likelihood="log_evidence", se="log_evidence_se")
    return found.drop_vars("seconds_per_filter").assign_attrs(
        complete=True,
        iterations=repeats,
        determined=bool(np.isfinite(found["log_evidence"])),
        evidence_trusted=bool(found["log_evidence_se"] < _TRUSTED_ERROR),
    )
