"""The ready-made models, against independent filters and the moments of their returns."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.data import as_series
from levyinfer.model.job import load_job
from levyinfer.model.problem import Problem
from levyinfer.sampling.design import Design
from levyinfer.sampling.particle_filter import Filter
from levyinfer.sampling.streams import Stream
from tests.support.cases import job, problem
from tests.support.laws import assert_mean, mean_and_se

REFERENCE = json.loads(job("sp500-volatility").with_name("ready-made.json").read_text())
RETURNS = problem("sp500-volatility").series.values


@pytest.mark.slow
@pytest.mark.parametrize("name", li.models.__all__)
def test_the_likelihood_is_that_of_an_independent_filter(name):
    known, model = REFERENCE[name], getattr(li.models, name)()
    joined = Problem(model, as_series(RETURNS))
    source, theta = (
        Filter(joined, Design(1024, lattice=True)),
        joined.prior.vector(known["at"], "at"),
    )
    logs = np.array([source.run(theta, 2, Stream((0,)), index)[0] for index in range(16)])
    ratio, se = mean_and_se(np.exp(logs - known["log_likelihood"]))
    allowance = 0 if name == "bns" else 0.05  # for the reference's time step
    assert se / ratio < 0.1
    assert abs(math.log(ratio)) < 4 * math.hypot(se / ratio, known["se"]) + allowance


def moments(name, mu, rho, **at):
    """The mean and the variance of the first return, over a gap of 1."""
    if name == "bns":
        return mu, at["rate"] * at["size"] * (1 / at["decay"] + 2 * rho**2 * at["size"])
    if name == "heston":
        return mu, at["level"]
    jumps = at["jump_mean"] ** 2 + at["jump_sd"] ** 2
    return mu + at["rate"] * at["jump_mean"], at["level"] + at["rate"] * jumps


@pytest.mark.parametrize("name", ["heston", "bates", "bns"])
def test_simulated_returns_have_the_models_moments(name):
    at = {**REFERENCE[name]["at"], **({} if name == "heston" else {"rate": 0.4})}
    drawn = li.simulate(getattr(li.models, name)(), at=at, length=1, units=4000, level=3)
    (mean, variance), returns = moments(name, **at), drawn.observations.values[:, 0]
    assert_mean([returns, (returns - mean) ** 2], [mean, variance])


def test_a_variance_that_sits_at_zero_does_no_harm():
    at = {**REFERENCE["heston"]["at"], "xi": 1.5}
    drawn = li.simulate(li.models.heston(), at=at, length=200, level=0)
    assert (drawn.state.sel(coordinate="variance") < 0).any()
    assert (drawn.state.sel(coordinate="integrated_variance") >= 0).all()
    found = li.filter(
        li.models.heston(), RETURNS[:20], at=at, level=0, particles=256, repeats=2, progress=False
    )
    assert np.isfinite(found.log_likelihood)


def test_values_that_make_no_sense_are_refused():
    with pytest.raises(li.InputError, match="rho must be above -1 and below 1"):
        li.models.svcj({"rho": stats.norm()})
    with pytest.raises(li.InputError, match=r"xi is -1 at .*must be above 0"):
        li.filter(li.models.heston(), RETURNS, at={**REFERENCE["heston"]["at"], "xi": -1})


def test_a_job_names_one_and_amends_its_prior(tmp_path):
    path = tmp_path / "job.toml"
    lines = '[data]\npath = "a.csv"\n[prior]\nrho = 0\nxi = { kind = "uniform", low = 0, high = 1 }'
    path.write_text(f'model = "bates"\n{lines}')
    prior = load_job(path).model.prior
    assert (prior["rho"], prior["xi"].support, len(prior)) == (0, (0, 1), 8)
    path.write_text(f'model = "Hesston"\n{lines}')
    with pytest.raises(li.InputError, match="Did you mean 'heston'"):
        load_job(path)
    path.write_text(f'model = "bns"\n{lines}')
    with pytest.raises(li.InputError, match=r"\[prior\]: unknown parameter 'xi'"):
        load_job(path)
