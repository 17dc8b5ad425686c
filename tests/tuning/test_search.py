"""The search and the proposal's fit, on posteriors whose filters are replaced by formulas."""

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.filtering.design import Design
from levyinfer.filtering.streams import Stream
from levyinfer.model.problem import Problem
from levyinfer.readers import as_series
from levyinfer.sampling.settings import Settings
from levyinfer.tuning.proposal import fit_proposal
from levyinfer.tuning.rounds import Rounds
from levyinfer.tuning.search import begin, climb


def fitted(size, log_likelihood, seed, noise=0.7, particles=10**6):
    """The proposal, and the filters that it took. The prior is wide, and flat where it matters."""
    prior = {f"a{k}": stats.norm(0, 3) for k in range(size)}
    model = li.Model(
        driver=li.Driver(sigma=1), initial=0.0, prior=prior, log_density=lambda z, y, p: 0.0
    )
    rng, counts = np.random.default_rng(seed), []

    def execute(purpose, jobs, digest):
        (job,) = jobs
        rows = np.zeros((len(job.thetas), 4))
        rows[:, 0] = log_likelihood(job.thetas) + noise * rng.normal(size=len(rows))
        counts.append(len(rows))
        return [[rows]]

    rounds = Rounds(Problem(model, as_series(np.zeros(3))), Settings(), Stream((seed,)), execute)
    # With that many particles, filters are dear and rounds have their least size.
    return fit_proposal(
        rounds, climb(rounds, begin(rounds, Design(particles), 3, 0))
    ).proposal, sum(counts)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("size", "most_filters"), [(1, 500), (3, 1000), (10, 5000)])
def test_a_narrow_slanted_posterior_is_found(size, most_filters, seed):
    rng = np.random.default_rng(seed)
    centre, axes = rng.normal(0, 2, size), np.linalg.qr(rng.normal(size=(size, size)))[0]
    whiten = axes / np.geomspace(0.01, 0.2, size)
    proposal, filters = fitted(size, lambda u: -(((u - centre) @ whiten) ** 2).sum(1) / 2, seed)
    assert np.sqrt(np.mean(((proposal.centre - centre) @ whiten) ** 2)) < 0.5
    widths = np.linalg.svd(whiten.T @ proposal.spread, compute_uv=False)
    assert 0.5 < widths.min() <= widths.max() < 2
    assert proposal.independent_share == 1
    assert filters < most_filters


@pytest.mark.parametrize("seed", range(4))
def test_a_posterior_that_ends_at_a_cliff(seed):
    proposal, _ = fitted(
        2, lambda u: np.where(u[:, 0] < 1, 10 * u[:, 0] - 50 * u[:, 1] ** 2, -np.inf), seed
    )
    sd = 0.1  # of both, and a proposal within that of the mean serves
    np.testing.assert_allclose(proposal.centre, [0.9, 0.0], atol=sd)


@pytest.mark.parametrize("seed", range(4))
def test_a_curved_ridge_gets_a_random_walk(seed):
    proposal, _ = fitted(
        2, lambda u: -(((u[:, 1] - 2 * u[:, 0] ** 2) / 0.03) ** 2) / 2, seed, particles=64
    )
    assert proposal.independent_share < 1
