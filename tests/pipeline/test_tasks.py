import time
from itertools import count

import pytest

from levyinfer.cluster import choose_cluster
from levyinfer.errors import RunError
from levyinfer.pipeline import tasks as module
from levyinfer.pipeline.tasks import Task, connected
from levyinfer.report.progress import Progress
from levyinfer.workers.lifecycle import report_progress
from tests.support.servers import wait_until


@pytest.fixture
def tasks(client):
    with connected(choose_cluster(client=client), Progress(False)) as opened:
        yield opened


def stumbling(log, failures, progresses=False):
    def stumble():
        with log.open("a") as file:
            file.write("x")
        if progresses:
            report_progress()
        if len(log.read_text()) <= failures:
            raise OSError("stale handle")
        return "done"

    return stumble


def test_a_failure_is_retried_and_then_reported(tasks, tmp_path):
    assert tasks.run("The work", stumbling(tmp_path / "twice", 2)) == "done"
    with pytest.raises(RunError, match="The work failed 3 times: OSError: stale handle"):
        tasks.run("The work", stumbling(tmp_path / "always", 99))


def test_a_task_that_makes_progress_may_fail_any_number_of_times(tasks, tmp_path):
    assert tasks.run("The work", stumbling(tmp_path / "log", 10, progresses=True)) == "done"


def test_a_task_does_not_stay_behind_a_long_one(tasks, tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_OVERTAKEN_SECONDS", 0)
    began, released, done = tmp_path / "began", tmp_path / "released", set()

    def hog():
        began.touch()
        while not released.exists():
            time.sleep(0.01)

    def submit(number):
        note = lambda _: done.add(number)  # noqa: E731
        tasks.submit(Task("A nap", time.sleep, (0.05,), note, priority=-number))

    def first_are_done():
        """The other worker never idles, so Dask's own stealing does not help."""
        while tasks.have_room:
            submit(next(numbers))
        tasks.wait()
        return done >= set(range(20))

    numbers = count()
    tasks.submit(Task("The hog", hog, (), lambda _: None, priority=1))
    try:
        wait_until(began.exists)
        wait_until(first_are_done)
    finally:
        released.touch()
