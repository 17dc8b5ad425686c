"""Models as written for release 8db2e2e. The stores and digests were made of this very code."""

import dataclasses
import enum
import math
from functools import partial
from types import SimpleNamespace

import numba
import numpy as np
import pandas as pd
from scipy import stats

import levyinfer as li
from levyinfer import observations

CENTRE = 1.0


def pull(y):
    return CENTRE - y


# The case brownian-gaps, so its posterior is known.
gaps = li.Model(
    drift=lambda y, p: p.kappa * pull(y),
    coefficient="sigma",
    driver=li.Driver(sigma=1.0),
    observation=li.observations.normal(sd=0.5, of=lambda y, p: y),
    initial=1.0,
    prior=li.JointPrior(lambda p: 0.0, {"kappa": (0.05, 2.5), "sigma": (0.2, 2.5)}),
    functionals={"last": lambda p, path: path[-1]},
)

_plain = li.Model(
    driver=li.Driver(sigma="s"),
    observation=observations.normal(0.4),
    initial=0.0,
    prior={"s": stats.uniform(0, 1)},
)
_but = partial(dataclasses.replace, _plain)
_normal = observations.normal("s")
_table = pd.Series([1.0, 2.0], index=[3, 4])
_settings = SimpleNamespace(rate=0.5, weights=np.arange(3.0))


class Sign(enum.IntEnum):
    DOWN = -1


@dataclasses.dataclass
class Peak:
    power: float

    def __call__(self, p, path):
        return path.max() ** self.power


@numba.njit
def _compiled(y):
    return -y


@numba.vectorize
def _vectorised(y):
    return -y


OTHERS = {
    "plain": _plain,
    "lognormal": _but(observation=observations.lognormal(sd="s")),
    "student_t": _but(observation=observations.student_t(4, scale=lambda p: 2 * p.s)),
    "log_variance": _but(observation=observations.log_variance()),
    "poisson": _but(observation=observations.poisson(of=lambda y, p: y + math.log(p.s))),
    "columns": _but(
        driver=li.Driver([li.Gamma(2, "s"), None], sigma=[0.3, 1], correlation=0.5),
        initial=[stats.norm(), "s"],
        observation=[
            observations.lognormal(0.3, of=0),
            observations.lognormal(0.2, of=lambda y, p: y[0] + y[1]),
            observations.poisson(of=1),
            observations.normal(1, of=None),
        ],
    ),
    "one law twice": _but(observation=(_normal, _normal)),
    "a law's parts": _but(observation=None, log_density=_normal.log_density, sample=_normal.sample),
    "a law amended": _but(observation=dataclasses.replace(_normal, sample=None)),
    "own density": _but(
        observation=None,
        log_density=lambda z, y, p, t, x: -li.exp(y) * z * z - np.log1p(t * x.rain),
        sample=lambda y, p, rng: rng.normal(y),
        initial=lambda p, rng, size: rng.gamma(2, p.s, size),
        proposal=lambda p, rng: {"s": p.s + rng.normal()},
    ),
    "helpers": _but(
        drift=lambda y, p: _compiled(y) + _vectorised(y),
        functionals={
            "peak": Peak(2.0),
            "rest": lambda p, path: _table[3] * _settings.rate * Sign.DOWN * stats.norm.cdf(p.s),
            "of_a_law": lambda p, path: _normal.log_density(0.0, path[0], p),
        },
    ),
    "measures": _but(
        driver=li.Driver(
            [
                li.TruncatedStable(0.8, 0.5),
                li.CGMY(1, 2, 3, "s"),
                li.VarianceGamma(1, lambda p: p.s),
                li.NIG(2, 1, 1),
                li.NormalJumps(1, 0, "s"),
                li.ExponentialJumps(1, 2),
                li.DoubleExponentialJumps(1, 0.5, 1, 2),
                li.LevyDensity(lambda x, p: np.exp(-abs(x)), cutoff=3),
            ],
            drift=0.1,
            small_jumps="drop",
        )
    ),
    "bare jumps": _but(driver=li.Gamma("s", 1.0), prior={"s": stats.invgamma(2, scale=3)}),
}
