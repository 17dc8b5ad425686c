"""A change that falls between the steps of every level is named, and nothing else is."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import levyinfer as li
from levyinfer.checks.examination import stream_of
from levyinfer.checks.pulses import check_pulses
from levyinfer.model.problem import Problem
from levyinfer.readers import as_series
from tests.support.cases import SHORT_CASES, problem

ON, WIDTH = 10 + 7 / 24, 1 / 1440
GAIN = (math.exp(-0.5 * (11 - ON - WIDTH)) - math.exp(-0.5 * (11 - ON))) / (0.5 * WIDTH)
CLOCKED = li.Model(
    drift=lambda y, p: ((p.dose / WIDTH if ON <= y[1] < ON + WIDTH else 0.0) - 0.5 * y[0], 1),
    coefficient=lambda y, p: (p.noise, 0),
    driver=li.Driver(sigma=1),
    initial=[0, 0],
    observation=li.observations.normal(sd=0.4, of=0),
    prior={"dose": stats.uniform(0, 10), "noise": 0.3},
)


def drift(y, p, t):
    dose = p.dose / p.width if p.on <= t < p.on + p.width else 0.0
    return dose + math.sin(math.tau * t) + (2.0 if t > 4.4 else 0.0) + abs(t - 3.3) / 9 - y


TIMED = li.Model(
    drift=drift,
    coefficient=lambda y, p, t: 0.3 + (p.storm if 3 <= t % 5 < 3.002 else 0.0),
    driver=li.Driver(sigma=1),
    initial=0,
    observation=li.observations.normal(sd=0.4),
    prior={name: stats.uniform(-1, 100) for name in ("dose", "on", "width", "storm")},
)
CALM = {"dose": 0, "on": 1, "width": 1, "storm": 0}


def readings():
    rng, y, z = np.random.default_rng(0), 0.0, []
    for t in range(1, 21):
        y = math.exp(-0.5) * y + (t == 11) * GAIN + 0.3 * (1 - math.exp(-1)) ** 0.5 * rng.normal()
        z.append(y + 0.4 * rng.normal())
    return z


def probed(model, at, rows=6, top=6):
    joined = Problem(model, as_series(np.ones(rows)))
    return check_pulses(joined, joined.prior.vector(at, "at"), top, stream_of(0))


def advised(warning):
    return [float(time) for time in re.findall(r"-?[\d.]+", warning.split("breaks=")[1])[:2]]


@pytest.mark.slow
def test_a_short_dose_is_named_in_the_result_and_its_store(client, tmp_path):
    store = tmp_path / "run.zarr"
    result = li.infer(
        CLOCKED,
        readings(),
        client=client,
        iterations=256,
        particles=32,
        store=store,
        progress=False,
    )
    warning = result.warnings[0]
    assert re.search(r"drift \(.*test_pulses.py, line \d+\).* at time 10\.29.*`breaks`", warning)
    assert advised(warning) == pytest.approx([ON, ON + WIDTH], abs=WIDTH / 1000)
    assert li.load(store).warnings[0] == warning


def test_filter_and_simulate_name_it_too():
    at = {"dose": 2.0}
    found = li.filter(CLOCKED, readings(), at=at, level=2, repeats=2, particles=64, progress=False)
    assert "`breaks`" in found.warnings[0]
    assert "`breaks`" in li.simulate(CLOCKED, at=at, length=12).warnings[0]


def test_an_expectation_names_it_unless_it_has_its_breaks():
    def dosed(model):
        return li.expectation(model, lambda y, p: y[0], at={"dose": 1.0}, error=0.02, time=11)

    assert "`breaks`" in dosed(CLOCKED).warnings[-1]
    mended = dosed(replace(CLOCKED, breaks=[ON, ON + WIDTH]))
    assert mended.warnings == []
    assert abs(mended["mean"] - GAIN) < 4 * 0.02


@pytest.mark.slow
def test_a_study_names_it_once(client):
    options = {"budgets": [0.005], "replicates": 2, "reference": {"dose": 2.0}, "progress": False}
    methods = {f"n{n}": {"method": "pmmh", "base_level": 2, "particles": n} for n in (16, 32)}
    found = li.study(CLOCKED, readings(), methods=methods, client=client, **options)
    assert sum("`breaks`" in warning for warning in found.warnings) == 1


@pytest.mark.parametrize("level", [4, 7, 10])
def test_with_its_breaks_a_clock_gives_the_whole_dose_and_no_warning(level):
    model = replace(CLOCKED, breaks=[ON, ON + WIDTH]).with_prior({"noise": 0.0})
    path = li.simulate(model, at={"dose": 1.0}, length=11, level=level)
    assert path.state.values[-1, 0] == pytest.approx(GAIN, abs=0.1 * 2.0**-level)
    assert path.warnings == []


def test_a_clock_that_is_read_on_the_wrong_side_of_a_break_is_named():
    model = replace(CLOCKED, breaks=[10.2916667, 10.2923611])
    (warning,) = probed(model, {"dose": 1.0}, rows=12)
    assert "y[1] on the wrong side" in warning


@pytest.mark.slow
@settings(max_examples=10, phases=[Phase.generate])
@given(on=st.floats(0.01, 5.9), decades=st.floats(1.3, 7), dose=st.sampled_from([-0.5, 3.0]))
def test_any_pulse_in_time_is_found_and_its_breaks_silence_it(on, decades, dose):
    width = 10.0**-decades
    at = CALM | {"dose": dose, "on": on, "width": width}
    (warning,) = probed(TIMED, at)
    first, last = advised(warning)
    assert on - width / 10 <= first < last <= on + 1.1 * width
    assert probed(replace(TIMED, breaks=[on, on + width]), at) == []


def test_pulses_of_the_coefficient_that_start_at_a_row_are_found():
    (warning,) = probed(TIMED, CALM | {"storm": 20}, rows=30)
    assert re.search(r"coefficient \(.*breaks=\[3.0, 3.002, 8.0, 8.002, 13.0, 13.002, …", warning)


def test_a_pulse_that_is_faint_or_that_the_steps_resolve_is_no_matter():
    wide = CALM | {"dose": 3, "on": 2.5, "width": 0.05}
    assert probed(TIMED, wide)
    assert probed(TIMED, wide, top=10) == []
    assert probed(TIMED, wide | {"dose": 0.001}) == []


def test_a_narrow_feature_of_the_state_is_found():
    def barrier(y, p):
        return 1 - 0.1 * y - p.dose * math.exp(-(((y - 2.5) / 1e-3) ** 2))

    model = replace(TIMED, drift=barrier, coefficient=0.01, initial=2.21)
    assert probed(model, CALM) == []
    strong = model.with_prior({"dose": stats.norm(0, 1000)})
    (warning,) = probed(strong, CALM | {"dose": -500})
    assert re.search(r"drift \(barrier, .* narrow feature at the state 2\.(5|499)", warning)


@pytest.mark.slow
def test_seasons_switches_kinks_and_the_cases_raise_no_alarm():
    assert probed(TIMED, CALM, rows=100) == []
    for one in map(problem, SHORT_CASES):
        assert check_pulses(one, one.example, 2, stream_of(0)) == []
