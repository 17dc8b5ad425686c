"""The ready-made densities and their samplers, against SciPy's."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.model import observations
from levyinfer.numerics.compiler.loading import named_tuple
from tests.support.laws import assert_mean

STATE = 1.3
LAWS = {
    "normal": (observations.normal("a"), stats.norm(STATE, 0.4)),
    "lognormal": (observations.lognormal("a"), stats.lognorm(0.4, scale=STATE)),
    "student-t": (observations.student_t(3, "a"), stats.t(3, STATE, 0.4)),
    "log-variance": (observations.log_variance(), stats.norm(0, math.exp(STATE / 2))),
    "poisson": (observations.poisson(), stats.poisson(math.exp(STATE))),
}


def at_rest(observation, initial=STATE):
    """The state never moves, so a filter's likelihood is the density itself."""
    driver = li.Driver(sigma=[0.0] * np.size(initial))
    prior = {"a": stats.expon()}
    return li.Model(driver=driver, initial=initial, observation=observation, prior=prior)


def log_likelihood(model, data):
    found = li.filter(model, data, at={"a": 0.4}, level=0, particles=4, repeats=1, progress=False)
    return float(found.log_likelihood)


@pytest.mark.parametrize("name", LAWS)
def test_the_density(name):
    observation, law = LAWS[name]
    data = np.array([1.0, 3.0, 25.0] + [0.0] * (name != "lognormal"))
    exact = law.logpmf(data) if name == "poisson" else law.logpdf(data)
    assert log_likelihood(at_rest(observation), data) == pytest.approx(exact.sum(), rel=1e-8)


@pytest.mark.parametrize("name", LAWS)
def test_the_sampler(name):
    observation, law = LAWS[name]
    drawn = li.simulate(at_rest(observation), at={"a": 0.4}, length=20_000, level=0).observations
    edges = law.ppf([0.05, 0.5, 0.95])
    assert_mean(edges[:, None] >= drawn.values.T, law.cdf(edges))


@pytest.mark.parametrize("name", LAWS)
def test_the_distribution_function(name):
    (observation, law), p = LAWS[name], SimpleNamespace(a=0.4)
    for z in (-1.0, 0.0, 0.7, 3.0, 25.0):
        assert observation.cdf(z, np.full(2, STATE), p) == pytest.approx([law.cdf(z)] * 2)


def test_a_spread_may_depend_on_the_state():
    observation = observations.normal(lambda y, p: p.a * math.sqrt(y[1]), of=0)
    model, law = at_rest(observation, [1.0, 9.0]), stats.norm(1, 1.2)
    assert log_likelihood(model, [2.0]) == pytest.approx(law.logpdf(2.0))
    drawn = li.simulate(model, at={"a": 0.4}, length=2000, level=0).observations.values[:, 0]
    assert_mean([drawn, (drawn - 1) ** 2], [1, law.var()])
    y = np.array([1.0, 1.0]), np.array([9.0, 1.0])
    assert observation.cdf(2.0, y, SimpleNamespace(a=0.4)) == pytest.approx(law.cdf([2.0, 4.0]))


def larger(y, p):
    return y[0] if y[0] > y[1] else y[1]


@pytest.mark.parametrize(
    ("of", "signal"),
    [(1, 3.0), (larger, 3.0), (lambda y, p: y[0] / np.array(y).sum(), 0.25)],
    ids=["index", "no arrays", "wrong for arrays"],
)
def test_of_chooses_what_is_seen(of, signal):
    model = at_rest(observations.normal("a", of=of), [1.0, 3.0])
    assert log_likelihood(model, [2.0]) == pytest.approx(stats.norm(signal, 0.4).logpdf(2.0))
    drawn = li.simulate(model, at={"a": 0.4}, length=2000, level=0).observations
    assert_mean(drawn.values.ravel(), signal)


@pytest.mark.parametrize(
    ("of", "initial", "remedy"),
    [(None, [0, 0], "from 0 to 1"), (2, [0, 0], "from 0 to 1"), (1, 0, "from 0 to 0")],
)
def test_of_must_fit_the_state(of, initial, remedy):
    with pytest.raises(li.InputError, match=f"of={of}.*{remedy}"):
        log_likelihood(at_rest(observations.normal("a", of=of), initial), [1.0])


@pytest.mark.parametrize(
    ("role", "law"),
    [
        ("of", lambda: observations.normal(1.0, of=lambda y, p, t: y + t)),
        ("of", lambda: observations.exact(of=lambda y: y)),
        ("sd", lambda: observations.normal(lambda y, p, t: 1 + t)),
        ("mean", lambda: observations.poisson(mean=lambda y, p, x: x.exposure)),
    ],
)
def test_a_function_of_more_or_less_than_y_and_p_is_refused_at_once(role, law):
    with pytest.raises(li.InputError, match=rf"^{role} \(.*line \d+\) must take y and p"):
        law()


@pytest.mark.parametrize("several", [False, True])
def test_a_function_for_one_state_serves_very_many(several):
    def of_pair(y, p):
        return math.sqrt(max(y[1], p.a))

    def of_number(y, p):
        return math.sqrt(max(y, p.a))

    y, p = np.linspace(-1, 4, 20_000), named_tuple(("a",))(0.5)
    law = observations.normal(1.0, of=of_pair if several else of_number)
    found = law.cdf(1.0, (-y, y) if several else y, p)
    np.testing.assert_allclose(found, stats.norm.cdf(1.0, np.sqrt(np.maximum(y, 0.5))))
