"""Rain, soil and river: a state of two dimensions, fitted to data simulated from it.

Storms fill the soil in jumps. The soil drains into a river, which carries the water away:

    d soil  = -seepage soil dt + dX
    d river = (seepage soil - outflow river) dt

A gauge reads the river's discharge every day, but the soil is probed only every fifth day.
"""

import numpy as np
from scipy import stats

import levyinfer as li

STORM_DEPTH = 10.0  # millimetres, on average
TRUTH = {"storm_rate": 0.3, "seepage": 0.15, "outflow": 0.6}  # each a day


def flows(y, p):
    soil, river = y
    return -p.seepage * soil, p.seepage * soil - p.outflow * river


def discharge(y, p):
    return p.outflow * y[1]


model = li.Model(
    drift=flows,
    coefficient=lambda y, p: (1, 0),  # rain falls on the soil alone
    driver=li.Driver(
        jumps=li.ExponentialJumps(rate="storm_rate", mean=STORM_DEPTH),
        drift=lambda p: p.storm_rate * STORM_DEPTH,  # the mean rainfall
    ),
    initial=[20.0, 5.0],
    observation=[
        li.observations.lognormal(sd=0.3, of=0),
        li.observations.lognormal(sd=0.2, of=discharge),
    ],
    prior={
        "storm_rate": stats.uniform(0.05, 0.95),
        "seepage": stats.uniform(0.02, 0.38),
        "outflow": stats.uniform(0.2, 0.7),
    },
    functionals={"wettest_soil": lambda p, path: path[:, 0].max()},
)


def measurements(days):
    readings = li.simulate(model, at=TRUTH, length=days, seed=1).observations.values
    readings[np.arange(days) % 5 > 0, 0] = np.nan
    return readings


if __name__ == "__main__":
    result = li.infer(model, measurements(days=90))
    print(result)
    print("Simulated with", TRUTH)
    print(f"The soil held at most {result.summary.functional_wettest_soil_mean:.0f} mm.")
