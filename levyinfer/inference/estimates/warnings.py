"""Warnings: each says what was seen, and what to change."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from levyinfer.base.findings import Finding
from levyinfer.base.limits import FEWEST_ITERATIONS
from levyinfer.base.series import Series
from levyinfer.inference.estimates.diagnostics import (
    HEAVY_TAIL,
    LARGE_SHARE,
    WORST_CORRECTION_SHARE,
    WORST_SHIFT,
    levels_lacking,
)
from levyinfer.inference.sampling.settings import Plan
from levyinfer.model.levy.discretisation import CUMULANT_TOLERANCE, approximations

_NOISY = 1.7  # standard deviation of the log-likelihood
FEW_SURVIVORS = 1.5
_ABSURD_SD = 30  # times the width from the 5% to the 95% quantile
_LEAST_ESS = 100
_RHAT = 1.05


def warnings_for(
    summary: Any, plan: Plan, series: Series, precision: float | None
) -> list[Finding]:
    """Judge a run by its summary. `precision` is what a finished run was asked for."""
    noisy = plan.pilot.noise > _NOISY
    return [
        *plan.pilot.warnings,
        *_undetermined(summary, plan),
        *_no_mean(summary, plan),
        *_filter(summary, plan, series, noisy),
        *_levels(summary, plan, noisy),
        *_mixing(summary, plan, precision),
        *_numerics(summary, plan),
        *_evidence(summary),
    ]


def notes_on_bias(plan: Plan) -> list[str]:
    """Return the notes that hold for whatever is computed from the plan's draws."""
    notes = approximations(plan.pilot.replaced_cumulant)
    if plan.method == "pmmh":
        return [f"Plain PMMH: the bias of level {plan.levels.base} is not corrected.", *notes]
    return notes


def notes_for(summary: Any, plan: Plan) -> list[str]:
    """Return what a reader should know of a run, although its numbers are right."""
    notes = [*plan.mends, *plan.pilot.notes, *notes_on_bias(plan)]
    if deaths := summary.attrs["dead_proposals"]:
        notes.append(
            f"{deaths} proposals were rejected because all their particles had zero weight."
        )
    return notes


def lost_paths(count: int, example: str = "") -> Finding:
    seen = (
        f"{count} simulated paths overflowed or became NaN, and were given no weight. That is "
        "harmless only if the true process cannot go there."
    )
    if example:
        return Finding("domain", seen, f"For one such path, {example}")
    return Finding(
        "overflow",
        seen,
        "Guard the drift and coefficient against such states, narrow the prior, or raise "
        "--base-level.",
    )


def _names(summary: Any, chosen: Any) -> str:
    return ", ".join(summary["parameter"].values[np.asarray(chosen)])


def _undetermined(summary: Any, plan: Plan) -> Iterator[Finding]:
    if not summary.attrs["determined"]:
        yield Finding(
            "undetermined",
            "No estimate is given: every estimate is divided by the mean weight, and that cannot "
            f"be told from zero ({summary.attrs['mean_weight']:.3g} with standard error "
            f"{summary.attrs['mean_weight_se']:.3g}).",
            "Run more --iterations; if that does not help, raise --base-level above "
            f"{plan.levels.base}, or raise --particles.",
        )


def _has_no_mean(summary: Any, plan: Plan) -> Any:
    """A tail may hold too little mass to show its shape, and still decide the moments."""
    width = summary["q95"] - summary["q05"]
    has_far_draws = (width > 0) & (summary["sd"] > _ABSURD_SD * width)
    return ((summary["posterior_tail"] > HEAVY_TAIL) | has_far_draws) & ~plan.is_bounded


def _no_mean(summary: Any, plan: Plan) -> Iterator[Finding]:
    if (heavy := _has_no_mean(summary, plan)).any():
        shape = float(summary["posterior_tail"][heavy].max())
        sign = f"Pareto shape {shape:.1f}" if shape > HEAVY_TAIL else "a few draws lie very far out"
        yield Finding(
            "heavy tail",
            f"The posterior of {_names(summary, heavy)} has so heavy a tail ({sign}) "
            "that its mean is unreliable, and may not exist.",
            "In place of its mean, se and sd, use the quantiles: 5%, 50% and 95%. If you need a "
            "mean, give a less vague prior, or infer the logarithm.",
        )


def _filter(summary: Any, plan: Plan, series: Series, noisy: bool) -> Iterator[Finding]:
    if noisy:
        yield Finding(
            "noise",
            f"Too few particles: with {plan.particles}, the log-likelihood has a standard "
            f"deviation of {plan.pilot.noise:.1f}, where about 1 is wanted. The chain sticks, and "
            f"the errors may be too small.",
            f"Use --particles {plan.pilot.particles_wanted} or more.",
        )
    if "survivors" in summary and plan.particles >= 16:
        survivors = summary["survivors"].values
        rows = [int(row) for row in np.argsort(survivors) if survivors[row] < FEW_SURVIVORS]
        if rows:
            places = "; ".join(f"time {series.times[r]:g} ({series.place(r)})" for r in rows[:3])
            yield Finding(
                "collapse",
                f"The filter collapses onto one particle at {len(rows)} observation(s): {places}. "
                "The model finds them very surprising, and their effect may be missed.",
                "Check them for errors, allow larger jumps or heavier-tailed observations, or "
                "raise --particles.",
            )


def _levels(summary: Any, plan: Plan, noisy: bool) -> Iterator[Finding]:
    if plan.method == "pmmh":
        return
    levels, attrs = plan.levels, summary.attrs
    finer = max(plan.pilot.best_base, levels.base + 1)
    is_from_corrections = attrs["correction_share"] > WORST_CORRECTION_SHARE
    if (
        plan.pilot.base_penalty > 8
        or attrs["largest_shift"] > WORST_SHIFT
        or (attrs["weight_efficiency"] < 0.05 and is_from_corrections and not noisy)
    ):
        yield Finding(
            "base level",
            f"The base level {levels.base} is too coarse: its posterior is far from the true one, "
            "and corrections cannot recover what the chain seldom visits. The weights keep "
            f"{attrs['weight_efficiency']:.0%} of the chain's information.",
            f"Use --base-level {finer}, or more `level_particles`.",
        )
    elif attrs["tail_shape"] > HEAVY_TAIL and attrs["largest_weight"] > LARGE_SHARE:
        yield Finding(
            "weights",
            f"The weights have a heavy tail: one holds {attrs['largest_weight']:.0%} of their sum, "
            f"and the Pareto shape is {attrs['tail_shape']:.2f}. The errors are uncertain.",
            f"Run more --iterations, raise --particles, or use --base-level {finer}.",
        )
    bias = abs(summary["top_level_bias"]) / summary["se"]
    if not levels.probabilities:
        yield Finding(
            "top level",
            f"The top level is too low: it equals the base level {levels.base}, so nothing is "
            "corrected and the bias is unknown.",
            "Raise --max-level, or leave it to the pilot.",
        )
    elif levels.top <= plan.pilot.idle_levels:
        yield Finding(
            "top level",
            f"The top level {levels.top} is too low: jumps are so frequent that the step starts to "
            f"matter only above level {plan.pilot.idle_levels}, so the bias is neither corrected "
            "nor measured.",
            "Raise --max-level, or leave it to the pilot.",
        )
    elif more := levels_lacking(plan, float(bias.max())):
        yield Finding(
            "top level",
            f"The top level {levels.top} is too low: it leaves a bias of about "
            f"{float(bias.max()):.1f} standard errors in {_names(summary, bias == bias.max())}.",
            f"Use --max-level {levels.top + more}.",
        )


def _mixing(summary: Any, plan: Plan, precision: float | None) -> Iterator[Finding]:
    attrs, has_mean = summary.attrs, ~_has_no_mean(summary, plan)
    rhat, ess = summary["rhat"].where(has_mean), summary["ess"][has_mean]
    if (rhat > _RHAT).any():
        parts = "The chains disagree" if attrs["chains"] > 1 else "The chain's halves disagree"
        yield Finding(
            "disagreement",
            f"{parts} on {_names(summary, rhat > _RHAT)} (R-hat {float(rhat.max()):.2f}): they "
            "have not converged, or are stuck in different modes.",
            "Look at the traces in the report, and run more --iterations.",
        )
    if attrs["longest_stall"] > max(100, attrs["iterations"] / 10) or attrs["acceptance"] < 0.02:
        yield Finding(
            "sticking",
            f"The chain sticks: it accepts {attrs['acceptance']:.1%} of its proposals, and once "
            f"stalled for {attrs['longest_stall']} iterations.",
            "Raise --particles, and leave the proposal to the pilot.",
        )
    if not attrs["determined"]:
        return
    reached = float(np.nan_to_num(ess, nan=0.0).min(initial=np.inf))
    iterations = attrs["iterations"] * attrs["chains"]
    if precision and reached < precision**-2 * (1 - 1e-9):
        yield Finding(
            "precision",
            f"Precision {precision:g} was not reached by the ceiling of {attrs['iterations']} "
            f"iterations: the effective sample size is {reached:.0f}, of {precision**-2:.0f} "
            "needed.",
            "Mend any other warning, or run again with more --max-iterations.",
        )
    elif reached < _LEAST_ESS or iterations < FEWEST_ITERATIONS:
        yield Finding(
            "precision",
            f"The effective sample size is only {min(reached, iterations):.0f}, so the standard "
            "errors are themselves uncertain.",
            "Run again with more --iterations, or with --precision 0.05.",
        )


def _evidence(summary: Any) -> Iterator[Finding]:
    attrs = summary.attrs
    if attrs["determined"] and not attrs.get("evidence_trusted", True):
        yield Finding(
            "evidence",
            "The log evidence cannot be trusted: its importance weights are very uneven, with an "
            f"effective sample size of {attrs['evidence_samples']:.0f}. It is likely too low, and "
            "its error too small.",
            "Run more --iterations, or raise --particles.",
        )


def _numerics(summary: Any, plan: Plan) -> Iterator[Finding]:
    attrs = summary.attrs
    if attrs["epsilon_share"] > 0.01:
        yield Finding(
            "epsilon",
            f"The chain spent {attrs['epsilon_share']:.0%} of its time where the likelihood is "
            "below epsilon, so it wandered in the prior.",
            "Lower `epsilon`, or narrow the prior.",
        )
    if attrs["overflows"]:
        yield lost_paths(attrs["overflows"], plan.pilot.lost_path)
    if plan.pilot.replaced_cumulant > CUMULANT_TOLERANCE:
        yield Finding(
            "approximation",
            "The driver's small jumps are too many to approximate well: those replaced by a "
            f"Brownian motion keep a standardised cumulant of {plan.pilot.replaced_cumulant:.1e}.",
            "Lower the activity index, or model the small jumps as a Brownian part.",
        )
    lost = [name for name in summary if name.endswith("_mean") and summary[name].isnull().any()]
    if lost and attrs["determined"]:
        yield Finding(
            "forecast",
            f"Part of {', '.join(lost)} is missing: it overflowed, or too few of the chain's "
            "paths were read to estimate it.",
            "Shorten `forecast`, rescale the state, or run more --iterations.",
        )
