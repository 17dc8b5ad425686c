"""A result's accepted states and their two weightings, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from levyinfer._typing import Array
from levyinfer.report.contents import Contents


@dataclass(frozen=True)
class Sample:
    """A sample has one row for each accepted state, chain after chain."""

    names: list[str]
    theta: Array
    hold: Array
    uncorrected: Array
    corrected: Array | None  # None if the run has no corrections, or they give no estimate
    effective_size: float

    @staticmethod
    def of(run: Contents) -> "Sample":
        run.require_draws()
        chain, summary = run.chain, run.summary
        hold = chain["holding_time"].values
        usable = run.has_corrections and summary.attrs["determined"]
        by_holding = float(hold.sum()) ** 2 / np.square(hold, dtype=float).sum()
        return Sample(
            names=chain["parameter"].values.tolist(),
            theta=chain["theta"].values,
            hold=hold,
            uncorrected=chain["uncorrected_weight"].values,
            corrected=run.corrections["weight"].values if usable else None,
            effective_size=max(np.nanmin([by_holding, *summary["ess"].values]), 1.0),
        )

    @property
    def weightings(self) -> dict[str, Array]:
        """The weightings come by name, with the best first."""
        corrected = {} if self.corrected is None else {"corrected": self.corrected}
        return {**corrected, "uncorrected": self.uncorrected}
