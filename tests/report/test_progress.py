import pytest

from levyinfer.report.progress import Pace


def forecasts(done_at, seconds, total):
    pace = Pace()
    return [pace.seconds_left(now, done_at(now), total) for now in range(seconds)]


def test_a_slow_start_and_earlier_work_do_not_count():
    left = forecasts(lambda now: 500 + 10 * max(0, now - 20), 30, 1000)
    assert left[:24] == [None] * 24
    assert left[24:] == pytest.approx([70 - now for now in range(24, 30)])


def test_the_forecast_follows_workers_that_join():
    left = forecasts(lambda now: now if now < 10 else 10 * now - 90, 31, 1000)
    assert left[-1] == pytest.approx(79)


def test_a_lull_after_a_burst_is_not_taken_for_the_pace():
    counts = {0: 0, 1: 1, 10: 128, 30: 129, 40: 130}
    left = forecasts(lambda now: counts[max(at for at in counts if at <= now)], 41, 1280)
    assert left[-1] == pytest.approx((1280 - 130) * 39 / 129)


def test_a_count_that_falls_back_spoils_no_forecast():
    left = forecasts([0, 10, 20, 20, 20, 20, 30, 10].__getitem__, 8, 100)
    assert left[-1] == pytest.approx((100 - 30) * (7 - 2) / (30 - 20))
