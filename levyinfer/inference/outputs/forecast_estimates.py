"""The predictive distribution, and what to say of the paths that gave no forecast."""

from collections.abc import Mapping, Sequence

import numpy as np

from levyinfer.base.aliases import Array
from levyinfer.base.findings import Finding
from levyinfer.inference.outputs.forecasts import NEGLIGIBLE, Loss, left_out
from levyinfer.inference.outputs.histograms import Histograms, named_quantiles
from levyinfer.inference.outputs.moments import band, moments
from levyinfer.inference.outputs.shapes import HISTOGRAM

QUANTILES = {"q01": 0.01, "q05": 0.05, "q50": 0.5, "q95": 0.95, "q99": 0.99}
SHORTFALLS = {"shortfall01": 0.01, "shortfall05": 0.05}
_NAMES = ("forecast_state", "forecast_observation", "forecast_sum")


class Forecasts:
    """`found` holds each forecast's estimates, as ([unit], step, coordinate or column).

    `named` holds those at the user's `probabilities`, with one more axis for these.
    """

    def __init__(self, sums: Mapping[str, Array], probabilities: Sequence[float] = ()) -> None:
        self._probabilities = probabilities
        self.named: dict[str, dict[str, Array]] = {}
        self._sums, self._ones = sums, sums["one"][:, 0]
        self._lost = sums.get("forecast_lost", np.zeros((len(self._ones), len(Loss), 1)))
        self.notes: list[str] = []
        self.warnings: list[Finding] = []
        self._beyond_grid = False
        self.found = {name: self._estimates(name) for name in self._kept() if name in sums}
        if self._beyond_grid:
            self.notes.append(
                "Some quantiles of the forecast are missing, as they lie far beyond those of the "
                "trial filters. Its tails are very heavy, or those filters died."
            )
        if probabilities and not self.named:
            seen = "The quantiles that you named are missing, as this run forecast no observations."
            remedy = "Run its job into a new store, with `forecast` above 0."
            self.warnings.append(Finding("forecast", seen, remedy))
        elif any(np.isnan(one["quantile"]).any() for one in self.named.values()):
            self.notes.append(
                "Some of the quantiles that you named are missing, as too few draws lie beyond "
                "them. A lower --precision gives more draws."
            )

    def _kept(self) -> tuple[str, ...]:
        chances = np.abs(self._lost.sum(0) / self._ones.sum()).max(1)
        for loss in (loss for loss in Loss if chances[loss] > NEGLIGIBLE):
            whole = loss < Loss.SAMPLE_ERROR
            cause = f"Beyond the last row, {loss.cause}, with a chance of {chances[loss]:.2g}."
            if "forecast_asked" not in self._sums:
                self.notes.append(left_out(whole, cause))
                return () if whole else _NAMES[:1]
            seen = f"{cause} The forecast rests on the other paths alone, so it may be far off."
            remedy = "Shorten `forecast`, or make the model's functions accept any state."
            self.warnings.append(Finding("forecast", seen, remedy))
        return _NAMES

    def _estimates(self, name: str) -> dict[str, Array]:
        sums, of_state = self._sums[name], name == "forecast_state"
        lost = self._lost[:, : Loss.SAMPLE_ERROR if of_state else None].sum(1)
        kept = self._ones[:, None] - lost
        kept[:, np.abs(kept.sum(0)) < 1e-9 * abs(self._ones.sum())] = np.nan
        by_unit = sums.reshape(len(sums), 2, kept.shape[1], -1)
        units = [moments(by_unit[:, :, u], kept[:, u]) for u in range(kept.shape[1])]
        found = {key: np.reshape([one[key] for one in units], sums.shape[2:]) for key in units[0]}
        if name + HISTOGRAM not in self._sums:
            return found | band(found, None)
        whole = False if of_state else np.asarray(~self._sums["forecast_fractions"].any(0))
        given = self._sums[name + HISTOGRAM], self._ones, whole
        histograms = Histograms(*given)
        found |= band(found, histograms)
        if of_state:
            return found
        if self._probabilities:
            self.named[name] = named_quantiles(*given, self._probabilities)
        for key, probability in (QUANTILES | SHORTFALLS).items():
            estimate = histograms.quantile if key in QUANTILES else histograms.shortfall
            covered = histograms.covers(probability)
            found[key], found[f"{key}_se"] = np.where(covered, estimate(probability), np.nan)
            self._beyond_grid |= bool((~covered & np.isfinite(found["mean"])).any())
        return found
