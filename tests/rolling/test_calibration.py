import numpy as np
import pandas as pd
import pytest
from scipy import stats

from levyinfer.rolling.calibration import DECAY, breaks_of, p_uniform, rival_densities


def broken_at(*rows):
    return np.isin(np.arange(250), rows)


@pytest.mark.parametrize("rows", [(), (3, 90, 200), (10, 11, 12, 50, 51, 120, 121, 249)])
def test_the_number_of_breaks_has_the_g_tests_p_value(rows):
    found = breaks_of(broken_at(*rows), np.zeros(250), 0.01)
    counts = [len(rows), 250 - len(rows)]
    assert found[:2] == (2.5, len(rows))
    assert found.p_coverage == pytest.approx(
        stats.power_divergence(counts, [2.5, 247.5], 0, 0, 0)[1]
    )


def test_their_clustering_has_that_of_their_table_of_transitions():
    broken = broken_at(10, 11, 12, 50, 51, 120, 121, 200)
    table = stats.contingency.crosstab(broken[:-1], broken[1:]).count
    expected = stats.chi2_contingency(table, correction=False, lambda_=0).pvalue
    assert breaks_of(broken, np.zeros(250), 0.01).p_independence == pytest.approx(expected)
    assert expected < 1e-4


def test_a_break_does_not_follow_one_of_another_unit():
    broken, units = broken_at(124, 125), np.arange(250) // 125
    assert breaks_of(broken, 0 * units, 0.01).p_independence < 0.01
    assert breaks_of(broken, units, 0.01).p_independence > 0.5


def test_the_smooth_test_holds_its_size_and_sees_heavy_tails():
    rng = np.random.default_rng(0)
    alarms = np.mean([p_uniform(rng.random(250)) < 0.05 for _ in range(2000)])
    assert abs(alarms - 0.05) < 4 * np.sqrt(0.05 * 0.95 / 2000)
    assert p_uniform(stats.norm.cdf(rng.standard_t(3, 1000) / np.sqrt(3))) < 1e-6


def test_the_rival_knows_only_its_units_earlier_rows():
    seen = pd.Series(np.random.default_rng(0).normal(size=20))
    errors = seen - seen.expanding().mean().shift()
    sd = np.sqrt((errors**2).ewm(alpha=1 - DECAY).mean().shift())
    values = np.concatenate([[9.0, 7, 8], seen[:5], [np.nan], seen[5:]])[:, None]
    found = rival_densities(values, np.array([0, 3, 24]))[3:]
    assert found[5] == 0
    assert np.delete(found, 5) == pytest.approx(stats.norm.logpdf(errors, 0, sd), nan_ok=True)
