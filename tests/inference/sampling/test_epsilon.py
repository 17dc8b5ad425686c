import math

import numpy as np
import pytest

from levyinfer.inference.estimates.ratio import ratio
from levyinfer.inference.sampling.epsilon import Epsilon
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.pilot import run_pilot
from levyinfer.model.unbounded import log_priors
from tests.support.cases import ANSWERS, problem
from tests.support.runs import serial


def share_kept(prior, plan):
    """The cushion follows the draws' law, and fades where the prior is next to nothing."""
    points = Proposal.of(plan).draws.draw_evenly(np.random.default_rng(0), 100_000)
    usual, *logs = log_priors(prior, np.vstack([plan.proposal.centre, points]))
    return np.exp(np.minimum(logs - usual + plan.cushion_range, 0)).mean()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["geometric", "brownian-gaps"])
def test_the_cushion_has_the_mass_that_the_plan_states(case):
    """The weights measure the exact evidence in units of that mass, less what the prior forbids."""
    subject, settings = problem(case), Settings(smooth=False, forecast=0)
    plan = run_pilot(subject, settings)
    draws = serial.draws(plan, serial.segments(subject, plan, 2048))
    found = ratio([draws.weight], [draws.expected_hold - draws.uncorrected_weight])
    exact = math.exp(ANSWERS[case]["log_evidence"] - plan.log_cushion) / share_kept(
        subject.prior, plan
    )
    assert abs(found.mean - exact) < 4 * found.se < 0.3 * exact
    assert 1 / 2 < plan.cushion * exact < 2  # the pilot's estimate of the evidence is rough


def test_the_cushion_does_not_lead_where_the_prior_forbids():
    subject = problem("geometric")
    plan = run_pilot(subject, Settings())
    epsilon = Epsilon(plan, subject.prior, Proposal.of(plan).log_density)
    centre = np.array(plan.proposal.centre)
    for log_prior in (-100.0, -1e20):
        assert log_prior + epsilon.log_at(centre, log_prior) < plan.log_cushion - 50


@pytest.mark.parametrize("settings", [{"method": "pmmh"}, {"preset": "paper"}, {"cushion": 0}])
@pytest.mark.slow
def test_runs_without_a_cushion(settings):
    assert run_pilot(problem("geometric"), Settings(**settings)).log_cushion is None
