"""`filter` at many points, and the tunings that a process keeps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import levyinfer as li
from levyinfer.pipeline.runs import tunings as keeping
from tests.support.cases import ANSWERS, job
from tests.support.laws import assert_within_error

MODEL = li.Model(
    driver=li.Driver(sigma="sigma"),
    drift=lambda y, p: p.trend,
    initial=0.0,
    observation=li.observations.normal(0.5),
    prior={"trend": stats.norm(), "sigma": stats.expon()},
)
TIMES = np.arange(1.0, 13)
DATA = np.random.default_rng(0).normal(0.3, 1, 12).cumsum()
AT = {"trend": 0.3, "sigma": 1.0}


def filtered(model=MODEL, data=DATA, **options):
    found = li.filter(model, data, **{"at": AT, "repeats": 20, "progress": False, **options})
    return found.drop_vars("seconds_per_filter")


@pytest.fixture
def tunings(monkeypatch):
    """Lists the tunings that are made."""
    made, tune = [], keeping.tune_filter
    monkeypatch.setattr(keeping, "tune_filter", lambda *given: made.append(1) or tune(*given))
    return made


def test_a_profile_is_tuned_once_and_has_the_exact_likelihood_throughout(tunings):
    sigmas = np.geomspace(0.4, 3, 15)
    found = filtered(at={"trend": 0.3, "sigma": sigmas}, repeats=60)
    covariances = (s**2 * np.minimum.outer(TIMES, TIMES) + 0.25 * np.eye(12) for s in sigmas)
    exact = [stats.multivariate_normal(0.3 * TIMES, one).logpdf(DATA) for one in covariances]
    assert_within_error(found["log_likelihood"], found["se"], exact)
    assert found["se"].max() < 0.1
    np.testing.assert_array_equal(found["theta"].sel(parameter="sigma"), sigmas)
    assert (len(tunings), found.warnings) == (1, [])


def test_a_tuning_from_another_point_leaves_no_bias_of_the_time_step():
    answer = ANSWERS["geometric"]
    options = {"at": answer["at"], "tuned_at": {"theta": 0.6}, "repeats": 200}
    found = filtered(job("geometric"), None, **options)
    assert_within_error(found["log_likelihood"], found["se"], answer["log_likelihood"])
    assert found["se"] < 0.1


def test_a_kept_tuning_gives_the_bits_of_a_fresh_one(tunings):
    options = {"at": {"trend": 0.5, "sigma": 1.2}, "tuned_at": AT, "seed": 4}
    fresh = filtered(**options)
    keeping.kept.clear()
    filtered(per_row=True)
    xr.testing.assert_identical(filtered(**options), fresh)
    assert len(tunings) == 2


def test_a_call_nearby_keeps_the_tuning_and_has_the_exact_likelihood(tunings):
    filtered()
    found = filtered(at={"trend": 0.35, "sigma": 1.2}, repeats=60)
    covariance = 1.2**2 * np.minimum.outer(TIMES, TIMES) + 0.25 * np.eye(12)
    exact = stats.multivariate_normal(0.35 * TIMES, covariance).logpdf(DATA)
    assert_within_error(found["log_likelihood"], found["se"], exact)
    assert len(tunings) == 1
    assert "earlier call's tuning, at trend=0.3" in found.notes[-1]


def test_a_call_that_is_far_or_names_its_tuned_point_tunes_afresh(tunings):
    filtered()
    filtered(at={"trend": 0.3, "sigma": 2.5})
    near = {"trend": 0.35, "sigma": 1.2}
    assert not any("earlier call" in note for note in filtered(at=near, tuned_at=near).notes)
    assert len(tunings) == 3


def test_a_tuning_is_not_kept_for_nearby_values_at_which_it_is_noisy(tunings):
    """The state is steered to where the data put it, and that moves with the offset."""
    law = li.observations.student_t(df=30, scale=0.1, of=lambda y, p: y + p.offset)
    prior = {"trend": 0.3, "sigma": 1.0, "offset": stats.norm(10, 5)}
    model = replace(MODEL, observation=law, prior=prior)
    for offset in 10.0, 14.0:
        filtered(model, DATA + 10, at={"offset": offset})
    assert len(tunings) == 2


def test_whatever_a_tuning_reads_makes_a_new_one(tunings):
    changes = [
        {},
        {"data": DATA + 0.1},
        {"times": 2 * TIMES},
        {"model": replace(MODEL, initial=0.1)},
        {"at": AT | {"trend": 0.31}},
        {"level": 2},
        {"particles": 32},
    ]
    for change in changes:
        filtered(**{"filter": "bootstrap", "level": 1, "particles": 16, **change})
    assert len(tunings) == len(changes)


def test_every_spelling_of_the_points_and_workers_give_the_same_numbers(client):
    points = [AT | {"trend": trend} for trend in (0.0, 0.3, 0.4)]
    found = filtered(at=points)
    xr.testing.assert_identical(filtered(at=pd.DataFrame(points), client=client), found)
    assert found["log_likelihood"][1] == filtered()["log_likelihood"]


def test_a_warning_names_its_points():
    found = filtered(at={"trend": [0.3, 0.3, 9], "sigma": 1}, filter="bootstrap")
    assert found.warnings[0].startswith("At the points [2]: A few repeats dominate")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": {"trend": [1, 2], "sigma": [1, 2, 3]}}, "differ in length"),
        ({"at": []}, "no points"),
        ({"at": [AT, {"trend": 1}]}, "point 1: no value for sigma"),
        ({"at": {"trend": 0, "sigma": [1, 1, -1]}}, "sigma"),
        ({"at": [AT], "smooth": True}, "for one point"),
        ({"tuned_at": {"trend": 1}}, "tuned_at: no value"),
    ],
)
def test_bad_points_are_refused(options, message):
    with pytest.raises(li.InputError, match=message):
        filtered(**options)
