"""What the report makes of the results for each row."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import levyinfer as li
from levyinfer.report import tables
from levyinfer.report.contents import Contents
from levyinfer.report.plots.residuals import autocorrelations, uniform_transforms

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ROWS = 5030


@pytest.fixture
def with_rows(result, altered):
    """Makes a daily series of standard normals, with these transforms."""

    def make(z, pit, **more):
        data = {
            "observations": (("time", "column"), z[:, None]),
            "date": ("time", pd.date_range("2000-01-01", periods=len(z))),
        }
        rows = {name: (("time", "column"), x[:, None]) for name, x in {"pit": pit, **more}.items()}
        rows["log_predictive"] = "time", np.nan_to_num(stats.norm.logpdf(z))
        rows["log_predictive_se"] = "time", np.full(len(z), 0.01)
        return altered(
            data=xr.Dataset(data, {"time": np.arange(len(z)), "column": ["<z>"]}),
            rows=xr.Dataset(rows, attrs=result.tree["rows"].attrs),
        )

    return make


def test_the_plots_show_every_row_and_keep_the_extremes(with_rows):
    z = np.random.default_rng(0).normal(size=ROWS)
    z[[17, 40]] = -7.0, math.nan
    histogram, quantiles, _ = with_rows(z, stats.norm.cdf(z)).plot("residuals").axes
    assert sum(bar.get_height() for bar in histogram.containers[0]) == ROWS - 1
    scores = quantiles.lines[1].get_ydata()
    assert (scores[0], scores[-1]) == pytest.approx((-7, np.nanmax(z)))
    assert len(scores) < ROWS / 3


def test_the_worst_rows_are_listed_by_date(with_rows):
    z = np.linspace(-1, 1, 40)
    z[[31, 2, 5]] = 6.0, -5.0, math.nan
    shown = tables.worst_rows(Contents.of(with_rows(z, stats.norm.cdf(z)).tree))
    _, first, second, *others = shown.split('<th scope="row">')
    assert first.startswith("2000-02-01</th><td>6</td><td>-18.919 ± 0.010</td><td>1 - 9.9e-10<")
    assert second.startswith("2000-01-03</th><td>-5</td>")
    assert len(others) == 8
    assert "&lt;z&gt;" in shown


def test_the_transforms_of_counts_are_made_uniform(with_rows):
    law = stats.poisson(0.7)
    z = law.rvs(size=ROWS, random_state=0).astype(float)
    run = Contents.of(with_rows(z, law.cdf(z), pit_below=law.cdf(z - 1)).tree)
    assert stats.kstest(uniform_transforms(run)[:, 0], "uniform").pvalue > 1e-3


def test_no_autocorrelation_reaches_across_units_or_missing_rows():
    values = np.array([1.0, 1.0, math.nan, 1.0, -1.0, -1.0, -1.0])
    found, pairs = autocorrelations(values, np.array([0, 0, 0, 0, 1, 1, 1]), np.array([1, 2]))
    assert (found.tolist(), pairs.tolist()) == ([1, 1], [3, 2])


def test_a_run_without_rows_says_where_to_get_them(plain):
    assert "rows" not in plain.tree
    with pytest.raises(li.InputError, match="filter --out"):
        plain.plot("residuals")
