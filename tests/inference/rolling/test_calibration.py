import numpy as np
import pandas as pd
import pytest
from scipy import stats

from levyinfer.inference.rolling.calibration import (
    DECAY,
    exceedances_of,
    p_uniform,
    rival_densities,
)


def exceeded_at(*rows):
    return np.isin(np.arange(250), rows)


@pytest.mark.parametrize("rows", [(), (3, 90, 200), (10, 11, 12, 50, 51, 120, 121, 249)])
def test_the_number_of_exceedances_has_the_exact_p_value_of_the_g_test(rows):
    found, possible = exceedances_of(exceeded_at(*rows), np.zeros(250), 0.01), np.arange(251)
    g = stats.power_divergence([possible, 250 - possible], [[2.5], [247.5]], lambda_=0).statistic
    assert found[:2] == (2.5, len(rows))
    assert found.p_coverage == pytest.approx(
        stats.binom(250, 0.01).pmf(possible) @ (g >= g[len(rows)])
    )
    assert rows or found.p_coverage > 0.99**250


@pytest.mark.parametrize(("rows", "chance"), [(250, 0.01), (60, 0.05), (1000, 0.1)])
def test_a_true_model_is_rejected_no_more_often_than_the_p_values_say(rows, chance):
    draws = np.random.default_rng(0).random((2000, rows)) < chance
    p_values = np.array([exceedances_of(one, np.zeros(rows), chance)[2:] for one in draws])
    for level in (0.03, 0.1):
        assert ((p_values <= level).mean(0) < level + 4 * np.sqrt(level / 2000)).all()


def test_their_clustering_has_the_chance_of_so_few_runs():
    """Of the C(250, 2) places for two exceedances, 249 are side by side."""
    assert exceedances_of(exceeded_at(10, 11), np.zeros(250), 0.01).p_independence == pytest.approx(
        2 / 250
    )
    exceeded = exceeded_at(10, 11, 12, 50, 51, 120, 121, 200)
    assert exceedances_of(exceeded, np.zeros(250), 0.01).p_independence < 1e-4


def test_an_exceedance_does_not_follow_one_of_another_unit():
    exceeded, units = exceeded_at(124, 125), np.arange(250) // 125
    assert exceedances_of(exceeded, 0 * units, 0.01).p_independence < 0.01
    assert exceedances_of(exceeded, units, 0.01).p_independence > 0.5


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
