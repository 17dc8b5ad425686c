"""Mixtures whose components lie on bent scales."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from levyinfer.inference.sampling.bends import bent, slopes_of_unbent, unbent
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.sampling.proposal import Proposal
from levyinfer.inference.sampling.tables import Tables
from tests.support.runs import plan

NUMBERS, CURVATURES = st.floats(-100, 100), st.just(0.0) | st.floats(1e-3, 1e3)


@given(NUMBERS, NUMBERS, CURVATURES)
def test_a_bend_is_undone_and_has_its_jacobian(point, origin, curvature):
    bends, step = np.array([[origin], [curvature]]), 1e-6
    points = np.array([[point - step], [point], [point + step]])
    values, log_jacobians = bent(points, bends)
    np.testing.assert_allclose(unbent(values, bends), points, atol=1e-10)
    slope = (values[2, 0] - values[0, 0]) / (2 * step)
    assert np.exp(log_jacobians[1]) == pytest.approx(slope, rel=1e-4)


@given(st.floats(-40, 200), st.floats(1, 30))
def test_a_bend_below_a_bound_is_undone_and_has_its_jacobian(logit, k):
    bends, step = np.array([[0.0], [-k]]), 1e-5
    points = np.array([[logit - step], [logit], [logit + step]])
    values, log_jacobians = bent(points, bends)
    np.testing.assert_allclose(unbent(values, bends), points, atol=1e-9)
    slope = (values[2, 0] - values[0, 0]) / (2 * step)
    assert np.exp(log_jacobians[1]) == pytest.approx(slope, rel=1e-4)
    assert slopes_of_unbent(values[1], bends[1]) == pytest.approx(1 / slope, rel=1e-4)


def mixed():
    curved = Mixture(np.ones(1), np.array([[0.5]]), np.array([[[0.2]]]), 5, np.array([[1], [4.0]]))
    return Mixture.of([(0.7, curved), (0.3, Mixture.normal(np.array([-2.0]), np.array([[0.5]])))])


def test_draws_follow_the_density():
    grid, count = np.linspace(-6, 3, 9001), 20_000
    below = np.trapezoid(np.exp(mixed().log_density(grid[:, None])), grid)
    drawn = mixed().draw(np.random.default_rng(0), count)
    assert 0.5 < below < 0.9
    assert abs(np.mean(abs(drawn + 1.5) < 4.5) - below) < 4 * np.sqrt(below * (1 - below) / count)


def test_a_plan_and_a_record_keep_the_bends():
    made, points = Proposal(mixed(), mixed().with_heavy_tails(), np.eye(1), 1.0), np.ones((1, 1))
    changes = {"proposal": made.planned(False, points), "tables": Tables.of(surrogate=made.tables)}
    kept = plan().model_copy(update=changes)
    for read in Proposal.of(kept), Proposal.from_flat(kept, made.flat()):
        assert read.posterior.log_density(points) == made.posterior.log_density(points)
        assert read.draws.log_density(points) == made.draws.log_density(points)
