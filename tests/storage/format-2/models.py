"""A model as written for release 3c527cd. The stores were made of this very code."""

import levyinfer as li

CENTRE = 1.0


def pull(y):
    return CENTRE - y


# The case brownian-gaps, so its posterior is known.
gaps = li.Model(
    drift=lambda y, p: p.kappa * pull(y),
    coefficient="sigma",
    driver=li.Driver(sigma=1.0),
    observation=li.observations.normal(sd=0.5),
    initial=1.0,
    prior=li.JointPrior(lambda p: 0.0, {"kappa": (0.05, 2.5), "sigma": (0.2, 2.5)}),
    functionals={"last": lambda p, path: path[-1]},
)
