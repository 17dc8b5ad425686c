import numpy as np
import pytest
from scipy import stats

from levyinfer.sampling.proposal import Proposal
from tests.support.laws import assert_mean

CENTRE, SPREAD = np.array([1.0, -2.0]), np.array([[2.0, 0.0], [0.5, 0.3]])


@pytest.mark.parametrize("share", [1.0, 0.8, 0.0])
def test_draws_have_the_density_that_is_stated(share):
    proposal = Proposal(CENTRE, SPREAD, SPREAD, share)
    moves = proposal.moves(np.random.default_rng(0), 20_000)
    target = stats.multivariate_normal(CENTRE + 0.2, SPREAD @ SPREAD.T).logpdf(moves.points)
    assert_mean(np.exp(target - moves.log_densities - proposal.log_constant), 1)


def test_in_a_mixed_chain_one_parameter_strays_without_the_other():
    def strays_alone(share):
        moves = Proposal(CENTRE * 0, np.eye(2), np.eye(2), share).moves(
            np.random.default_rng(0), 10**5
        )
        return np.mean((abs(moves.points[:, 0]) < 1) & (abs(moves.points[:, 1]) > 10))

    exact = (
        (2 * stats.t.cdf(1 / 0.8, 2) - 1) * 2 * -np.diff(stats.t.sf([10 / 0.8, 24 / 0.8], 2)).item()
    )
    assert abs(strays_alone(0.8) - exact) < 4 * (exact / 10**5) ** 0.5
    assert strays_alone(1.0) < exact / 20


def test_a_mixed_chain_proposes_no_absurd_values_and_never_jumps_back_from_them():
    proposal = Proposal(CENTRE * 0, np.eye(2), np.eye(2), 0.8)
    moves = proposal.moves(np.random.default_rng(0), 10**5)
    assert 20 < max(abs(moves.points).max(), abs(moves.steps).max()) <= 24
    assert np.isfinite(moves.log_densities).all()
    assert proposal.log_density(np.array([0.0, 25.0])) == -np.inf
