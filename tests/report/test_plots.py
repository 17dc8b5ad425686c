import subprocess
import sys

import numpy as np
import pytest
from matplotlib.dates import date2num
from matplotlib.figure import Figure

import levyinfer as li
from levyinfer.report.plots.envelope import MOST_POINTS, thinned


def lines(axes):
    return {line.get_label(): line.get_xydata().T for line in axes.lines}


def test_the_curves_are_the_summarys_posteriors_and_the_prior(result):
    figure = result.plot()
    curves, summary = lines(figure.axes[0]), result.summary
    assert isinstance(figure, Figure)
    assert figure._repr_png_()[0].startswith(b"\x89PNG")
    for name, key in (("corrected", "mean"), ("uncorrected", "uncorrected_mean")):
        x, height = curves[name]
        assert np.trapezoid(height, x) == pytest.approx(1, abs=0.01)
        mean = np.average(x, weights=height)
        assert mean == pytest.approx(summary[key].item(), abs=summary["se"].item())
    assert np.nanmedian(curves["prior"][1]) == pytest.approx(1 / 0.9)


def test_no_corrected_curve_is_drawn_without_an_estimate(plain, undetermined):
    for one in (plain, undetermined):
        assert lines(one.plot("posterior").axes[0]).keys() == {"uncorrected", "prior"}
        assert len(one.plot("states").axes) == 1


def test_a_joint_prior_has_no_curve(awkward):
    assert lines(awkward.plot("posterior").axes[1]).keys() == {"corrected", "uncorrected"}


def test_a_trace_holds_each_state_for_its_time(result):
    chain, traces = result.tree["chain"], lines(result.plot("trace").axes[0])
    held = np.repeat(chain["theta"].values[:, 0], chain["holding_time"].values).reshape(2, -1)
    for number in (0, 1):
        x, y = traces[f"chain {number}"]
        assert np.array_equal(np.repeat(y[:-1], np.diff(x).astype(int)), held[number])


def test_states_and_forecasts_stand_at_their_dates(awkward):
    grid = awkward.plot("states").axes
    titles = [axes.get_title("left") for axes in grid]
    assert titles[0].endswith(r"US$ \oops{ per A$")
    assert titles[2:] == ["state 0", "state 1"]
    weeks = date2num(np.datetime64("2020-01-05")) + 7 * np.arange(18)
    for name, key, dates in (
        ("smoothed", "smoothed_mean", weeks[:15]),
        ("forecast", "forecast_state_mean", weeks[15:]),
    ):
        x, y = lines(grid[3])[name]
        assert np.array_equal(x, dates)
        assert np.array_equal(y, awkward.summary[key][:, 1])


def test_a_band_is_the_summarys_quantiles(result):
    edges = result.plot("states").axes[1].collections[0].get_paths()[0].vertices[:, 1]
    assert set(edges) == set(
        result.summary[["smoothed_lower", "smoothed_upper"]].to_array().values.flat
    )


def test_a_variance_that_cancelled_does_not_look_certain(result, altered):
    summary = result.summary.drop_vars("smoothed_lower_se").copy(deep=True)  # as in format 1
    summary["smoothed_mean"][:], summary["smoothed_sd"][:], summary["smoothed_se"][:] = 0, 0, 1
    band = altered(summary=summary).plot("states").axes[1].collections[0]
    assert abs(band.get_paths()[0].vertices[:, 1]) == pytest.approx(1.96)


def test_the_fan_is_the_summarys_quantiles(result):
    summary = result.summary.isel(column=0)
    for axes, name in zip(result.plot("forecast").axes, ("observation", "sum"), strict=True):
        assert np.array_equal(lines(axes)["median"][1], summary[f"forecast_{name}_q50"])
        edges = axes.collections[0].get_paths()[0].vertices[:, 1]
        assert set(edges) == {
            *summary[f"forecast_{name}_q01"].values,
            *summary[f"forecast_{name}_q99"].values,
        }


def test_each_unit_has_its_own_lines_and_its_own_future(panel):
    data, state = panel.plot("states").axes
    assert state.get_title("left") == "height"
    assert [len(x) for name, (x, _) in lines(data).items() if name[0] == " "] == [8, 9, 10, 11]
    assert [len(line) for line in data.collections[0].get_segments()] == [12, 12]
    x, y = lines(panel.plot("forecast").axes[2])["median"]
    assert np.array_equal(x, date2num(np.datetime64("2021-03-10")) + np.arange(3))
    assert np.array_equal(y, panel.summary["forecast_observation_q50"][1, :, 0])


def test_a_jump_stands_at_its_date(panel):
    stems = np.array(panel.plot("jumps").axes[0].collections[0].get_segments())[:, 1]
    assert stems[stems[:, 1] > 0.5, 0].tolist() == [date2num(np.datetime64("2021-03-05"))]


def test_the_fitted_line_has_the_summarys_rate(result):
    rate = result.summary.attrs["level_variance_rate"]
    levels, fit = lines(result.plot("levels").axes[0])[f"fit, β = {rate:.2f}"]
    assert np.diff(np.log2(fit)) / np.diff(levels) == pytest.approx(-rate)


def test_a_collapse_is_marked_where_it_happens(result, altered):
    summary = result.summary.copy(deep=True)
    summary["survivors"][:], summary["survivors"][7] = 30.0, 1.1
    marks = lines(altered(summary=summary).plot("levels").axes[3])["collapse"]
    assert marks.tolist() == [[summary["time"].values[7]], [1.1]]


def test_plain_pmmh_shows_only_the_filters_survivors(plain):
    (axes,) = plain.plot("levels").axes
    assert np.array_equal(axes.lines[0].get_ydata(), plain.summary["survivors"])


def test_a_plot_that_cannot_be_made_says_why(result, plain):
    with pytest.raises(li.InputError, match="Did you mean 'trace'"):
        result.plot("traces")
    with pytest.raises(li.InputError, match="needs two parameters"):
        result.plot("pairs")
    for kind, cause in (("forecast", "a forecast of one step"), ("jumps", "a driver that jumps")):
        with pytest.raises(li.InputError, match=cause):
            plain.plot(kind)
    groups = {name: group.to_dataset() for name, group in plain.tree.children.items()}
    groups["summary"] = plain.summary.drop_vars("survivors")  # as on a very long series
    with pytest.raises(li.InputError, match="neither corrections nor smoothing"):
        li.Result(groups, plain.tree.attrs).plot("levels")


def test_thinning_keeps_a_lone_extreme():
    y = np.zeros(10**6)
    y[[123_457, 876_543, 123_458]] = 9, -7, np.nan
    _, kept = thinned(np.arange(10**6), y)
    assert (len(kept), kept.min(), kept.max()) == (2 * MOST_POINTS, -7, 9)


def test_matplotlibs_global_state_is_left_alone(finished_store):
    script = f"""
import sys, matplotlib, levyinfer
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
levyinfer.load({str(finished_store)!r}).plot()._repr_png_()
assert dict(matplotlib.rcParams) == before and "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_expected_corrections_leave_out_the_base_levels_share(result, altered):
    summary = result.summary.copy(deep=True)
    halving = 0.5 ** np.arange(summary.sizes["level"])
    summary["level_probability"][:] = halving / 16
    summary["level_count"][:] = 4096 * halving
    _, expected = lines(altered(summary=summary).plot("levels").axes[1])["expected"]
    assert expected == pytest.approx(summary["level_count"].values)
