"""The data, the smoothed state, and the forecasts of both."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from levyinfer.base.aliases import Array
from levyinfer.inference.outputs.moments import BAND
from levyinfer.report.canvas import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Plot,
    label,
    legend,
    panels,
)
from levyinfer.report.contents import Contents, has, of_unit
from levyinfer.report.plots.envelope import envelope, thinned
from levyinfer.report.plots.timeline import Timeline
from levyinfer.report.text import column_labels, state_name

_MOST_COLUMNS = 12
_UNIT_COLOURS = (BLUE, ORANGE, GREEN, RED)  # more bands than these would hide each other
_MOST_UNITS = 200


def draw(run: Contents) -> tuple[Plot, str]:
    data, summary = run.data, run.summary
    timeline, columns = Timeline(data), column_labels(data)[:_MOST_COLUMNS]
    estimated = has(summary, "smoothed_mean") or has(summary, "forecast_state_mean")
    dimension = summary.sizes["coordinate"] if estimated else 0
    figure, grid = panels(len(columns) + dimension, 1, 1.9, sharex=True)
    for j, (name, axes) in enumerate(zip(columns, grid, strict=False)):
        _observations(axes, data["observations"].values[:, j], timeline)
        _forecasts(axes, summary, "forecast_observation", j, timeline)
        label(axes, f"data: {name}")
    for k, axes in enumerate(grid[len(columns) :]):
        if has(summary, "smoothed_mean"):
            _smoothed(axes, _estimates(summary, "smoothed", k), timeline)
        _forecasts(axes, summary, "forecast_state", k, timeline)
        label(axes, state_name(summary, k))
    for axes in grid:
        axes.margins(x=0.01)
    timeline.mark(grid[-1])
    legend(figure)
    return figure, _caption(run, estimated, len(timeline.units))


def _estimates(summary: xr.Dataset, name: str, k: int) -> list[Array]:
    """Return a mean with the lower and the upper edge of its band.

    Noisy weights can cancel a variance, which must not look certain.
    """
    mean, sd, se = (summary[f"{name}_{key}"].values[:, k] for key in ("mean", "sd", "se"))
    if f"{name}_lower_se" in summary:
        lower, upper = (summary[f"{name}_{key}"].values[:, k] for key in ("lower", "upper"))
        return [mean, lower, upper]
    reach = BAND * np.hypot(sd, np.nan_to_num(se))
    return [mean, mean - reach, mean + reach]


def _observations(axes: Axes, values: Array, timeline: Timeline) -> None:
    _other_units(axes, values, timeline)
    alone = len(timeline.units) == 1
    for (name, rows), colour in zip(timeline.units, _UNIT_COLOURS, strict=False):
        x, z = thinned(timeline.past[rows], values[rows])
        dots = {"markersize": np.clip(30 / len(x) ** 0.5, 0.5, 3), "mew": 0}
        if alone:
            axes.plot(x, z, color=GREY, linewidth=0.5)
            axes.plot(x, z, "o", color=INK, **dots)
        else:  # a label that starts with an underscore would be left out of the legend
            axes.plot(x, z, "o-", color=colour, linewidth=0.7, label=f" {name}", **dots)


def _smoothed(axes: Axes, estimates: list[Array], timeline: Timeline) -> None:
    _other_units(axes, estimates[0], timeline)
    name = "smoothed" if len(timeline.units) == 1 else None
    for (_, rows), colour in zip(timeline.units, _UNIT_COLOURS, strict=False):
        x, mean, lower, upper = (one[rows] for one in (timeline.past, *estimates))
        width = 1.2 if len(x) < 1000 else 0.6
        axes.plot(*thinned(x, mean), color=colour, linewidth=width, label=name)
        axes.fill_between(*envelope(x, lower, upper), color=colour, alpha=0.16, linewidth=0)


def _other_units(axes: Axes, values: Array, timeline: Timeline) -> None:
    lines = [
        np.column_stack(thinned(timeline.past[rows], values[rows]))
        for _, rows in timeline.units[len(_UNIT_COLOURS) : _MOST_UNITS]
    ]
    if lines:
        alpha = np.clip(2.5 / len(lines) ** 0.5, 0.15, 0.8)
        axes.add_collection(LineCollection(lines, color=GREY, lw=0.5, alpha=alpha, zorder=0))


def _forecasts(axes: Axes, summary: xr.Dataset, name: str, k: int, timeline: Timeline) -> None:
    if not has(summary, f"{name}_mean"):
        return
    alone = len(timeline.units) == 1
    for unit, colour in enumerate([GREEN] if alone else _UNIT_COLOURS[: len(timeline.units)]):
        own = of_unit(summary, unit)
        x = timeline.future(own["future_time"].values, unit)
        mean, lower, upper = _estimates(own, name, k)
        single = len(x) == 1  # which as a line and an area would not show
        line = "-" if alone else ":"
        style, edge = ("o", 6) if single else (line, 0)
        axes.plot(x, mean, style, color=colour, linewidth=1.4, label="forecast" if alone else None)
        axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=edge)


def _caption(run: Contents, estimated: bool, units: int) -> str:
    summary, columns = run.summary, column_labels(run.data)
    said = [f"The data ({', '.join(columns[:_MOST_COLUMNS])})."]
    if len(columns) > _MOST_COLUMNS:
        said.append(f"These are the first {_MOST_COLUMNS} of {len(columns)} columns.")
    if units > len(_UNIT_COLOURS):
        others = "others" if units <= _MOST_UNITS else f"next {_MOST_UNITS - len(_UNIT_COLOURS)}"
        said.append(
            f"Of {units:,} units, the first {len(_UNIT_COLOURS)} are in colour and the {others} "
            "are grey."
        )
    if estimated:
        kind = "corrected" if run.has_corrections else "uncorrected"
        said.append(f"Lines are {kind} posterior means. {_bands(summary)}")
    if not summary.attrs["determined"]:
        said.append("The state is not estimated, since the mean weight cannot be told from zero.")
    elif "smoothed_mean" not in summary:
        said.append("The state was not smoothed: for that, set smooth = true in [run].")
    elif noisy := int(
        (summary["smoothed_se"] > summary["smoothed_sd"] / 4).any("coordinate").sum()
    ):
        said.append(
            f"At {noisy} of the times, the smoothed mean's Monte Carlo error is over a quarter of "
            "the standard deviation, so line and band are rough there: run more iterations."
        )
    return " ".join(said)


def _bands(summary: xr.Dataset) -> str:
    drawn = [name for name in ("smoothed", "forecast_state") if f"{name}_mean" in summary]
    normal = [name for name in drawn if f"{name}_lower_se" not in summary]
    if not normal:
        return "Bands run from the 2.5% to the 97.5% quantile."
    which = "Bands" if normal == drawn else f"The {normal[0].partition('_')[0]} bands"
    return (
        f"{which} reach {BAND} standard deviations to each side, Monte Carlo error included: that "
        "is 95% only for a normal law."
    )
