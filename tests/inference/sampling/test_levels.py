import numpy as np
import pytest

from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.sampling.levels import Levels, draw_levels
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.pilot import run_pilot
from tests.support.cases import ANSWERS, problem
from tests.support.laws import assert_mean, assert_within_error
from tests.support.runs import serial

LEVELS = Levels(base=2, probabilities=[0.3, 0.1], base_probability=0.6, centre=[1], widths=[2])


@pytest.mark.parametrize(("theta", "emphasis"), [(1.0, 0.4), (3.0, 0.9), (-50.0, 2.5)])
def test_levels_are_drawn_with_the_chances_that_the_weights_divide_by(theta, emphasis):
    thetas = np.full((20_000, 1), theta)
    assert LEVELS.emphasis(thetas[:1]).item() == pytest.approx(emphasis)
    drawn = draw_levels(LEVELS, Stream((0,)), np.arange(len(thetas)), LEVELS.emphasis(thetas))
    for level in LEVELS.above:
        assert_mean((drawn == level) / LEVELS.chances(thetas, drawn), 1)


def test_a_plan_says_how_far_out_the_emphasis_grows():
    rare = LEVELS.model_copy(update={"probabilities": [0.04, 0.01], "base_probability": 0.95})
    far, wide = np.array([[21.0]]), rare.model_copy(update={"emphasis_reach": 30.0})
    assert rare.emphasis(far).item() == pytest.approx(0.4 + 0.5 * 3**2)
    # So far out, a state is always corrected.
    assert wide.chances(far, np.array([3])).item() == pytest.approx(0.8)


def test_levels_that_the_user_weighed_are_drawn_as_asked():
    asked = LEVELS.model_copy(update={"base_probability": 0.0, "probabilities": [0.75, 0.25]})
    assert asked.emphasis(np.array([[1.0], [9.0]])).tolist() == [1, 1]


@pytest.mark.slow
def test_a_trend_that_is_wrong_on_purpose_leaves_no_bias():
    posed, answer = problem("geometric"), ANSWERS["geometric"]
    settings = {"base_level": 3, "smooth": True, "forecast": 0}
    plan = run_pilot(posed, Settings(**settings))
    wrong = {"slopes": [[0.4 + 0.1 * k] for k in range(len(plan.levels.above))]}
    plan = plan.model_copy(update={"levels": plan.levels.model_copy(update=wrong)})
    _, found = serial.run(posed, plan=plan, iterations=10_240, **settings)
    exact = answer["parameters"]["theta"]
    assert_within_error(found["mean"], found.se, exact["mean"])
    assert 8 * found.se < 0.4 * exact["sd"]  # which is how far that trend alone would move it
    assert_within_error(found.log_evidence, found.log_evidence_se, answer["log_evidence"])
    assert_within_error(found.last_state_mean, found.last_state_se, answer["last_state_mean"])
    assert_within_error(found.smoothed_mean[-1], found.smoothed_se[-1], answer["last_state_mean"])
