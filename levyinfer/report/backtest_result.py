"""The result of a backtest, as text, JSON, a file of rows and a page."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr
from markupsafe import Markup

from levyinfer.errors import InputError
from levyinfer.report import html
from levyinfer.report.result_base import ResultBase
from levyinfer.report.row_table import write_backtest_rows
from levyinfer.report.text import column_labels, percent, remarks, table, to_error, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TESTS = ("expected", "exceeded", "p_coverage", "p_independence")
_HEADINGS = ("quantile", "expected", "exceeded", "p of their number", "p of their clustering")
_KEY = (
    "The table counts the rows that lay below a lower quantile, or above an upper one. The "
    "p-values are Kupiec's and Christoffersen's, and a small one speaks against the model."
)


class Backtest(ResultBase):
    """What `backtest` returns, and `load` for its store. It prints as a table.

    Attributes:
        summary: The log score, and the tests of each quantile's exceedances.
        rows: Each tested row's `quantile`, `shortfall`, `log_predictive` density and transform
            `pit`, given the earlier rows alone. Each has an `_se`.
        tree: The store's groups: those two, and `data`.
    """

    def __init__(self, groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]) -> None:
        super().__init__(groups, attributes)
        self.rows = groups.get("rows", xr.Dataset())

    def to_dict(self) -> dict[str, Any]:
        summary, attrs = self.summary, self.summary.attrs

        def number(name: str) -> float:
            return float(summary.get(name, math.nan))

        columns = summary["column"].values.tolist() if attrs["complete"] else []
        return {
            "complete": attrs["complete"],
            "rows": attrs["rows"],
            "log_score": {"value": number("log_score"), "se": number("log_score_se")},
            "normal_log_score": {"value": number("normal_log_score"), "gain_se": number("gain_se")},
            "quantiles": [
                {"probability": probability, "column": column}
                | {key: summary[key].values[j, k].item() for key in _TESTS}
                for j, column in enumerate(columns)
                for k, probability in enumerate(summary["probability"].values.tolist())
            ],
            "p_uniform": summary["p_uniform"].values.tolist() if columns else [],
            "warnings": attrs["warnings"],
            "notes": attrs["notes"],
        }

    def to_csv(self, path: str | Path) -> None:
        """Write a new file with a line for each tested row."""
        write_backtest_rows(self.rows, Path(path))

    def plot(self) -> "Figure":
        """Draw the rows against their quantiles, the score's course, and the transforms."""
        return self._drawn()[0]

    def _page(self) -> tuple[str, list[html.Chapter]]:
        attrs = self.tree.attrs
        drawn = [html.figure(*self._drawn())] if self.summary.attrs["complete"] else []
        given = {"seed": attrs["seed"]} | attrs["settings"] | attrs["request"] | attrs["versions"]
        return f"Backtest of {attrs['tested']:,} rows", [
            html.Chapter("Summary", [self._overview()]),
            html.Chapter("Predictions", drawn),
            html.Chapter("Settings", [html.table((key, str(one)) for key, one in given.items())]),
        ]

    def _drawn(self) -> tuple["Figure", str]:
        from levyinfer.report.plots import predictions

        if not self.summary.attrs["complete"]:
            raise InputError(self.warnings[0])
        return predictions.draw(self.rows, self._labels())

    def _labels(self) -> list[str]:
        return column_labels(self.tree["data"])

    def _sentences(self) -> list[str]:
        if not self.summary.attrs["complete"]:
            return ["INCOMPLETE."]
        found = self.to_dict()
        score, se = found["log_score"].values()
        normal, gain_se = found["normal_log_score"].values()
        uniform = zip(self._labels(), found["p_uniform"], strict=True)
        return [
            f"Complete: {found['rows']:,} rows, each predicted from the earlier ones alone.",
            f"Log score: {to_error(score, se)}, with Monte Carlo error {to_error(se, se)}. A "
            f"normal law with an exponentially weighted variance scores {to_error(normal, se)}. "
            f"The model gains {to_error(score - normal, gain_se)} on it, with a standard error "
            f"over the rows of {to_error(gain_se, gain_se)}.",
            f"Uniform transforms: {'; '.join(f'p = {p:.2g} for {name}' for name, p in uniform)}.",
        ]

    def _tests(self) -> list[list[str]]:
        if not self.summary.attrs["complete"]:
            return []
        labels = dict(zip(self.summary["column"].values, self._labels(), strict=True))
        return [
            [
                f"{labels[one['column']]}, {percent(one['probability'])}",
                f"{one['expected']:.4g}",
                str(one["exceeded"]),
                *(f"{one[key]:.2g}" for key in _TESTS[2:]),
            ]
            for one in self.to_dict()["quantiles"]
        ]

    def _overview(self) -> Markup:
        attrs, tests = self.summary.attrs, self._tests()
        return html.join(
            [
                *map(html.paragraph, self._sentences()),
                html.remarks(attrs["warnings"], attrs["notes"]),
                html.table(tests, _HEADINGS) + html.aside(_KEY) if tests else "",
            ]
        )

    def __repr__(self) -> str:
        tables = [table([_HEADINGS, *tests]), wrapped(_KEY)] if (tests := self._tests()) else []
        return "\n\n".join(
            [*map(wrapped, self._sentences()), *tables, *remarks(self.summary.attrs)]
        )
