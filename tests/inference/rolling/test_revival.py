"""The filters that an update runs again are those of the run."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from levyinfer.inference.estimates.weighing import weigh
from levyinfer.inference.rolling.revival import needed_filters
from levyinfer.inference.sampling.estimator import FINE
from levyinfer.inference.sampling.records import DRAW, LOG_CONTROL, LOG_WEIGHT
from levyinfer.inference.sampling.segments import ITERATION
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.pilot import run_pilot
from tests.support.cases import problem
from tests.support.runs import serial

pytestmark = pytest.mark.slow
FAR = 1e4  # below the others' logarithms, so that a weight rounds to zero


@cache
def usual_run():
    settings = Settings(base_level=2, smooth=False, forecast=0)
    plan = run_pilot(problem("geometric"), settings)
    return serial.draws(plan, serial.segments(problem("geometric"), plan, 64))


def with_a_far_draw(pair_is_far):
    """Return the run with one corrected state made weightless, and that state's iteration."""
    run = usual_run()
    state = np.flatnonzero(run.level > run.plan.levels.base)[-1]
    iteration = int(run.states[state, ITERATION])
    proposed, logs = run.proposed.copy(), run.log_likelihoods.copy()
    proposed[iteration, [LOG_WEIGHT, LOG_CONTROL]] -= FAR
    logs[state, : None if pair_is_far else FINE] -= FAR
    return replace(run, proposed=proposed, log_likelihoods=logs), iteration


@pytest.mark.parametrize("pair_is_far", [True, False])
def test_no_filter_runs_again_at_other_parameters_than_its_own(pair_is_far):
    run, far = with_a_far_draw(pair_is_far)
    needed = needed_filters([run])
    assert all(one.theta == run.proposed[one.label, DRAW] for one in needed)
    assert any(one.label == far for one in needed) != pair_is_far


def test_a_draw_that_only_its_pair_gives_weight_counts_at_its_own_parameters():
    run, far = with_a_far_draw(pair_is_far=False)
    terms = weigh([run])
    assert terms.weight[far] != 0
    assert terms.theta[far] == run.proposed[far, DRAW]
