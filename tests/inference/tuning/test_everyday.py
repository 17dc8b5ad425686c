"""Default runs on models that a search can get wrong, against their exact posteriors."""

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem
from tests.support.exact_models import everyday, linear_models
from tests.support.runs import serial

pytestmark = pytest.mark.slow
LEAN = {"smooth": False, "forecast": 0}


@pytest.mark.parametrize(
    "name", sorted(everyday.MODELS.keys() - {"revealed-sign", "signal-or-noise"})
)
def test_an_everyday_model_is_right(name):
    answer = everyday.ANSWERS[name]
    _, summary = serial.run(Problem(everyday.MODELS[name], as_series(answer["data"])), **LEAN)
    assert everyday.faults(summary, answer) == []
    assert [one for one in summary.attrs["warnings"] if "so heavy a tail" not in one] == []
    assert bool(summary.attrs["warnings"]) == (name == "vague")


@pytest.mark.parametrize("number", [1, 3, 5, 4152])
def test_a_random_linear_model_is_right(number):
    """In the last, 2% of the mass is a far arm in which the noise explains all of the data."""
    case = linear_models.random_case(number)
    _, summary = serial.run(Problem(case.model, as_series(case.data)), **LEAN)
    assert linear_models.judge(summary, *linear_models.reference(case)).faults == []


def test_an_update_follows_new_rows_to_the_smaller_mode(client):
    model, answer = everyday.MODELS["revealed-sign"], everyday.ANSWERS["revealed-sign"]
    data, options = np.array(answer["data"]), {"client": client, "progress": False}
    earlier = li.infer(model, data[:60], **LEAN, **options)
    assert everyday.faults(earlier.summary, answer["first_60_rows"]) == []
    assert everyday.faults(li.update(earlier, model, data, **options).summary, answer) == []


def test_a_backtest_has_the_exact_score_where_new_rows_reveal_a_sign(client):
    model, answer = everyday.MODELS["revealed-sign"], everyday.ANSWERS["revealed-sign"]
    found = li.backtest(model, np.array(answer["data"]), last=10, client=client, progress=False)
    exact = answer["log_evidence"] - answer["first_60_rows"]["log_evidence"]
    assert abs(found.summary.log_score - exact) < 4 * found.summary.log_score_se < 0.5


def test_an_update_searches_afresh_when_new_rows_favour_a_mode_that_was_dropped(client):
    """The size of `a` is known. The first four rows say that it is positive, and the last not."""
    model = li.Model(
        driver=li.Driver(sigma=1e-3),
        initial=0.0,
        observation=[
            li.observations.normal(sd=0.01, of=lambda y, p: y + abs(p.a)),
            li.observations.normal(sd=0.5, of=lambda y, p: y + np.sign(p.a)),
        ],
        prior={"a": stats.norm(0, 1)},
    )
    data = np.array([[1.0, 1.0]] * 4 + [[np.nan, -1.0]] * 6)
    options = {"client": client, "progress": False}
    earlier = li.infer(model, data[:4], **LEAN, **options)
    assert earlier.summary["q05"] > 0
    later = li.update(earlier, model, data, **options).summary
    assert abs(later["mean"] + 1) < 4 * later.se + 1e-4  # the prior's pull, and the state's
