"""The search, on posteriors whose filters are replaced by formulas with noise."""

import itertools

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.inference.filtering.design import Design
from levyinfer.inference.filtering.streams import Stream
from levyinfer.inference.sampling.levels import Levels
from levyinfer.inference.sampling.mixture import Mixture
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.rounds import FINE_LOG, STRETCHES, Rounds
from levyinfer.inference.tuning.search.closing_in import search
from levyinfer.inference.tuning.search.first_law import prior_law
from levyinfer.inference.tuning.search.population import Population, Probes
from levyinfer.inference.tuning.search.proposal import fit_proposal, watching_law
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem
from levyinfer.model.unbounded import constrained

PRIOR_SD = 3
CHEAP, DEAR = 64, 10**6  # particles, which set only the cost that the search sees


def fitted(size, log_likelihood, seed, particles=CHEAP, first_priors=()):
    """This gives the proposal, and the filters that it took. A batch shares most of its noise."""
    prior = {f"a{k}": stats.norm(0, PRIOR_SD) for k in range(size)}
    prior |= dict(zip(prior, first_priors, strict=False))
    model = li.Model(
        driver=li.Driver(sigma=1), initial=0.0, prior=prior, log_density=lambda z, y, p: 0.0
    )
    rng, counts = np.random.default_rng(seed), []

    def execute(purpose, jobs, digest):
        (job,) = jobs
        rows = np.ones((len(job.thetas), STRETCHES + 1))
        shared, own = rng.normal(size=(2, len(rows)))
        noise = 0.5 * shared[np.arange(len(rows)) // job.batch] + 0.15 * own
        rows[:, FINE_LOG] = rows[:, STRETCHES] = log_likelihood(job.thetas) + noise
        counts.append(len(rows))
        return [[rows]]

    settings = Settings(filter="bootstrap", particles=particles)
    rounds = Rounds(Problem(model, as_series(np.zeros(3))), settings, Stream((seed,)), execute)
    state = search(rounds, prior_law(rounds), Design(particles), 3)
    watching = watching_law(rounds, state)
    return fit_proposal(rounds, state, watching, Levels(base=3)).proposal, sum(counts)


def weighed(proposal, log_likelihood):
    """This gives fresh draws, with their exact weights and the surrogate's. Both average 1."""
    u = proposal.draws.draw(np.random.default_rng(0), 20_000)
    log_q = proposal.draws.log_density(u)
    logs = log_likelihood(u) - (u**2).sum(1) / (2 * PRIOR_SD**2) - log_q
    exact = np.exp(logs - logs.max())
    return u, exact / exact.mean(), np.exp(proposal.posterior.log_density(u) - log_q)


def assert_mean(exact, values, expected):
    """The draws find a posterior mean, and next to none of the mass has heavy weights."""
    mean = np.mean(exact * values)
    se = np.std(exact * (values - mean)) / np.sqrt(len(exact))
    assert abs(mean - expected) < 4 * se
    assert np.mean(exact * (exact > 20)) < 0.02


def skewed(size, seed):
    rng = np.random.default_rng(seed)
    centre, axes = rng.normal(0, 1.5, size), np.linalg.qr(rng.normal(size=(size, size)))[0]

    def log_likelihood(u):
        x = ((u - centre) @ axes).clip(-50, 50)
        return -(np.geomspace(10, 2000, size) * (np.expm1(x) - x)).sum(1)

    return log_likelihood


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("size", [1, 3, 8])
def test_dear_filters_give_a_close_fit_to_a_narrow_slanted_skewed_posterior(size, seed):
    proposal, _ = fitted(size, skewed(size, seed), seed, DEAR)
    _, exact, surrogate = weighed(proposal, skewed(size, seed))
    assert np.mean((exact - surrogate) ** 2) < 0.04 * size  # without a surrogate it would be 1


@pytest.mark.parametrize("particles", [CHEAP, DEAR])
def test_a_posterior_that_ends_at_a_cliff(particles):
    def log_likelihood(u):
        return np.where(u[:, 0] < 1, 10 * u[:, 0] - 50 * u[:, 1] ** 2, -np.inf)

    proposal, _ = fitted(2, log_likelihood, 0, particles)
    sd = 0.1  # of both
    np.testing.assert_allclose(proposal.posterior.centre, [0.9, 0.0], atol=sd / 2)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("size", "particles"), [(1, CHEAP), (2, DEAR), (4, CHEAP)])
def test_narrow_modes_far_apart_keep_their_shares(size, particles, seed):
    centre, sd, share = np.full(size, 2.0), 0.03, 0.05

    def log_likelihood(u):
        near, far = (-((u - sign * centre) ** 2).sum(1) / (2 * sd**2) for sign in (1, -1))
        return np.logaddexp(near + np.log(1 - share), far + np.log(share))

    u, exact, _ = weighed(fitted(size, log_likelihood, seed, particles)[0], log_likelihood)
    assert_mean(exact, u[:, 0] < 0, share)


@pytest.mark.parametrize("seed", range(3))
def test_many_modes_that_are_narrow_in_one_parameter_alone_keep_their_shares(seed):
    """The first parameter is like a frequency with its aliases, one at each whole number."""

    def log_likelihood(u):
        offsets = u[:, 0] - np.round(u[:, 0]).clip(-4, 4)
        return np.logaddexp(-((offsets / 0.002) ** 2) / 2, -60) - 50 * (u[:, 1] - 1) ** 2

    modes = np.arange(-4, 5)
    shares = stats.norm.pdf(modes, 0, PRIOR_SD) / stats.norm.pdf(modes, 0, PRIOR_SD).sum()
    u, exact, _ = weighed(fitted(2, log_likelihood, seed)[0], log_likelihood)
    for mode, share in zip(modes, shares, strict=True):
        assert_mean(exact, np.round(u[:, 0]) == mode, share)


@pytest.mark.parametrize("seed", range(3))
def test_narrow_modes_far_out_in_the_tail_of_a_positive_prior_keep_their_shares(seed):
    """They are alike on the parameter's own scale, and so ever narrower in its logarithm."""
    prior, modes = stats.expon(scale=4), np.arange(1, 20, 3)

    def log_likelihood(thetas):
        offsets = np.abs(thetas[:, [0]] - modes).min(1)
        others = ((thetas[:, 1:] - 1) ** 2).sum(1)
        return np.logaddexp(-((offsets / 0.004) ** 2) / 2, -60) - 20 * others

    proposal, _ = fitted(3, log_likelihood, seed, first_priors=[prior])
    u = proposal.draws.draw(np.random.default_rng(0), 20_000)
    thetas = np.column_stack([np.exp(u[:, 0]), u[:, 1:]])
    logs = prior.logpdf(thetas[:, 0]) + u[:, 0] - (u[:, 1:] ** 2).sum(1) / (2 * PRIOR_SD**2)
    exact = np.exp(logs + log_likelihood(thetas) - proposal.draws.log_density(u))
    for mode, share in zip(modes, prior.pdf(modes) / prior.pdf(modes).sum(), strict=True):
        assert_mean(exact / exact.mean(), np.abs(thetas[:, 0] - mode) < 1, share)


@pytest.mark.parametrize("particles", [CHEAP, DEAR])
@pytest.mark.parametrize("seed", range(2))
def test_a_spike_that_one_probe_has_hit_is_climbed(seed, particles):
    """A wave fits a long series only at its frequency, and at any other it had best be small."""
    spike = []

    def log_likelihood(u):
        if not spike and len(near := u[np.abs(u[:, 1] + 4) < 0.1]):
            spike.append(near[0, 0])  # so that the search has the luck of exactly one hit
        fit, size = np.exp(-(((u[:, 0] - spike[0]) / 1e-4) ** 2) / 2), np.exp(u[:, 1].clip(max=9))
        return 1000 * (2 * fit * size - size**2)

    proposal, _ = fitted(2, log_likelihood, seed, particles)
    u, exact, _ = weighed(proposal, log_likelihood)
    assert_mean(exact, (u[:, 0] - spike[0]) / 1e-4, 0.0)
    # The size's density is normal about 1, with the variance 1 / 2000, over its 1.5th power.
    assert_mean(exact, np.exp(u[:, 1]), 1 - 1.5 / 2000)


@pytest.mark.parametrize("seed", range(2))
def test_every_order_of_three_parts_that_can_change_places_is_found(seed):
    """Each part explains one of three narrow peaks, as the frequencies of three waves would."""
    peaks = np.array([-2.0, 0.5, 3.0])

    def log_likelihood(u):
        return 50 * np.exp(-((u[:, :, None] - peaks) ** 2).min(1) / 0.01).sum(1)

    u, exact, _ = weighed(fitted(3, log_likelihood, seed)[0], log_likelihood)
    for order in itertools.permutations(range(3)):
        assert_mean(exact, (u.argsort(1) == order).all(1), 1 / 6)


@pytest.mark.parametrize("seed", range(3))
def test_a_needle_beside_a_broad_hill_is_found(seed):
    """The needle holds nearly all of the mass, and rises above the hill in a 200th of the prior."""

    def log_likelihood(u):
        return np.logaddexp(-((u[:, 0] + 2) ** 2), 20 - ((u[:, 0] - 1.5) / 0.003) ** 2 / 2)

    proposal, _ = fitted(1, log_likelihood, seed)
    assert proposal.posterior.centre[0] == pytest.approx(1.5, abs=0.003)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("particles", [CHEAP, DEAR])
def test_draws_reach_the_mouth_of_a_funnel(particles, seed):
    """The second parameter is free where the first is low. That is 2% of the mass."""

    def log_likelihood(u):
        precision = 400 / (1 + np.exp(-4 * u[:, 0].clip(-50) - 2))
        return -(u[:, 0] ** 2) / 2 - precision * u[:, 1] ** 2 / 2 + np.log(precision + 0.1) / 2

    first = np.linspace(-8, 8, 2001)
    precision = 400 / (1 + np.exp(-4 * first - 2))
    variances = 1 / (precision + PRIOR_SD**-2)
    masses = np.exp(-(first**2) * (1 + PRIOR_SD**-2) / 2) * np.sqrt((precision + 0.1) * variances)
    u, exact, _ = weighed(fitted(2, log_likelihood, seed, particles)[0], log_likelihood)
    terms = exact * u[:, 1] ** 2
    se = terms.std() / np.sqrt(len(terms))
    assert abs(terms.mean() - np.average(variances, weights=masses)) < 4 * se
    assert se < 0.1 * terms.mean()


@pytest.mark.parametrize("seed", range(4))
def test_a_mouth_that_opens_only_at_one_far_end_is_found(seed):
    """Nothing within three standard deviations of the centre hints at it."""

    def log_likelihood(u):
        precision = 400 / (1 + np.exp(-8 * (u[:, 0].clip(-50) + 3.5)))
        return (
            -np.minimum(u[:, 0] ** 2, 9) / 2 * (u[:, 0] < 0)
            - np.maximum(u[:, 0], 0) ** 2 / 2
            - precision * u[:, 1] ** 2 / 2
            - 50 * u[:, 2] ** 2
        )

    u = fitted(3, log_likelihood, seed)[0].draws.draw(np.random.default_rng(0), 20_000)
    assert np.mean((u[:, 0] < -4) & (abs(u[:, 1]) > 1)) > 0.02


@pytest.mark.parametrize("seed", range(2))
def test_a_thin_curved_ridge_is_followed(seed):
    def log_likelihood(u):
        return -(((u[:, 1] - 2 * u[:, 0] ** 2) / 0.03) ** 2) / 2

    first = np.linspace(-4, 4, 4001)
    masses = np.exp(-(first**2 + 4 * first**4) / (2 * PRIOR_SD**2))
    u, exact, _ = weighed(fitted(2, log_likelihood, seed)[0], log_likelihood)
    assert_mean(exact, u[:, 1], np.average(2 * first**2, weights=masses))


@pytest.mark.parametrize("seed", range(2))
def test_every_sign_and_both_ends_of_a_product_of_three_are_found(seed):
    """Only the product is known. Four patterns of signs give it, with equal masses."""

    def log_likelihood(u):
        return -(((u.prod(1) - 0.05) / 0.001) ** 2) / 2

    u, exact, _ = weighed(fitted(3, log_likelihood, seed)[0], log_likelihood)
    assert_mean(exact, (u > 0).all(1), 1 / 4)
    # The three logarithms are alike, and add up to that of the product.
    assert_mean(exact, np.log(abs(u[:, 0])), np.log(0.05) / 3)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("width", [0.04, 0.002])
def test_a_product_of_uniform_parameters_is_a_straight_ridge_up_to_their_bounds(width, seed):
    """Each factor's posterior is log-uniform from 0.2 to 10. Logits take over 14,000 filters."""

    def log_likelihood(thetas):
        return -(((thetas[:, 0] * thetas[:, 1] - 2) / width) ** 2) / 2

    proposal, filters = fitted(4, log_likelihood, seed, first_priors=[stats.uniform(0, 10)] * 2)
    u = proposal.draws.draw(np.random.default_rng(0), 20_000)
    thetas, logs = constrained(u[:, :2], [(0, 10)] * 2)
    logs += log_likelihood(thetas) - (u[:, 2:] ** 2).sum(1) / (2 * PRIOR_SD**2)
    exact = np.exp(logs - proposal.draws.log_density(u))
    assert_mean(exact / exact.mean(), thetas[:, 0], 9.8 / np.log(50))
    assert filters < 10_000


@pytest.mark.parametrize("seed", range(2))
def test_the_draws_meet_all_of_the_surrogate_on_a_very_thin_ridge(seed):
    proposal, _ = fitted(2, lambda u: -(((u[:, 0] * u[:, 1] - 2) / 0.004) ** 2) / 2, seed)
    u = proposal.posterior.draw(np.random.default_rng(0), 5000)
    assert np.exp(proposal.posterior.log_density(u) - proposal.draws.log_density(u)).max() < 6


def test_a_posterior_far_out_in_the_tail_of_the_prior_is_reached():
    proposal, _ = fitted(2, lambda u: -((u[:, 0] - 40) ** 2) / 0.02 - u[:, 1] ** 2, 0)
    assert proposal.posterior.centre[0] == pytest.approx(40 / (1 + 0.01 / PRIOR_SD**2), abs=0.05)


def test_a_discounted_round_leaves_the_population_unbiased_and_less_noisy():
    """The first round's estimates are unbiased but noisy, and the second's are exact."""
    rng, law = np.random.default_rng(0), Mixture.normal(np.zeros(1), np.eye(1))

    def probes(noise):
        points = law.draw(rng, 200)
        logs = noise * rng.normal(size=200) - noise**2 / 2
        return Probes(points, law.log_density(points), logs, np.ones(200), np.zeros(200, int))

    evidences = []
    for _ in range(200):
        first, second = Population.of(law, probes(1.5)), probes(0.0)
        rivals = first, first.discounted(-2.0)
        evidences.append([np.exp(one.extended(law, second).log_evidence) for one in rivals])
    means, sds = np.mean(evidences, 0), np.std(evidences, 0, ddof=1)
    assert (abs(means - 1) < 4 * sds / np.sqrt(len(evidences))).all()
    assert sds[1] < sds[0] / 3
