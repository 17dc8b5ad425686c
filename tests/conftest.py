import fcntl
import gc
import os
import signal

import pytest
from hypothesis import settings

import levyinfer
from levyinfer.cluster import choose_cluster
from levyinfer.model.problem import Problem
from levyinfer.pipeline.runs import tunings
from tests.support import runs
from tests.support.cases import job

# A background job ignores Ctrl-C, and `nohup` a hang-up. The processes under test would inherit it.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "client" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    """Less time goes in searching the libraries, and Numba's many objects, for garbage."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.hookimpl(tryfirst=True)
def pytest_fixture_setup():
    """Local workers are reused only in an unchanged environment, so the test's name must go."""
    os.environ.pop("PYTEST_CURRENT_TEST", None)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call():
    os.environ.pop("PYTEST_CURRENT_TEST", None)


@pytest.fixture(autouse=True)
def no_kept_tunings():
    """A test's digits must not depend on which tests ran before it."""
    tunings.kept.clear()


@pytest.fixture
def euler_steps(monkeypatch):
    """A linear model takes Euler's steps, and so has a bias for the corrections to remove."""
    usual = Problem.__init__

    def with_euler(self, model, series, example=None, euler=False):
        usual(self, model, series, example, euler=True)

    monkeypatch.setattr(Problem, "__init__", with_euler)


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests that do them no harm."""
    with choose_cluster(workers=2).connect() as connected:
        yield connected


@pytest.fixture(scope="session")
def finished_store(client, tmp_path_factory):
    """Two short chains on the geometric case. Copy it before changing it."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:  # The first of the processes makes it for all.
        folder = folder.parent
    store = folder / "finished" / "run.zarr"
    options = {"chains": 2, "iterations": 1024, "base_level": 2, "progress": False}
    with (folder / "finished.lock").open("w") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        if not store.exists():
            levyinfer.infer(job("geometric"), store=store, client=client, **options)
    return store


@pytest.fixture(scope="session")
def cheap_store(client, tmp_path_factory):
    """300 iterations of `runs.run`, which end inside a segment. Copy it before changing it."""
    store = tmp_path_factory.mktemp("cheap")
    runs.run(store, client, iterations=300)
    return store
