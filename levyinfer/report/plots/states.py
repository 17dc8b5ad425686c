"""The data, the smoothed state, and the forecasts of both."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from levyinfer.estimates.paths import BAND
from levyinfer.kernels.layout import Array
from levyinfer.report.canvas import BLUE, GREEN, GREY, INK, Plot, label, legend, panels
from levyinfer.report.contents import Contents
from levyinfer.report.plots.envelope import envelope, thinned
from levyinfer.report.plots.timeline import Timeline
from levyinfer.report.text import state_name

_MOST_COLUMNS = 12


def draw(run: Contents) -> tuple[Plot, str]:
    data, summary = run.data, run.summary
    timeline, columns = Timeline(data), data["column"].values.tolist()[:_MOST_COLUMNS]
    estimated = _has(summary, "smoothed") or _has(summary, "forecast_state")
    dimension = summary.sizes["coordinate"] if estimated else 0
    figure, grid = panels(len(columns) + dimension, 1, 1.9, sharex=True)
    for j, (name, axes) in enumerate(zip(columns, grid, strict=False)):
        x, z = thinned(timeline.past, data["observations"].values[:, j])
        axes.plot(x, z, color=GREY, linewidth=0.5)
        axes.plot(x, z, "o", color=INK, markersize=np.clip(30 / len(x) ** 0.5, 0.5, 3), mew=0)
        _forecast(axes, summary, "forecast_observation", j, timeline)
        label(axes, f"data: {name}")
    for k, axes in enumerate(grid[len(columns) :]):
        if _has(summary, "smoothed"):
            mean, lower, upper = _estimates(summary, "smoothed", k)
            axes.plot(*thinned(timeline.past, mean), color=BLUE, linewidth=1.2, label="smoothed")
            band = envelope(timeline.past, lower, upper)
            axes.fill_between(*band, color=BLUE, alpha=0.16, linewidth=0)
        _forecast(axes, summary, "forecast_state", k, timeline)
        label(axes, state_name(summary, k))
    for axes in grid:
        axes.margins(x=0.01)
    timeline.mark(grid[-1])
    legend(figure)
    return figure, _caption(run, estimated)


def _has(summary: xr.Dataset, name: str) -> bool:
    return f"{name}_mean" in summary and bool(np.isfinite(summary[f"{name}_mean"].values).any())


def _estimates(summary: xr.Dataset, name: str, k: int) -> list[Array]:
    """The mean and its band. Noisy weights can cancel a variance, which must not look certain."""
    mean, sd, se = (summary[f"{name}_{key}"].values[:, k] for key in ("mean", "sd", "se"))
    reach = BAND * np.hypot(sd, np.nan_to_num(se))
    return [mean, mean - reach, mean + reach]


def _forecast(axes: Axes, summary: xr.Dataset, name: str, k: int, timeline: Timeline) -> None:
    if not _has(summary, name):
        return
    x = timeline.future(summary["future_time"].values)
    mean, lower, upper = _estimates(summary, name, k)
    single = len(x) == 1  # which as a line and an area would not show
    axes.plot(x, mean, "o" if single else "-", color=GREEN, linewidth=1.4, label="forecast")
    axes.fill_between(x, lower, upper, color=GREEN, alpha=0.2, linewidth=6 * single)


def _caption(run: Contents, estimated: bool) -> str:
    summary, columns = run.summary, run.data["column"].values
    said = [f"The data ({', '.join(columns[:_MOST_COLUMNS])}), after any transform."]
    if len(columns) > _MOST_COLUMNS:
        said.append(f"These are the first {_MOST_COLUMNS} of {len(columns)} columns.")
    if estimated:
        kind = "corrected" if run.has_corrections else "uncorrected"
        said.append(
            f"Lines are {kind} posterior means, and bands reach {BAND} standard deviations to "
            "each side, Monte Carlo error included: that is 95% only for a normal law."
        )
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
