"""A comparison of models, as text and as JSON."""

from typing import Any

import xarray as xr

from levyinfer.report.text import remarks, table, to_error

_HEADINGS = ("", "log evidence", "se", "log Bayes factor", "se", "probability", "se")
_OF_BACKTESTS = ("", "log score", "se", "less the best", "se over the rows")


def comparison_dict(found: xr.Dataset) -> dict[str, Any]:
    models = [
        {"store": str(name), **{key: float(one.values[k]) for key, one in found.items()}}
        for k, name in enumerate(found["model"].values)
    ]
    return {"models": models, "warnings": found.attrs["warnings"], "notes": found.attrs["notes"]}


def comparison_text(found: xr.Dataset) -> str:
    if "log_score" in found:
        return _of_backtests(found)
    rows = [
        [
            one["store"],
            *_with_error(one["log_evidence"], one["se"]),
            *_with_error(one["log_bayes_factor"], one["log_bayes_factor_se"]),
            *_probability(one["probability"], one["probability_se"]),
        ]
        for one in comparison_dict(found)["models"]
    ]
    return "\n\n".join([table([_HEADINGS, *rows]), *remarks(found.attrs)])


def _of_backtests(found: xr.Dataset) -> str:
    rows = [
        [
            one["store"],
            *_with_error(one["log_score"], one["se"]),
            *_with_error(one["difference"], one["difference_se"]),
        ]
        for one in comparison_dict(found)["models"]
    ]
    return "\n\n".join([table([_OF_BACKTESTS, *rows]), *remarks(found.attrs)])


def _with_error(value: float, se: float) -> list[str]:
    return [to_error(value, se), to_error(se, se)]


def _probability(value: float, se: float) -> list[str]:
    """The error of a near certainty is tiny, and would call for a dozen digits."""
    return [f"{value:.3g}", f"{se:.2g}"] if se < 1e-3 else _with_error(value, se)
