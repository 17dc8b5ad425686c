"""From a whole prefix of the chains to named datasets.

Taking whichever corrections had finished would drop the slow, deep levels, and that is a bias.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from levyinfer.base.aliases import Array
from levyinfer.base.series import Series
from levyinfer.base.weights import effective_size
from levyinfer.errors import RunError
from levyinfer.inference.estimates import diagnostics
from levyinfer.inference.estimates.draws import Draws
from levyinfer.inference.estimates.ratio import is_determined, quantiles
from levyinfer.inference.estimates.terms import SignedTerms
from levyinfer.inference.estimates.warnings import notes_for, warnings_for
from levyinfer.inference.estimates.weighing import RunTerms, weigh
from levyinfer.inference.outputs.path_estimates import path_estimates
from levyinfer.inference.outputs.shapes import size_of, split
from levyinfer.inference.sampling.corrections import read_iterations
from levyinfer.inference.sampling.estimator import BASE, FINE
from levyinfer.inference.sampling.segments import (
    ACCEPTED,
    BLOCKS,
    DEATHS,
    ITERATION,
    LOG_COARSE,
    LOG_FINE,
    LOG_LIKELIHOOD,
    OVERFLOWS,
    Finished,
)
from levyinfer.inference.sampling.settings import Plan
from levyinfer.inference.tuning.levels.log_ratios import fitted_rate

_BATCHES = 32  # for the standard errors of the long statistics


class _Totals:
    """Running sums over the segments, so that memory does not grow with their number."""

    def __init__(self, plan: Plan, chains: int, iterations: int) -> None:
        self._plan, self._iterations = plan, iterations
        self._per_chain = max(_BATCHES // chains, 4)
        self.numerators = np.zeros((chains, self._per_chain, size_of(plan.shapes)))
        self.readings = 0.0  # the weight of the base filters whose statistics were read
        self.counts = np.zeros(3)

    def add_chain(self, chain: int, segments: Iterable[Finished]) -> Draws:
        plan, parts, base_weight = self._plan, [], 0.0
        by_importance = np.zeros_like(self.numerators[chain]) if plan.controlled else None
        for span, states, corrections in segments:
            part = Draws.of_segment(plan, span, states, corrections)
            for block in range(BLOCKS):
                first = min(span.first + block * span.length // BLOCKS, self._iterations - 1)
                batch = first * self._per_chain // self._iterations
                self.numerators[chain, batch] += corrections.sums[block]
                if by_importance is not None:
                    by_importance[batch] += states.sums[block]
            readings = part.hold if plan.controlled else read_iterations(plan, span, states)
            base_weight += float((readings * part.coefficients[BASE]).sum())
            self.counts += states.counts + corrections.counts
            parts.append(part)
        draws = Draws.join(parts)
        if by_importance is not None:
            if total := by_importance[:, 0].sum():
                if plan.steadies_paths:
                    self._steady_corrections(chain, draws, by_importance)
                self.numerators[chain] += by_importance * (base_weight / total)  # in ξ's unit
            else:  # no draw was read, and corrections alone estimate nothing
                self.numerators[chain], base_weight = 0.0, 0.0
        self.readings += base_weight
        if sum(part.hold.sum() for part in parts) != self._iterations:
            raise RunError(
                f"Part of chain {chain} was damaged in the store during the run. Run the same "
                "command again, which recomputes it."
            )
        return draws

    def _steady_corrections(self, chain: int, draws: Draws, base_sums: Array) -> None:
        """Give the paths' corrections the total weight that those of the parameters have.

        The two may come from different pairs. Their weights then have one expectation, but those
        for the paths are far noisier, and could cancel the whole denominator. What is taken out is
        spread as the base level's statistics are, so it is a control variate.
        """
        batches = self.numerators[chain]
        weights, base_means = batches[:, 0], base_sums.sum(0) / base_sums[:, 0].sum()
        if "survivors" in self._plan.shapes:  # which get no correction
            split(self._plan.shapes, base_means)["survivors"][:] = 0
        if corrected := np.count_nonzero(weights):
            share = (draws.hold * draws.coefficients[FINE:]).sum() / corrected
            batches -= np.outer((weights - share) * (weights != 0), base_means)


def reduce(
    plan: Plan,
    series: Series,
    segments: Sequence[Iterable[Finished]],
    iterations: int,
    complete: bool,
    precision: float | None,
    probabilities: Sequence[float] = (),
) -> dict[str, xr.Dataset]:
    """Make the groups `chain`, `corrections`, `sample` and `summary` from the segments."""
    with np.errstate(all="ignore"):  # what cannot be computed becomes NaN, and gets a warning
        totals = _Totals(plan, len(segments), iterations)
        chains = [totals.add_chain(number, one) for number, one in enumerate(segments)]
        terms = weigh(chains)
        summary = _summary(terms, totals, series, probabilities)
        of_paths = summary.attrs
        summary.attrs = {
            "complete": complete,
            "iterations": iterations,
            **_health(chains, terms, totals, summary),
        }
        if len(importance := terms.importance):
            summary["log_evidence"], summary["log_evidence_se"] = log, _ = terms.log_evidence()
            trusted = math.isfinite(log) and diagnostics.are_trusted(importance)
            summary.attrs["evidence_trusted"] = trusted
            summary.attrs["evidence_samples"] = float(np.nan_to_num(effective_size(importance)))
        if not summary.attrs["determined"]:
            for name in summary.data_vars:
                if not str(name).startswith(("uncorrected", "level", "survivors")):
                    summary[name] = summary[name] * math.nan
        summary.attrs["warnings"] = warnings_for(
            summary, plan, series, precision if complete else None
        )
        summary.attrs["notes"] = notes_for(summary, plan) + of_paths["notes"]
        summary.attrs["warnings"] += of_paths["warnings"]
        sample = sample_dataset(terms, plan.parameters)
        return {**_states(chains, terms.draws), "sample": sample, "summary": summary}


def _summary(
    terms: RunTerms, totals: _Totals, series: Series, probabilities: Sequence[float]
) -> xr.Dataset:
    pooled, plan = terms.draws, terms.draws.plan
    variables = estimates_of(terms, terms.last_state, terms.weight)
    tails = [diagnostics.posterior_tail(x, terms.weight, len(pooled.hold)) for x in terms.theta.T]
    biases = [diagnostics.top_level_bias(pooled, *one) for one in enumerate(variables["mean"][1])]
    variables |= {"posterior_tail": ("parameter", tails), "top_level_bias": ("parameter", biases)}
    counts, variances = diagnostics.level_variances(pooled)
    variables["level_probability"] = "level", np.array(plan.levels.probabilities, float)
    variables["level_particles"] = "level", np.array(plan.levels.particles, np.int64)
    variables["level_count"], variables["level_variance"] = ("level", counts), ("level", variances)
    if "survivors" in plan.shapes:  # which are the base filter's, and get no correction
        survivors = split(plan.shapes, totals.numerators)["survivors"].sum((0, 1))
        variables["survivors"] = "time", survivors / totals.readings
    batches = totals.numerators[totals.numerators[..., 0] != 0]
    paths = path_estimates(plan.shapes, series, batches, probabilities)
    coordinates = {"parameter": plan.parameters, "level": np.array(plan.levels.above, np.int64)}
    return xr.Dataset(variables | dict(paths), coordinates, paths.attrs)


def estimates_of(terms: SignedTerms, last_state: Array, weight: Array) -> dict[str, Any]:
    """Return a summary's variables for the parameters and the last state.

    `last_state` holds each row's mean of that state times its `weight`.
    """
    rows = [_parameter(terms, values) for values in terms.theta.T]
    means, errors = np.transpose([terms.ratio(values, weight) for values in last_state.T])
    return {
        **{key: ("parameter", [row[key] for row in rows]) for key in rows[0]},
        "last_state_mean": ("coordinate", means),
        "last_state_se": ("coordinate", errors),
    }


def _parameter(terms: SignedTerms, values: Array) -> dict[str, float]:
    mean, se = terms.mean(values)
    sd = terms.sd(values)
    uncorrected = terms.uncorrected_weight
    q05, q50, q95 = quantiles(values, terms.weight, [0.05, 0.5, 0.95])
    # Without this cap, a few far points of little weight could raise sd, and not se, at will.
    most_draws = max(len(values), terms.iterations.sum())
    return {
        **{"mean": mean, "se": se, "sd": sd, "q05": q05, "q50": q50, "q95": q95},
        "ess": np.minimum((np.float64(sd) / se) ** 2, most_draws),
        "rhat": diagnostics.split_rhat(terms, values),
        "uncorrected_mean": (uncorrected * values).sum() / uncorrected.sum(),
    }


def _health(
    chains: list[Draws], terms: RunTerms, totals: _Totals, summary: xr.Dataset
) -> dict[str, Any]:
    pooled, mean_weight = terms.draws, terms.mean_weight()
    weights, iterations = np.concatenate(terms.by_draw(terms.weight)), pooled.hold.sum()
    sizes, squares = np.abs(weights), weights**2 / terms.iterations[terms.drawn]
    counts = summary["level_count"].values
    seen = counts >= 20
    rate = fitted_rate(
        summary["level"].values[seen], summary["level_variance"].values[seen], counts[seen]
    )
    return {
        "chains": len(chains),
        "determined": bool(is_determined(mean_weight)),
        "mean_weight": mean_weight.mean,
        "mean_weight_se": mean_weight.se,
        "acceptance": float(totals.counts[ACCEPTED] / iterations),
        "longest_stall": max(map(diagnostics.longest_stall, chains)),
        "weight_efficiency": float(weights.sum() ** 2 / (iterations * squares.sum())),
        "negative_weight": float(sizes[weights < 0].sum() / sizes.sum()),
        "largest_weight": float(sizes.max() / sizes.sum()),
        "tail_shape": diagnostics.tail_shape(weights),
        "largest_shift": diagnostics.largest_shift(terms),
        "correction_share": diagnostics.correction_share(terms),
        "level_variance_rate": math.nan if rate is None else rate,
        "epsilon_share": diagnostics.epsilon_share(pooled),
        "dead_proposals": int(totals.counts[DEATHS]),
        "overflows": int(totals.counts[OVERFLOWS]),
    }


def _states(chains: list[Draws], pooled: Draws) -> dict[str, xr.Dataset]:
    base, fine, coarse = pooled.last_states
    by_coordinate = ("state", "coordinate")
    chain = {
        "chain_number": ("state", np.repeat(np.arange(len(chains)), [len(c.hold) for c in chains])),
        "iteration": ("state", pooled.states[:, ITERATION].astype(np.int64)),
        "holding_time": ("state", pooled.hold.astype(np.int64)),
        "expected_holding_time": ("state", pooled.expected_hold),
        "theta": (("state", "parameter"), pooled.theta),
        "log_likelihood": ("state", pooled.states[:, LOG_LIKELIHOOD]),
        "last_state": (by_coordinate, base),
        "uncorrected_weight": ("state", pooled.uncorrected_weight),
    }
    corrections = {
        "level": ("state", pooled.level),
        "log_fine": ("state", pooled.corrections[:, LOG_FINE]),
        "log_coarse": ("state", pooled.corrections[:, LOG_COARSE]),
        "fine_last_state": (by_coordinate, fine),
        "coarse_last_state": (by_coordinate, coarse),
        "weight": ("state", pooled.weight),
    }
    return {
        "chain": xr.Dataset(chain, {"parameter": pooled.plan.parameters}),
        "corrections": xr.Dataset(corrections),
    }


def sample_dataset(terms: SignedTerms, parameters: Sequence[str]) -> xr.Dataset:
    variables = {
        "chain_number": ("point", terms.chain),
        "theta": (("point", "parameter"), terms.theta),
        "weight": ("point", terms.weight),
        "uncorrected_weight": ("point", terms.uncorrected_weight),
    }
    return xr.Dataset(variables, {"parameter": list(parameters)})
