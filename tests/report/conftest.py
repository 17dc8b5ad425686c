import numpy as np
import pandas as pd
import pytest

import levyinfer as li
from tests.support.cases import job


@pytest.fixture(scope="session")
def result(finished_store):
    return li.load(finished_store)


@pytest.fixture(scope="session")
def awkward(client):
    """Two coordinates, a joint prior, dates, a gap, and names that look like markup."""
    model = li.Model(
        driver=li.Driver(sigma=1.0),
        drift=lambda y, p: (-p.a_b * y[0], p.θ - y[1]),
        coefficient=lambda y, p: (0.5, 0.3),
        initial=[0.0, 0.0],
        observation=[li.observations.normal(0.5, of=0), li.observations.normal(0.5, of=1)],
        prior=li.JointPrior(lambda p: -p.a_b - p.θ**2, {"a_b": (0, 2), "θ": (-2, 2)}),
    )
    values = np.random.default_rng(0).normal(0, 0.6, (15, 2))
    values[4, 1] = np.nan
    columns = [r"US$ \oops{ per A$", "<script>alert(1)</script> 終値"]
    data = pd.DataFrame(values, pd.date_range("2020-01-05", periods=15, freq="7D"), columns)
    options = {"iterations": 256, "particles": 64, "base_level": 4, "max_level": 6}
    return li.infer(model, data, client=client, progress=False, **options)


@pytest.fixture
def altered(result):
    """Makes the result with some of its groups replaced."""

    def alter(**groups):
        kept = {name: group.to_dataset() for name, group in result.tree.children.items()}
        return li.Result({**kept, **groups}, result.tree.attrs)

    return alter


@pytest.fixture(scope="session")
def plain(client):
    """Plain PMMH, with no smoothing and no forecast."""
    options = {"method": "pmmh", "smooth": False, "forecast": 0, "base_level": 2, "particles": 64}
    return li.infer(job("geometric"), client=client, iterations=128, progress=False, **options)


@pytest.fixture
def undetermined(result, altered):
    summary = result.summary.copy()
    for name in summary.data_vars:
        if not name.startswith(("uncorrected", "level", "survivors")):
            summary[name] = summary[name] * np.nan
    return altered(summary=summary.assign_attrs(determined=False))
