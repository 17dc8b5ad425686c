"""Comparing the runs of several models on the same data."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from levyinfer.errors import InputError
from levyinfer.estimates.bayes_factors import compare_evidences
from levyinfer.pipeline.results import load_run
from levyinfer.report.contents import Contents
from levyinfer.report.result import Result

Run = Result | str | Path


def compare(results: Iterable[Run] | Mapping[str, Run]) -> xr.Dataset:
    """Which of several models the data favour.

    For each `model`, it gives the `log_evidence` with its `se`, the `log_bayes_factor` against the
    best one, and its posterior `probability` if all were equally likely before. Those two have an
    `_se` too. Read the attribute `warnings`, and mind that an evidence depends on its prior.

    Args:
        results: Two or more runs on the same data, each a `Result` or a store. A mapping gives
            them names.
    """
    named = _named(results)
    runs = [(name, _opened(name, one)) for name, one in named]
    for other in runs[1:]:
        _refuse_other_data(runs[0], other)
    log_evidence, se = (
        np.array([float(run.summary[key]) for _, run in runs])
        for key in ("log_evidence", "log_evidence_se")
    )
    found = compare_evidences([name for name, _ in runs], log_evidence, se)
    doubts = [f"{name}: {doubt}" for name, run in runs for doubt in _doubts(run)]
    notes = ["An evidence depends on the prior: a wider one lowers it, even with the same fit."]
    if len({run.manifest["data_digest"] for _, run in runs}) > 1:
        notes.append(
            "The runs have the same observations, but other covariates, units or start times. "
            "Those count as parts of the models."
        )
    return found.assign_attrs(warnings=[*found.attrs["warnings"], *doubts], notes=notes)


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


def _opened(name: str, given: Run) -> Contents:
    if not isinstance(given, Result | str | os.PathLike):
        raise InputError(f"{name} is a {type(given).__name__}. Give a Result, or a run's store.")
    run = Contents.of((given if isinstance(given, Result) else load_run(given)).tree)
    if not run.summary.attrs["iterations"]:
        raise InputError(f"{name}: {run.summary.attrs['warnings'][0]}")
    if "log_evidence" not in run.summary:
        raise InputError(
            f"{name} was begun by an earlier levyinfer, which did not keep what the evidence is "
            "computed from, and resuming it cannot add that. Run its job again into a new store, "
            "as in `levyinfer run JOB --out new.zarr`, and compare that one."
        )
    return run


def _refuse_other_data(one: tuple[str, Contents], other: tuple[str, Contents]) -> None:
    a, b = one[1].data, other[1].data
    shapes = [" by ".join(map(str, data["observations"].shape)) for data in (a, b)]
    if shapes[0] != shapes[1]:
        difference = f"their rows and columns are {shapes[0]}, and {shapes[1]}"
    else:
        seen = [np.column_stack([data["time"], data["observations"]]) for data in (a, b)]
        alike = np.isclose(seen[0], seen[1], rtol=1e-12, atol=0, equal_nan=True)
        if alike.all():
            return
        row, place = np.argwhere(~alike)[0]
        difference = (
            f"at {a['source'].item()} {a['row'].values[row]}, one has the "
            f"{'observation' if place else 'time'} {seen[0][row, place]:.12g} and the other "
            f"{seen[1][row, place]:.12g}"
        )
    raise InputError(
        f"{one[0]} and {other[0]} were fitted to different data: {difference}. Evidences can be "
        "compared only on the same numbers. Give both jobs the same [data], and run one again."
    )


def _doubts(run: Contents) -> Iterator[str]:
    attrs = run.summary.attrs
    if not math.isfinite(run.summary["log_evidence"]):
        yield "Its evidence could not be estimated, so no model has a probability. Extend the run."
    elif not attrs["evidence_trusted"]:
        yield "Its evidence cannot be trusted, so neither can this comparison."
    if not attrs["complete"]:
        yield "The run is incomplete, and its evidence is from the finished part. Resume it."
    if not run.has_corrections:
        yield (
            f"The run is plain PMMH, so its evidence has the bias of level {run.base_level}. Run "
            "it with corrections."
        )
    if run.has_joint_prior:
        yield (
            "A JointPrior is known only up to a constant, which the evidence contains. The "
            "comparison holds only if its density integrates to 1."
        )
    yield from attrs["warnings"]
