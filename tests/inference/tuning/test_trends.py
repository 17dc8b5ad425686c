import numpy as np

from levyinfer.inference.tuning.levels.trends import Trend, decay, fit_trends

RNG = np.random.default_rng(0)
SCORES, NOISE = RNG.normal(size=(64, 2)), RNG.normal(size=(3, 64))
TRUE = Trend(0.5, np.array([0.3, -0.1]))


def at(trend):
    return trend.constant + SCORES @ trend.slopes


def test_a_clear_trend_is_found_even_from_a_deep_levels_few_pairs():
    ratios = {
        3: at(TRUE) + 0.02 * NOISE[0],
        4: (at(TRUE.times(0.5)) + 0.01 * NOISE[1])[:6],
    }
    trends = fit_trends(SCORES, ratios)
    for level, factor in ((3, 1), (4, 0.5)):
        left = at(TRUE.times(factor)) - at(trends[level])
        assert np.abs(left).mean() < 0.02 * factor  # the noise of one ratio
    assert decay(trends[3], trends[4], most=0.25) == 0.25
    assert abs(decay(trends[3], trends[4], most=1) - 0.5) < 0.02


def test_a_few_noisy_pairs_never_turn_or_enlarge_the_trend_of_the_level_below():
    for noise in np.random.default_rng(3).normal(size=(200, 6)):
        trends = fit_trends(SCORES, {3: 0.1 * at(TRUE), 4: 0.2 * noise})
        assert 0 <= trends[4].slopes[0] <= trends[3].slopes[0]


def test_noise_alone_gives_next_to_no_trend():
    fitted = [
        at(fit_trends(SCORES, {1: 0.1 * noise})[1]).var()
        for noise in np.random.default_rng(1).normal(size=(200, 64))
    ]
    assert np.mean(fitted) < 0.25 * 0.1**2 * 2 / 64  # of what least squares would fit


def test_noise_alone_gives_next_to_no_constant():
    noises = np.random.default_rng(2).normal(size=(2000, 16))
    constants = np.array([fit_trends(SCORES, {1: noise})[1].constant for noise in noises])
    assert np.mean(constants**2) < 0.25 / 16  # of what their mean would fit


def test_levels_that_are_far_apart_get_no_slopes():
    assert not fit_trends(SCORES, {1: 10 * at(TRUE)})[1].slopes.any()
