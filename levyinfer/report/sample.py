"""A result's points and their two weightings, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.weights import effective_size, resampled
from levyinfer.errors import InputError
from levyinfer.inference.estimates.resample import without_negatives
from levyinfer.report.contents import Contents


@dataclass(frozen=True)
class WeightedPoints:
    """The points of a result, chain after chain, with their two kinds of weight."""

    names: list[str]
    theta: Array
    chain_number: Array
    uncorrected: Array
    corrected: Array | None  # None if the run has no corrections, or they give no estimate
    effective_size: float

    @staticmethod
    def of(run: Contents, states: bool = False) -> "WeightedPoints":
        """Take the estimator's own points, or the chain's `states` if those are asked for."""
        run.require_draws()
        points, corrections, summary = run.chain, run.corrections, run.summary
        if run.is_carried or (run.is_controlled and not states):
            points, corrections, most = run.sample, run.sample, float(run.sample.sizes["point"])
        else:
            most = float(effective_size(points["holding_time"].values.astype(float)))
        usable = run.has_corrections and summary.attrs["determined"]
        return WeightedPoints(
            names=points["parameter"].values.tolist(),
            theta=points["theta"].values,
            chain_number=points["chain_number"].values,
            uncorrected=points["uncorrected_weight"].values,
            corrected=corrections["weight"].values if usable else None,
            effective_size=max(np.nanmin([most, *summary["ess"].values]), 1.0),
        )

    @property
    def weightings(self) -> dict[str, Array]:
        """The weightings come by name, with the best first."""
        corrected = {} if self.corrected is None else {"corrected": self.corrected}
        return {**corrected, "uncorrected": self.uncorrected}


def equally_likely(run: Contents, size: int, rng: np.random.Generator) -> Array:
    """Resample the parameters from the run's signed weights, in a random order."""
    sample = WeightedPoints.of(run)
    if run.has_corrections and sample.corrected is None:
        raise InputError(
            "This run has no posterior to draw from, since its mean weight cannot be told from "
            "zero. Follow its warnings, and fit again."
        )
    weights = sample.uncorrected if sample.corrected is None else sample.corrected
    rows = resampled(without_negatives(sample.theta, weights), size, rng.random())
    return sample.theta[rng.permutation(rows)]
