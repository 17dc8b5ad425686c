"""Comparing the runs of several models on the same data."""

import math
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from levyinfer.base.findings import Finding, as_told, within
from levyinfer.base.review import Normalisation
from levyinfer.errors import InputError
from levyinfer.inference.checks.comparability import SAY_SO, Scale, comparability, unranked
from levyinfer.inference.estimates.bayes_factors import compare_evidences
from levyinfer.pipeline.load import kind_of, load_backtest
from levyinfer.pipeline.runs.results import load_run
from levyinfer.report.backtest_comparison import compare_backtests
from levyinfer.report.backtest_result import Backtest
from levyinfer.report.contents import Contents
from levyinfer.report.result import Result
from levyinfer.report.same_data import same_data, same_setting
from levyinfer.storage.backtest_store import BacktestStore

Run = Result | Backtest | str | Path


def compare(results: Iterable[Run] | Mapping[str, Run], *, normalised: bool = False) -> xr.Dataset:
    """Say which of several models the data favour.

    For each `model`, it gives the `log_evidence` with its `se`, the `log_bayes_factor` against the
    best one, and its posterior `probability` if all were equally likely before. Those two have an
    `_se` too. Read the attribute `warnings`, and mind that an evidence depends on its prior.
    A model that cannot be ranked, as when its density lacks a constant, has NaN for those two.

    Backtests of the same rows give their `log_score` and `se` instead, and its `difference` from
    the best one. The `difference_se` is over the rows.

    Args:
        results: Two or more runs on the same data, each a `Result` or a store; or as many
            backtests. A mapping gives them names.
        normalised: Your word that the constants which cannot be checked are the same for all the
            models: that of a `JointPrior`, and a term that every `log_density` leaves out.
    """
    named = _named(results)
    if backtests := _backtests(named):
        return compare_backtests(backtests, normalised)
    runs = [(name, _opened(name, one)) for name, one in named]
    names, data = [name for name, _ in runs], same_data([(name, run.data) for name, run in runs])
    log_evidence, se = (
        np.array([float(run.summary[key]) for _, run in runs])
        for key in ("log_evidence", "log_evidence_se")
    )
    scales = [_scale(*run, one) for run, one in zip(runs, data, strict=True)]
    ranked, warnings, notes = comparability(scales, normalised)
    if obstacles := list(_obstacles(runs, scales, normalised)):
        ranked, warnings = [False] * len(runs), warnings + obstacles
    found = compare_evidences(names, *np.where(ranked, [log_evidence, se], np.nan))
    found = found.assign(log_evidence=("model", log_evidence), se=("model", se))
    warnings += found.attrs["warnings"]
    for name, run in runs:
        warnings += within(name, _doubts(run))
    notes.append("An evidence depends on the prior: a wider one lowers it, even with the same fit.")
    if not all(same_setting(data[0], other) for other in data[1:]):
        notes.append(
            "The runs have the same observations, but other covariates, units or start times. "
            "Those count as parts of the models."
        )
    return found.assign_attrs(warnings=as_told(warnings), notes=notes)


def _obstacles(
    runs: list[tuple[str, Contents]], scales: list[Scale], normalised: bool
) -> Iterator[Finding]:
    """Yield what keeps evidences apart, although it would not affect backtests."""
    skipping = [one.name for one in scales if one.laws[0].skips_first]
    if 0 < len(skipping) < len(scales):
        yield unranked(
            f"{skipping[0]} starts from the first row, so its evidence leaves that row out",
            "Give every model an initial state, or compare backtests.",
        )
    if not normalised and (joint := [name for name, run in runs if run.has_joint_prior]):
        yield unranked(
            f"{joint[0]} has a JointPrior, whose unknown constant is a part of its evidence",
            f"If each such prior integrates to 1, or all the models share one, {SAY_SO}",
        )


def _named(results: Iterable[Run] | Mapping[str, Run]) -> list[tuple[str, Run]]:
    if isinstance(results, Mapping):
        named = [(str(name), one) for name, one in results.items()]
    else:
        several = isinstance(results, Iterable) and not isinstance(results, str)
        named = [
            (str(one) if isinstance(one, str | os.PathLike) else f"model {k + 1}", one)
            for k, one in enumerate(results if several else ())
        ]
    if len(named) < 2:
        raise InputError("A comparison needs two runs or more. Give a list of results or stores.")
    return named


def _backtests(named: list[tuple[str, Run]]) -> list[tuple[str, Backtest]]:
    """Open the backtests, or return none if all are runs."""
    found = []
    for name, one in named:
        if isinstance(one, Backtest):
            found.append((name, one))
        elif isinstance(one, str | os.PathLike) and kind_of(one) == "backtest":
            found.append((name, load_backtest(BacktestStore(one))))
    if 0 < len(found) < len(named):
        raise InputError(
            f"{found[0][0]} is a backtest, but not all of the others are. Compare runs with runs, "
            "and backtests with backtests."
        )
    return found


def _opened(name: str, given: Run) -> Contents:
    if not isinstance(given, Result | str | os.PathLike):
        raise InputError(f"{name} is a {type(given).__name__}. Give a Result, or a run's store.")
    run = Contents.of((given if isinstance(given, Result) else load_run(given)).tree)
    if not run.summary.attrs["iterations"]:
        raise InputError(f"{name}: {run.summary.attrs['warnings'][0]}")
    if "log_evidence" not in run.summary:
        raise InputError(
            f"{name} was begun by an earlier levyinfer, which kept no evidence. Run its job again "
            "into a new store, as in `levyinfer run JOB --out new.zarr`, and compare that one."
        )
    return run


def _scale(name: str, run: Contents, data: xr.Dataset) -> Scale:
    """Return the scale of a run's evidence, with its columns in the order of `data`."""
    stored = run.data["column"].values.tolist()
    laws = run.review.laws or [_law_of_job(run.manifest["job"])] * len(stored)
    by_column = dict(zip(stored, laws, strict=True))
    counts = data["observations"].count("time").values.tolist()
    return Scale(name, [by_column[column] for column in data["column"].values], counts)


def _law_of_job(job: str) -> Normalisation:
    """Judge a law that its run did not check, by whether the job names one of ours."""
    tables = {}
    with suppress(ValueError):
        tables = tomllib.loads(job)
    if "observation" in tables or ":" not in tables.get("model", ":"):
        counts = tables.get("observation", {}).get("kind") == "poisson"
        return Normalisation(measures=["counts" if counts else "density"])
    return Normalisation(unchecked="its run is unfinished, or was made by an earlier levyinfer")


def _doubts(run: Contents) -> Iterator[str]:
    attrs = run.summary.attrs
    if not math.isfinite(run.summary["log_evidence"]):
        seen = "Its evidence could not be estimated, so no model has a probability."
        yield Finding("comparison", seen, "Extend the run.")
    elif not attrs["evidence_trusted"]:
        yield Finding(
            "comparison", "Its evidence cannot be trusted, so neither can this comparison."
        )
    if not attrs["complete"]:
        seen = "The run is incomplete, and its evidence is from the finished part."
        yield Finding("comparison", seen, "Resume it.")
    if not run.has_corrections:
        seen = f"The run is plain PMMH, so its evidence has the bias of level {run.base_level}."
        yield Finding("comparison", seen, "Run it with corrections.")
    yield from attrs["warnings"]
