import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from levyinfer.base.weights import resampled
from levyinfer.inference.estimates.resample import without_negatives


@pytest.mark.parametrize("dimension", [1, 3])
def test_cancelling_keeps_the_mean_that_dropping_loses(dimension):
    rng, size = np.random.default_rng(0), 20_000
    theta = rng.normal(size=(size, dimension))
    weights = np.exp(0.5 * theta[:, 0] - 0.125) + rng.normal(0, 2, size)  # tilts the mean to 0.5
    se = np.linalg.norm(weights * (theta[:, 0] - 0.5)) / weights.sum()
    assert abs(without_negatives(theta, weights) @ theta[:, 0] - 0.5) < 4 * se
    assert abs(np.average(theta[:, 0], weights=weights.clip(0)) - 0.5) > 4 * se


def test_positive_weights_stay_as_they_are():
    rng = np.random.default_rng(0)
    theta, weights = rng.normal(size=(100, 2)).repeat(3, axis=0), rng.random(300)
    assert without_negatives(theta, weights) == pytest.approx(weights / weights.sum())


@given(st.lists(st.integers(-5, 9), min_size=1).filter(lambda w: sum(w) > 0), st.integers(1, 99))
def test_each_state_is_drawn_as_often_as_its_probability_asks(weights, size):
    rng = np.random.default_rng(size)
    theta = rng.normal(size=(len(weights), 2))
    probabilities = without_negatives(theta, np.array(weights, float))
    rows = resampled(probabilities, size, rng.random())
    assert probabilities.min() >= 0
    assert (np.diff(rows) >= 0).all()
    assert (abs(np.bincount(rows, minlength=len(weights)) - size * probabilities) < 1).all()
