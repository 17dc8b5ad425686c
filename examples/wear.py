"""The wear of many parts under a gamma process, fitted to data simulated from it.

Each part wears independently, and faster under a heavier load:

    d wear = exp(sensitivity load) dG

G only grows. Over a month it gains a gamma variable of the given `shape` and the mean `speed`. Each
part is measured once a month, with an error.
"""

import math

import numpy as np
from scipy import stats

import levyinfer as li

TRUTH = {"speed": 0.5, "shape": 2.0, "sensitivity": 0.4}

model = li.Model(
    coordinates=["wear"],
    coefficient=lambda y, p, x: p.speed / p.shape * math.exp(p.sensitivity * x.load),
    driver=li.Driver(li.Gamma("shape", rate=1), drift="shape"),  # its mean, so that it only grows
    initial=stats.uniform(0, 0.5),
    observation=li.observations.normal(sd="error", of="wear"),
    prior={
        "speed": stats.gamma(2, scale=0.5),
        "shape": stats.uniform(0.5, 4.5),
        "sensitivity": stats.norm(0, 0.5),
        "error": 0.5,
    },
)


def simulated(parts, months=20):
    labels = {
        "units": np.repeat(np.arange(parts), months),
        "covariates": {"load": np.repeat(np.linspace(-1, 1, parts), months)},
    }
    return {"data": li.simulate(model, at=TRUTH, seed=1, **labels).observations.values, **labels}


if __name__ == "__main__":
    print(li.infer(model, **simulated(parts=200)))
    print("Simulated with", TRUTH)
