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
