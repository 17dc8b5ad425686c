"""Models and data that defeat a bootstrap filter. They use the public interface alone."""

import math

import numpy as np
from scipy import linalg, stats

import levyinfer as li


def rotation():
    """A damped rotation in two dimensions, seen precisely. Also its exact log-likelihood."""
    step = linalg.expm([[-0.1, 0.4], [-0.4, -0.1]])
    spread, rng = 2.5**2 * -math.expm1(-0.2) / 0.2, np.random.default_rng(5)
    y, mean, variance, exact, z = np.zeros(2), np.zeros(2), 0.0, 0.0, []
    for _ in range(100):
        y = step @ y + math.sqrt(spread) * rng.normal(size=2)
        z.append(y + rng.normal(size=2))
        mean, variance = step @ mean, math.exp(-0.2) * variance + spread
        exact += stats.norm.logpdf(z[-1], mean, math.sqrt(variance + 1)).sum()
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (z[-1] - mean), gain
    model = li.Model(
        drift=lambda y, p: (0.4 * y[1] - p.k * y[0], -0.4 * y[0] - p.k * y[1]),
        coefficient=2.5,
        driver=li.Driver(sigma=[1, 1]),
        initial=[0, 0],
        observation=[li.observations.normal(sd=1, of=k) for k in (0, 1)],
        prior={"k": stats.uniform(0, 1)},
    )
    return model, np.array(z), {"k": 0.1}, exact


def spikes(length=200):
    """A price with rare spikes, seen precisely, on data from the model itself."""
    model = li.Model(
        drift=lambda y, p: (p.k * (3 - y[0]), -1.2 * y[1]),
        driver=li.Driver([None, li.ExponentialJumps(0.05, 0.7)], sigma=[0.08, 0], drift=[0, 0.035]),
        initial=[3, 0],
        observation=li.observations.normal(sd=0.05, of=lambda y, p: y[0] + y[1]),
        prior={"k": stats.uniform(0, 1)},
    )
    at = {"k": 0.2}
    return model, li.simulate(model, at=at, length=length, seed=1).observations.values, at
