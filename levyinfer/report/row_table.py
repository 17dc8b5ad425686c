"""The results at each row, as a CSV file."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from levyinfer.readers import as_text
from levyinfer.report.files import write_file

_GROUPS = (
    ("observations",),
    ("filtered_mean", "filtered_se"),
    ("log_predictive", "log_predictive_se"),
    ("pit", "pit_se", "pit_below"),
)


def write_rows(found: xr.Dataset, path: Path) -> None:
    """Where there are several coordinates or columns, each one's name follows the variable's."""
    columns: dict[str, Any] = {}
    if "unit_of_row" in found.coords:
        columns["unit"] = [as_text(str(unit)) for unit in found["unit_of_row"].values]
    columns |= {name: found[name].values for name in ("date", "time") if name in found.coords}
    for group in _GROUPS:
        leader = found[group[0]]
        labels = found[leader.dims[1]].values if leader.ndim > 1 else [""]
        for k, label in enumerate(labels):
            for name in filter(found.__contains__, group):
                heading = f"{name}_{label}" if len(labels) > 1 else name
                columns[heading] = found[name].values.reshape(-1, len(labels))[:, k]
    write_file(path, pd.DataFrame(columns).to_csv(index=False, lineterminator="\n").encode())
