"""The observed series, in the one form that the rest of the package sees."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Series:
    """Checked observations in time order."""

    values: NDArray[np.float64]  # (row, column); NaN is missing, and nothing is infinite
    columns: tuple[str, ...]
    times: NDArray[np.float64]  # strictly increasing; in days when they came from dates
    start: float  # the time of the initial state, at or before the first row
    covariates: NDArray[np.float64]  # (row, covariate), all finite
    covariate_names: tuple[str, ...]
    dates: NDArray[np.datetime64] | None  # a label for each row, where the data had dates
    source: str  # such as "prices.csv, line" or "data, row"
    rows: NDArray[np.int64]  # the number by which the user knows each row
    notes: tuple[str, ...] = ()  # what was done to the data on the way in

    @property
    def gaps(self) -> NDArray[np.float64]:
        """The time that passes before each row."""
        return np.diff(self.times, prepend=self.start)

    @property
    def median_gap(self) -> float:
        """The step of level 0."""
        gaps = self.gaps
        return float(np.median(gaps[1:])) if len(gaps) > 1 else float(gaps[0]) or 1.0

    def place(self, index: int) -> str:
        """Where the user finds a row."""
        return f"{self.source} {self.rows[index]}"
