"""Bad settings and hard data: each either works or gets the warning that names its remedy."""

import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.inference.estimates.reduction import reduce
from levyinfer.inference.estimates.warnings import warnings_for
from levyinfer.inference.sampling.segments import LEVEL, LOG_COARSE, LOG_FINE, LOG_LIKELIHOOD
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.pilot import run_pilot
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem
from levyinfer.report.text import summary_text
from tests.support.cases import ANSWERS, problem
from tests.support.runs import serial

pytestmark = pytest.mark.slow


def warnings(subject, **options):
    return "\n".join(serial.run(subject, forecast=0, **options)[1].attrs["warnings"])


def altered(case, values=None, **changes):
    original = problem(case)
    series = original.series if values is None else as_series(values)
    return Problem(dataclasses.replace(original.model, **changes), series)


def test_too_few_particles():
    said = warnings(problem("brownian-gaps"), filter="bootstrap", particles=8, iterations=500)
    assert "Too few particles" in said
    assert "Use --particles" in said


def test_a_base_level_that_is_too_coarse():
    exact = problem("brownian-gaps")
    said = warnings(Problem(exact.model, exact.series, euler=True), base_level=0, iterations=1000)
    assert "base level 0 is too coarse" in said
    assert "Too few particles" not in said


def test_uneven_weights_blame_the_base_level_only_if_its_corrections_cause_them():
    exact = problem("brownian-gaps")  # whose steps leave nothing to correct
    plan, summary = serial.run(exact, forecast=0, smooth=False, iterations=256)

    def is_blamed(**attrs):
        uneven = summary.assign_attrs(weight_efficiency=0.01, **attrs)
        return "is too coarse" in "\n".join(warnings_for(uneven, plan, exact.series, None))

    assert not is_blamed()
    assert is_blamed(correction_share=0.9)


def test_a_few_far_draws_that_decide_the_moments_are_named():
    """A tail can hold too little mass for its shape to be seen."""
    posed = problem("brownian-gaps")
    plan, summary = serial.run(posed, forecast=0, smooth=False, iterations=256)
    plan = plan.model_copy(update={"bounds": [[None, None]] * len(plan.parameters)})

    def said(widths):
        wide = summary.assign(sd=widths * (summary["q95"] - summary["q05"]))
        return "\n".join(warnings_for(wide, plan, posed.series, None))

    assert "a few draws lie very far out" in said(100)
    assert "heavy a tail" not in said(10)


def test_a_top_level_that_is_too_low_and_the_bias_that_it_leaves():
    _, summary = serial.run(problem("geometric"), base_level=1, max_level=2, iterations=1024)
    assert any("top level 2 is too low" in said for said in summary.attrs["warnings"])
    answer = ANSWERS["geometric"]
    bias = answer["by_level"]["2"]["theta_mean"] - answer["parameters"]["theta"]["mean"]
    # The estimate assumes the slowest rate that theory allows, so it errs on the high side.
    assert summary["top_level_bias"].item() > bias - 4 * summary["se"].item()


def test_a_top_level_below_where_the_step_begins_to_matter():
    assert "top level 2 is too low" in warnings(problem("cgmy-rough"), max_level=2, iterations=128)


def test_random_walks_stuck_in_different_modes():
    two_modes = li.Model(
        drift=lambda y, p: p.a**2 - y,
        driver=li.Driver(sigma=0.2),
        observation=li.observations.normal(0.3),
        initial=4.0,
        prior={"a": stats.uniform(-4, 8)},
    )
    subject = Problem(two_modes, as_series(np.random.default_rng(0).normal(4, 0.3, 20)))
    starts, steps = [{"a": -2.0}, {"a": 2.0}], {"a": 0.05}
    said = warnings(subject, chains=2, start=starts, proposal_scale=steps, max_iterations=1024)
    assert "The chains disagree on a" in said
    assert "Precision 0.05 was not reached" in said


def test_a_short_run_says_that_its_errors_are_uncertain():
    assert "effective sample size is only" in warnings(problem("geometric"), iterations=60)


def test_no_estimate_comes_from_a_denominator_near_zero():
    subject, settings = problem("geometric"), Settings()
    plan = run_pilot(subject, settings)
    [(span, states, corrections)] = serial.segments(subject, plan, 128)
    # Corrections that turn each weight into +1 or -1, in turn.
    rows, probability = corrections.rows, plan.levels.probabilities[0]
    rows[:, LEVEL], rows[:, LOG_FINE], rows[:, LOG_COARSE] = plan.levels.base + 1, -np.inf, -np.inf
    rows[1::2, LOG_COARSE] = states.rows[1::2, LOG_LIKELIHOOD] + np.log(2 * probability)
    summary = reduce(plan, subject.series, [[(span, states, corrections)]], 128, True, None)[
        "summary"
    ]
    assert "cannot be told from zero" in summary.attrs["warnings"][0]
    for name in ("mean", "q50", "last_state_mean", "smoothed_mean"):
        assert summary[name].isnull().all()
    assert "nan" not in summary_text(summary)


def test_a_chain_that_dwells_below_epsilon():
    assert "below epsilon" in warnings(problem("geometric"), epsilon=1.0, iterations=512)


@pytest.mark.parametrize("smooth", [True, False])
def test_a_return_of_twenty_standard_deviations_is_named(smooth):
    returns = problem("sp500-volatility").series.values[:60, 0].copy()
    returns[30] = 20 * returns.std()
    said = warnings(
        altered("sp500-volatility", returns),
        filter="bootstrap",
        particles=128,
        base_level=2,
        max_level=4,
        iterations=300,
        smooth=smooth,
    )
    assert "collapses" in said
    assert "time 31" in said


def test_a_prior_a_hundred_times_wider_than_the_posterior():
    """The likelihood is negligible outside the narrow prior, so the exact answer holds."""
    exact = ANSWERS["geometric"]["parameters"]["theta"]
    wide = stats.uniform(0.05, 100 * exact["sd"] * math.sqrt(12))
    _, summary = serial.run(altered("geometric", prior={"theta": wide}), forecast=0)
    assert summary.attrs["warnings"] == []
    assert abs(summary["mean"].item() - exact["mean"]) < 4 * summary["se"].item()


BOXED = li.Model(
    driver=li.Driver(sigma="s"),
    log_density=lambda z, y, p: 0.0 if abs(z - y) < 0.5 else -math.inf,
    initial=0.0,
    prior={"s": stats.uniform(0, 3)},
)


def test_a_start_at_which_every_particle_dies_is_replaced():
    subject = Problem(BOXED, as_series([1.0, 0.0, 1.5, 2.0, 0.5]))
    _, summary = serial.run(subject, start={"s": 1e-3}, iterations=1000)
    assert summary["mean"].item() > 0.5


def test_data_that_no_particle_survives_are_named():
    with pytest.raises(li.RunError, match=r"Every particle died .* time 3"):
        run_pilot(Problem(BOXED, as_series([0.0, 0.0, 1e6, 0.0])), Settings())


def test_every_choice_of_the_pilot_can_be_overridden():
    settings = Settings(
        particles=40,
        base_level=2,
        level_probabilities=[3.0, 1.0],
        level_particles=[50, 70],
        proposal_scale={"theta": 0.25},
    )
    plan = run_pilot(problem("geometric"), settings)
    assert (plan.particles, plan.levels.base, plan.levels.top) == (40, 2, 4)
    assert (plan.levels.probabilities, plan.levels.particles) == ([0.75, 0.25], [50, 70])
    assert (plan.proposal.walk, plan.proposal.independent_share) == ([[0.25]], 0)
