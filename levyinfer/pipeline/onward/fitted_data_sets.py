"""Data sets whose parameters are drawn from a fit's posterior."""

from pathlib import Path

import numpy as np
import xarray as xr

from levyinfer.base.aliases import Array
from levyinfer.errors import InputError
from levyinfer.inference.checks.pulses import with_found_breaks
from levyinfer.model.model import Model
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from levyinfer.pipeline.arguments.options import Subject
from levyinfer.pipeline.onward.data_sets import (
    FINEST,
    PathOptions,
    check_simulation,
    data_sets,
    from_prior,
    with_data,
)
from levyinfer.pipeline.runs.fits import Fit
from levyinfer.pipeline.runs.results import load_run
from levyinfer.report.contents import Contents
from levyinfer.report.result import Result
from levyinfer.report.sample import equally_likely


def from_posterior(
    subject: Subject, given: Result | str | Path, chosen: PathOptions, thetas: Array | None = None
) -> xr.Dataset:
    """Simulate at `thetas`, or else at parameters resampled from the fit's weights."""
    fit = Fit.of(given, "at")
    fit.refuse_another_model(subject, "Give its own model.")
    run = Contents.of((load_run(given) if isinstance(given, str | Path) else given).tree)
    problem, attrs = with_found_breaks(Problem(subject.model, fit.series)), fit.summary.attrs
    check_simulation(problem, chosen.paths, len(problem.rows))
    if run.is_point:
        thetas = np.zeros((chosen.paths, 0))
    elif list(problem.prior.names) != run.summary["parameter"].values.tolist():
        raise InputError(f"{fit.name} has other parameters than this model. Give its own model.")
    elif thetas is None:
        thetas = equally_likely(run, chosen.paths, chosen.stream.branch(0).generator())
    assert thetas is not None
    level = chosen.level_for(len(problem.rows), run.base_level, attrs.get("top_level", FINEST))
    found = data_sets(problem, thetas, level, chosen)
    found.attrs["warnings"] += attrs["warnings"]
    return with_data(found, fit.series)


def for_arviz(
    result: Result, model: Model | str | Path, thetas: Array
) -> tuple[xr.Dataset | None, xr.Dataset]:
    """Return data sets from the prior, if it can be drawn from, and one for each of `thetas`."""
    subject = Subject.of(model)
    chosen = PathOptions(paths=len(thetas), seed=result.tree.attrs["seed"])
    posterior = from_posterior(subject, result, chosen, thetas)
    if not Prior(subject.model.prior).marginals:
        return None, posterior
    return from_prior(subject.model, Fit.of(result, "at").series, chosen), posterior
