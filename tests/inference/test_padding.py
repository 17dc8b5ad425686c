import math

import pytest

from levyinfer.inference.estimator import ratio
from levyinfer.inference.pilot import run_pilot
from levyinfer.inference.serial import run_serially
from levyinfer.inference.settings import Settings
from tests.support import serial
from tests.support.cases import ANSWERS, problem


@pytest.mark.parametrize("case", ["geometric", "brownian-gaps"])
def test_the_cushion_has_the_mass_that_the_plan_states(case):
    """The weights measure the exact evidence in units of that mass."""
    subject, settings = problem(case), Settings(smooth=False, forecast=0)
    plan = run_pilot(subject, settings)
    draws = serial.draws(plan, list(run_serially(subject, settings, plan, 4096)))
    found = ratio([draws.weight], [draws.hold * (1 - draws.base)])
    exact = math.exp(ANSWERS[case]["log_evidence"] - plan.log_cushion)
    assert abs(found.mean - exact) < 4 * found.se < 0.3 * exact
    assert 1 / 2 < 0.2 * exact < 2  # the pilot's estimate of the evidence is rough


@pytest.mark.parametrize("settings", [{"method": "pmmh"}, {"preset": "paper"}, {"cushion": 0}])
def test_runs_without_a_cushion(settings):
    assert run_pilot(problem("geometric"), Settings(**settings)).log_cushion is None
