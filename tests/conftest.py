import pytest
from hypothesis import settings

from levyinfer.cluster import choose_cluster

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def client():
    """Two real worker processes, shared by the tests that do them no harm."""
    with choose_cluster(workers=2).connect() as connected:
        yield connected
