"""The report's tables of forecasts, badly predicted rows and likely jumps."""

from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr
from markupsafe import Markup

from levyinfer.kernels.layout import Array
from levyinfer.report import html
from levyinfer.report.contents import Contents, has, of_unit, units_of
from levyinfer.report.text import to_error

_LONGEST = 10  # lines that a reader takes in
_MOST_COLUMNS = 3
_LIKELY = 0.5
_QUANTILES = {
    "shortfall01": "shortfall 1%",
    "q01": "1%",
    "shortfall05": "shortfall 5%",
    "q05": "5%",
    "q50": "50%",
    "q95": "95%",
    "q99": "99%",
}


def with_error(value: float, se: float) -> str:
    return f"{to_error(value, se)} ± {to_error(se, se)}"


def forecasts(run: Contents) -> Markup:
    key = "A shortfall is the mean of the outcomes below that quantile. ± is the Monte Carlo error."
    lines = islice(_forecast_lines(run), _LONGEST)
    return html.table(lines, ("", *_QUANTILES.values())) + html.aside(key)


def _forecast_lines(run: Contents) -> Iterator[list[str]]:
    columns = run.data["column"].values
    for (unit, (name, _)), j in product(enumerate(units_of(run.data)), range(len(columns))):
        own = of_unit(run.summary, unit)
        wanted, steps = [("forecast_observation", 0, "next")], own["future_time"].size
        if steps > 1 and has(own, "forecast_sum_q50"):
            wanted.append(("forecast_sum", -1, f"sum of {steps}"))
        for stem, step, what in wanted:
            pairs = (
                [own[f"{stem}_{key}{end}"].values[step, j] for end in ("", "_se")]
                for key in _QUANTILES
            )
            whose = filter(None, [name, columns[j] if len(columns) > 1 else "", what])
            yield [", ".join(whose), *(with_error(*pair) for pair in pairs)]


def worst_rows(run: Contents) -> Markup:
    rows, values = run.rows, run.data["observations"].values
    densities, errors = (rows[name].values for name in ("log_predictive", "log_predictive_se"))
    candidates = np.flatnonzero(~np.isnan(values).all(1) & ~np.isnan(densities))
    worst = candidates[np.argsort(densities[candidates], kind="stable")[:_LONGEST]]
    headings, cells = _observed(run, worst)
    headings.append("log predictive density")
    cells.append([with_error(densities[row], errors[row]) for row in worst])
    for j, name in enumerate(run.data["column"].values[:_MOST_COLUMNS]):
        headings.append("transform" + f" of {name}" * (values.shape[1] > 1))
        cells.append([_chance(pit) for pit in rows["pit"].values[worst, j]])
    key = "The rows that the model predicted worst, from the rows before them."
    return html.table(zip(*cells, strict=True), headings) + html.aside(key)


def _chance(pit: float) -> str:
    """With two digits of the nearer tail."""
    if np.isnan(pit):
        return "-"
    return f"1 - {1 - pit:.2g}" if 0.99 < pit < 1 else f"{pit:.2g}"


def jump_name(summary: xr.Dataset, k: int) -> str:
    several = summary["jump_size"].size > 1
    which = f" in driver {summary['driver_coordinate'].values[k]}" if several else ""
    return f"jump above {summary['jump_size'].values[k]:.3g}{which}"


def likely_jumps(run: Contents) -> Markup:
    summary = run.summary
    chances = np.nan_to_num(summary["jump_chance"].values)
    order = np.argsort(-chances, axis=None, kind="stable")[:_LONGEST]
    rows, coordinates = np.unravel_index(order, chances.shape)
    headings, cells = _observed(run, rows)
    if chances.shape[1] > 1:
        headings.append("driver")
        cells.append(list(map(str, summary["driver_coordinate"].values[coordinates])))
    for name, heading in (("jump_chance", "chance"), ("jump_sum", "expected sum of such jumps")):
        found = (summary[name + end].values[rows, coordinates] for end in ("", "_se"))
        headings.append(heading)
        cells.append(list(map(with_error, *found)))
    key = (
        f"The gaps most likely to hold such a jump. In {(chances > _LIKELY).any(1).sum():,} of "
        f"{len(chances):,}, one is more likely than not."
    )
    return html.table(zip(*cells, strict=True), headings) + html.aside(key)


def _observed(run: Contents, rows: Array) -> tuple[list[str], list[list[str]]]:
    """The headings and cells of the columns that say when these rows were, and what was seen."""
    data = run.data
    if "date" in data:
        dates = data["date"].values
        unit: Any = "D" if (dates == dates.astype("datetime64[D]")).all() else "s"
        names = [text.replace("T", " ") for text in np.datetime_as_string(dates[rows], unit)]
    else:
        names = [f"{time:.10g}" for time in data["time"].values[rows]]
    if "unit" in data.variables:
        names = list(map("{}, {}".format, data["unit"].values[rows], names))
    seen = data["observations"].values[rows, :_MOST_COLUMNS].T
    headings = ["date" if "date" in data else "time", *data["column"].values[:_MOST_COLUMNS]]
    return headings, [names, *(["-" if np.isnan(z) else f"{z:.4g}" for z in one] for one in seen)]
