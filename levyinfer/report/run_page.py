"""The report of a run."""

import math
import re
from collections.abc import Iterator
from pathlib import PurePath

import xarray as xr
from markupsafe import Markup

from levyinfer.errors import InputError
from levyinfer.report import html, tables
from levyinfer.report.contents import Contents, has
from levyinfer.report.text import (
    HEADINGS,
    evidence_lines,
    headline,
    plan_rows,
    summary_rows,
    with_error,
)

_KEY = (
    "se is the Monte Carlo error of the mean, and sd the posterior's own spread. The uncorrected "
    "mean is the chain's, with the bias of its time step."
)


def run_chapters(run: Contents) -> list[html.Chapter]:
    summary = run.summary
    parts = {"Summary": [summary_html(summary), *_evidence(run)]}
    if summary.attrs["iterations"]:
        has_draws = not run.is_point
        has_chain = has_draws and not run.is_carried
        has_pairs = summary.sizes.get("parameter", 0) > 1
        parts |= {
            "Posterior": [_plot(run, "posterior")] if has_draws else [],
            "The prior's influence": tables.influence(run.review),
            "Data and state": [
                html.remarks([], run.data.attrs.get("notes", [])),
                _plot(run, "states"),
            ],
            "Forecast": _forecast(run),
            "Residuals": _residuals(run) if has_chain else [],
            "Jumps": _jumps(run),
            "Pairs": [_plot(run, "pairs")] if has_pairs else [],
            "Traces": [_plot(run, "trace")] if has_chain else [],
            "Diagnostics": [_plot(run, "levels"), html.table(_diagnostics(run))]
            if has_draws
            else [],
        }
    parts["Settings"] = [html.table(_settings(run))]
    return [html.Chapter(*one) for one in parts.items()]


def summary_html(summary: xr.Dataset) -> Markup:
    rows = summary_rows(summary)
    return html.join(
        [
            html.paragraph(headline(summary)),
            html.remarks(summary.attrs["warnings"], summary.attrs["notes"]),
            html.table(rows, HEADINGS) + html.aside(_KEY) if rows else "",
        ]
    )


def run_title(run: Contents) -> str:
    """Name the report by the job's model if it names one, or else the parameters, and the data."""
    names = (run.manifest["plan"] or {}).get("parameters", [])
    if not (names or run.is_point):
        return "An unfinished run"
    listed = ", ".join(names) if len(", ".join(names)) < 50 else f"{len(names)} parameters"
    named = re.search(r"^model *= *[\"'](.+?)[\"']", run.manifest["job"], re.M)
    title = f"Posterior of {named[1] if named else listed}" if names else "Fixed parameters"
    source = str(run.data["source"].item()).partition(", ")[0] if "source" in run.data else "data"
    return title if source == "data" else f"{title}, for {PurePath(source).name}"


def _plot(run: Contents, kind: str) -> Markup:
    from levyinfer.report.plots import draw  # so that a run need not wait for matplotlib

    try:
        return html.figure(*draw(run, kind))
    except InputError as reason:
        return html.aside(str(reason))


def _evidence(run: Contents) -> list[Markup]:
    if not (lines := evidence_lines(run.summary)):
        return []
    key = (
        "The evidence is the density of the data under the model and its prior, and a wider prior "
        "lowers it. The command compare weighs it against another model's."
    )
    if run.has_joint_prior:
        key += " It contains the JointPrior's unknown constant."
    return [*map(html.paragraph, lines), html.aside(key)]


def _forecast(run: Contents) -> list[Markup]:
    if not has(run.summary, "forecast_observation_q50"):
        return []
    return [_plot(run, "forecast"), tables.forecasts(run)]


def _residuals(run: Contents) -> list[Markup]:
    if "log_predictive" not in run.rows:
        return [_plot(run, "residuals")]  # which says why there are none
    at = ", ".join(f"{name} = {value:.4g}" for name, value in run.rows.attrs["at"].items())
    where = (
        f"Each row is predicted from the earlier ones, at one point of high posterior density, "
        f"where the chain started: {at}. That point was fitted to all of the rows, so this checks "
        "the model's form, and is no test on unseen data."
    )
    warnings = html.remarks(run.rows.attrs["warnings"])
    return [html.paragraph(where), warnings, _plot(run, "residuals"), tables.worst_rows(run)]


def _jumps(run: Contents) -> list[Markup]:
    if not has(run.summary, "jump_chance"):
        return []
    return [_plot(run, "jumps"), tables.likely_jumps(run)]


def _diagnostics(run: Contents) -> Iterator[tuple[str, str]]:
    summary = run.summary
    attrs = summary.attrs

    def shown(key: str, form: str) -> str:
        return format(attrs[key], form) if math.isfinite(attrs[key]) else "-"

    yield "proposals accepted", shown("acceptance", ".1%")
    yield "longest stall", f"{attrs['longest_stall']:,} iterations"
    if not run.has_corrections:
        return
    yield "mean weight", with_error(attrs["mean_weight"], attrs["mean_weight_se"])
    yield "information that the weights keep", shown("weight_efficiency", ".0%")
    yield "negative weights", f"{shown('negative_weight', '.1%')} of the absolute weight"
    yield "largest weight", f"{shown('largest_weight', '.1%')} of the absolute weight"
    yield "Pareto shape of the weights' tail", shown("tail_shape", ".2f")
    biases = zip(summary["parameter"].values, summary["top_level_bias"].values, strict=True)
    listed = ", ".join(f"{name} {bias:.1e}" for name, bias in biases if math.isfinite(bias))
    yield "bias left by the top level", listed or "-"


def _settings(run: Contents) -> Iterator[tuple[str, str]]:
    attrs = run.manifest
    planned = attrs["plan"] and attrs["goal"]
    yield from plan_rows(attrs) if planned else [("seed", str(attrs["seed"]))]
    given = {**attrs["settings"], **attrs["request"]}
    yield "set by you", ", ".join(f"{key} = {value}" for key, value in given.items()) or "nothing"
    yield "versions", ", ".join(map(" ".join, attrs["versions"].items()))
