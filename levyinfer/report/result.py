"""The result of a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from levyinfer.report.html import write_page
from levyinfer.report.run_page import run_page
from levyinfer.report.text import summary_text

_PARAMETER_KEYS = ("mean", "se", "sd", "q05", "q50", "q95", "ess", "rhat", "uncorrected_mean")


class Result:
    """What `infer` and `load` return. It prints as a table.

    Attributes:
        summary: The corrected estimates and the diagnostics.
        tree: The store's groups: `summary`, `chain`, `corrections`, `data` and `prior`. Its
            attributes hold the job, the seed, and the pilot's choices as `plan`.
    """

    def __init__(self, groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]) -> None:
        self.summary = groups["summary"]
        self.tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=dict(attributes)), **groups})

    @property
    def warnings(self) -> list[str]:
        return list(self.summary.attrs["warnings"])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, with NaN where that has null."""
        summary, attrs = self.summary, self.summary.attrs
        names = summary["parameter"].values.tolist() if attrs["iterations"] else []
        keys = (*_PARAMETER_KEYS, "top_level_bias")
        told = ("complete", "iterations", "warnings", "notes")
        return {
            "complete": attrs["complete"],
            "iterations": attrs["iterations"],
            "parameters": {
                name: {key: float(summary[key].values[j]) for key in keys}
                for j, name in enumerate(names)
            },
            "last_state": {
                key: summary[f"last_state_{key}"].values.tolist() if names else []
                for key in ("mean", "se")
            },
            "warnings": attrs["warnings"],
            "notes": attrs["notes"],
            "diagnostics": {key: value for key, value in attrs.items() if key not in told},
            "settings": self.tree.attrs["plan"],
        }

    def report(self, path: str | Path) -> None:
        """Write a self-contained HTML page. It may replace an earlier report, and nothing else."""
        write_page(path, run_page(self.tree))

    def __repr__(self) -> str:
        return summary_text(self.summary)
