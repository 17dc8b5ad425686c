"""Default runs against exact posteriors."""

import pytest

from levyinfer.inference.estimates.reduction import reduce
from levyinfer.inference.sampling.settings import Settings
from levyinfer.inference.tuning.pilot import run_pilot
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem
from tests.support.cases import ANSWERS, SHORT_CASES, problem
from tests.support.runs import serial

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", [case for case in SHORT_CASES if case != "sp500-volatility"])
def test_a_default_run_finds_the_exact_posterior(case):
    """`python -m benchmarks.cases` has the dearer ones too."""
    _, summary = serial.run(problem(case), smooth=False, forecast=0)  # the same estimates, sooner
    answer = ANSWERS[case]
    assert summary.attrs["warnings"] == []
    for name, exact in answer["parameters"].items():
        found = {key: summary[key].sel(parameter=name).item() for key in (*exact, "se")}
        assert found["se"] <= 0.05 * found["sd"]
        assert abs(found["mean"] - exact["mean"]) < 4 * found["se"]
        assert abs(found["sd"] / exact["sd"] - 1) < 0.15
        for quantile in ("q05", "q50", "q95"):
            assert abs(found[quantile] - exact[quantile]) < 0.5 * exact["sd"]
    if case != "sp500-paper":  # where it is zero to the answer's five decimals
        error = summary["last_state_mean"].item() - answer["last_state_mean"]
        assert abs(error) < 4 * summary["last_state_se"].item()
    assert any("rough" in note for note in summary.attrs["notes"]) == (case == "cgmy-rough")


def test_corrections_remove_the_bias_of_level_1():
    plan, summary = serial.run(
        problem("geometric"), base_level=1, iterations=4096, smooth=False, forecast=0
    )
    answer, se = ANSWERS["geometric"], summary["se"].item()
    exact, at_level_1 = answer["parameters"]["theta"]["mean"], answer["by_level"]["1"]["theta_mean"]
    assert abs(summary["mean"].item() - exact) < 4 * se
    # Weights only add variance, so the corrected estimate's error bounds the uncorrected one's.
    assert abs(summary["uncorrected_mean"].item() - at_level_1) < 4 * se
    assert at_level_1 - exact > 8 * se
    assert plan.levels.base == 1


def test_the_smoother_is_precise_and_changes_no_parameter():
    """Pairs that resample apart would leave its error as large as the state's own spread."""
    model, returns = problem("sp500-volatility").model, problem("sp500-volatility").series.values
    subject = Problem(model, as_series(returns[:120]))
    smoothed, lean = (serial.run(subject, iterations=512, smooth=s)[1] for s in (True, False))
    assert smoothed["mean"].equals(lean["mean"])
    assert (smoothed["smoothed_se"] / smoothed["smoothed_sd"]).median() < 0.25


def test_a_heavy_pair_for_the_paths_cannot_cancel_their_denominator():
    """It holds the usual statistics, with as much negative weight as the whole run has."""
    subject = problem("geometric")
    plan = run_pilot(subject, Settings())
    segments = list(serial.segments(subject, plan, 256))

    def smoothed():
        summary = reduce(plan, subject.series, [segments], 256, True, None)["summary"]
        return summary["smoothed_mean"], summary["smoothed_se"]

    mean, se = smoothed()
    usual = sum(states.sums.sum(0) for _, states, _ in segments)
    segments[0][2].sums[0] -= 256 * usual / usual[0]
    assert (abs(smoothed()[0] - mean) < se).all()
