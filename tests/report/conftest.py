import numpy as np
import pandas as pd
import pytest
from scipy import stats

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


@pytest.fixture(scope="session")
def panel(client):
    """Six dated units that jump, each ending on its own day. The second leaps on its fifth."""
    model = li.Model(
        driver=li.Driver(sigma=0.2, jumps=li.NormalJumps(rate=0.1, mean=0.0, sd=2.0)),
        drift=lambda y, p: p.trend,
        initial=0.0,
        coordinates=["height"],
        observation=li.observations.normal(0.3),
        prior={"trend": stats.norm(0, 0.3)},
    )
    names = ["_first", r"$\oops{$ <b>", "c", "d", "e", "f"]
    rng = np.random.default_rng(0)
    data = pd.concat(
        pd.DataFrame({"z": rng.normal(0, 0.3, 8 + k)}, pd.date_range("2021-03-01", periods=8 + k))
        for k in range(len(names))
    )
    data.iloc[12:17] += 3
    data.iloc[-2] = np.nan
    units = np.repeat(names, 8 + np.arange(len(names)))
    options = {"iterations": 256, "base_level": 0, "forecast": 3, "jump_size": 1.0}
    return li.infer(model, data, units=units, client=client, progress=False, **options)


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
