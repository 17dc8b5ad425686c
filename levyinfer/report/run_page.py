"""The report of a run."""

import math
from collections.abc import Iterator

import xarray as xr
from markupsafe import Markup

from levyinfer.errors import InputError
from levyinfer.report import html, tables
from levyinfer.report.contents import Contents, has
from levyinfer.report.influence import influence_table
from levyinfer.report.text import HEADINGS, evidence_lines, headline, plan_rows, summary_rows

_KEY = (
    "se is the Monte Carlo error of the mean, and sd the posterior's own spread. The uncorrected "
    "mean is the chain's, with the bias of its time step."
)


def run_page(run: Contents) -> str:
    summary, job = run.summary, run.manifest["job"]
    sections = [html.Section("Summary", [summary_html(summary), *_evidence(run)])]
    if run.is_point and summary.attrs["iterations"]:
        sections += [
            html.Section("Data and state", [*_readers_notes(run), _plot(run, "states")]),
            html.Section("Forecast", _forecast(run)),
            html.Section("Jumps", _jumps(run)),
        ]
    elif summary.attrs["iterations"]:
        several, chained = summary.sizes["parameter"] > 1, not run.is_carried
        sections += [
            html.Section("Posterior", [_plot(run, "posterior")]),
            html.Section("The prior's influence", influence_table(run.review)),
            html.Section("Data and state", [*_readers_notes(run), _plot(run, "states")]),
            html.Section("Forecast", _forecast(run)),
            html.Section("Residuals", _residuals(run) if chained else []),
            html.Section("Jumps", _jumps(run)),
            html.Section("Pairs", [_plot(run, "pairs")] if several else []),
            html.Section("Traces", [_plot(run, "trace")] if chained else []),
            html.Section("Diagnostics", [_plot(run, "levels"), html.table(_diagnostics(run))]),
        ]
    sections += [
        html.Section("Settings", [html.table(_settings(run))]),
        html.Section("Job", [html.preformatted(job)] if job else []),
    ]
    return html.page(_title(run), sections)


def summary_html(summary: xr.Dataset) -> Markup:
    rows = summary_rows(summary)
    return html.join(
        [
            html.paragraph(headline(summary)),
            html.remarks(summary.attrs["warnings"], summary.attrs["notes"]),
            html.table(rows, HEADINGS) + html.aside(_KEY) if rows else "",
        ]
    )


def _title(run: Contents) -> str:
    names = (run.manifest["plan"] or {}).get("parameters", [])
    listed = ", ".join(names)
    if run.is_point:
        return "A model with fixed parameters"
    if not listed:
        return "An unfinished run"
    return f"Posterior of {listed if len(listed) < 50 else f'{len(names)} parameters'}"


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


def _readers_notes(run: Contents) -> list[Markup]:
    return [html.remarks([], run.data.attrs.get("notes", []))]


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
    yield "mean weight", tables.with_error(attrs["mean_weight"], attrs["mean_weight_se"])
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
