"""An epidemic seen through weekly totals of reported cases, fitted to data simulated from it.

Transmission is noisy, and falls abruptly when schools close. Time is in weeks.

    d infections = contact(t) S I / N (dt + noise dW)
    dS = -d infections,    dI = d infections - recovery I dt

A week's report is Poisson, with the mean `reported` times that week's infections.
"""

import numpy as np
from scipy import stats

import levyinfer as li

POPULATION, CLOSURE = 10_000, 6.5
TRUTH = {"contact": 1.7, "closure": 0.7, "noise": 0.1}


def force(y, p, t):
    susceptible, infected, _ = y
    contact = p.contact * (p.closure if t > CLOSURE else 1.0)
    return contact * max(susceptible, 0.0) * max(infected, 0.0) / POPULATION


def drift(y, p, t):
    rate = force(y, p, t)
    return -rate, rate - p.recovery * y[1], rate


def coefficient(y, p, t):
    spread = p.noise * force(y, p, t)
    return -spread, spread, spread


def log_reports(y, p):
    return np.log(p.reported * np.maximum(y[2], 0.01))


model = li.Model(
    coordinates=["susceptible", "infected", "infections"],
    reset=["infections"],
    breaks=[CLOSURE],
    drift=drift,
    coefficient=coefficient,
    driver=li.Driver(sigma=1),
    initial=[POPULATION - 20, 20, 0],
    observation=li.observations.poisson(of=log_reports),
    prior={
        "contact": stats.uniform(1, 2),
        "closure": stats.uniform(0.2, 0.8),
        "noise": stats.uniform(0, 0.3),
        "recovery": 1.0,
        "reported": 0.3,
    },
)


def simulated(weeks):
    return {"data": li.simulate(model, at=TRUTH, length=weeks, seed=1).observations.values}


if __name__ == "__main__":
    print(li.infer(model, **simulated(weeks=20)))
    print("Simulated with", TRUTH)
