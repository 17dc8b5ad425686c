"""The examples of users' own models, at a small size."""

import math
import runpy
from pathlib import Path

import pytest

import levyinfer as li
from levyinfer.data import as_series
from levyinfer.model.job import load_job
from levyinfer.model.prior import Prior
from levyinfer.model.problem import Problem
from tests.support.laws import assert_mean, last_states

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_the_bns_variance_keeps_its_gamma_law():
    job = load_job(EXAMPLES / "bns.toml")
    theta = Prior(job.model.prior).vector({"decay": 0.3, "level": 0.8, "shape": 2.0}, "at")
    ((variance,),) = last_states(Problem(job.model, as_series([0.0] * 6), theta), 7, 20_000)
    assert_mean([variance, variance**2], [0.8, 0.8**2 * (1 + 1 / 2.0)])


def test_bns_is_fitted_to_the_sp500(client):
    job = EXAMPLES / "bns.toml"
    returns = load_job(job).series().values[:100]
    summary = li.infer(job, returns, client=client, iterations=1000, progress=False).summary
    level = summary.sel(parameter="level")
    assert level.q05 < (returns**2).mean() < level.q95
    assert (summary.smoothed_mean > 0).all()
    assert summary.functional_half_life_mean > math.log(2) / summary["mean"].sel(parameter="decay")


def test_the_catchment_recovers_its_parameters(client):
    example = runpy.run_path(EXAMPLES / "catchment.py")
    data = example["measurements"](days=30)
    result = li.infer(example["model"], data, client=client, iterations=1000, progress=False)
    for name, truth in example["TRUTH"].items():
        found = result.summary.sel(parameter=name)
        assert float(found["mean"]) == pytest.approx(truth, abs=4 * float(found.sd))
    assert result.summary.sd.sel(parameter="seepage") < 0.06  # the prior's is 0.11
