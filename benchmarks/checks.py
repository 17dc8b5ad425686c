"""Do the checks raise false alarms, and do they find a real clash?

Each data set is simulated from its model's own prior, and fitted to the given precision. For the
clashes, the first parameter is then moved to 5 standard deviations above its prior's mean.
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats

import levyinfer as li
from benchmarks.support import serial
from benchmarks.support.ledger import measured
from levyinfer.inputs.prices.data_review import review_data
from levyinfer.inputs.readers import as_series
from levyinfer.model.problem import Problem
from levyinfer.pipeline.runs.reviews import review_fit


def _model(observation, **prior):
    return li.Model(
        drift=lambda y, p: p.kappa * (p.mu - y),
        coefficient="sigma",
        driver=li.Driver(sigma=1.0),
        initial="mu",
        observation=observation,
        prior=prior,
    )


MODELS = {
    "volatility": _model(
        li.observations.log_variance(),
        mu=stats.norm(0, 0.5),
        kappa=stats.gamma(2, scale=0.15),
        sigma=stats.halfnorm(0, 0.4),
    ),
    "counts": _model(
        li.observations.poisson(),
        mu=stats.norm(1.5, 0.3),
        kappa=stats.uniform(0.2, 0.8),
        sigma=stats.lognorm(0.4, scale=0.3),
    ),
}


def verdicts(name, seed, clashing, precision):
    """The function gives the verdicts, and whether any other check warned."""
    model, rng = MODELS[name], np.random.default_rng(seed)
    at = {key: prior.rvs(random_state=rng) for key, prior in model.prior.items()}
    if clashing:
        at["mu"] = model.prior["mu"].mean() + 5 * model.prior["mu"].std()
    data = li.simulate(model, at=at, length=40, level=6, seed=seed)["observations"].values
    problem = Problem(model, series := as_series(data))
    _, groups = serial.groups(problem, precision=precision, seed=seed, forecast=0)
    early, review = review_data(model, series), review_fit(problem, groups, seed)
    found = {one.verdict for one in review.priors.values()}
    if any(one.code == "prior" for one in review.warnings):  # which may be of the state
        found.add("clash")
    return sorted(found), any(one.is_cause for one in early.warnings + review.warnings)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS))
    parser.add_argument("--sets", type=int, default=50)
    parser.add_argument("--clashes", type=int, default=10)
    parser.add_argument("--precision", type=float, default=0.1)
    parser.add_argument("--keep", type=Path, help="a folder from which to resume")
    given = parser.parse_args()
    for name in given.models:
        for clashing, count in (False, given.sets), (True, given.clashes):
            runs = [
                measured(
                    given.keep,
                    f"{name} {clashing} {s}",
                    verdicts,
                    name,
                    s,
                    clashing,
                    given.precision,
                )
                for s in range(count)
            ]
            found = Counter(verdict for one, _ in runs for verdict in set(one) or ["unjudged"])
            others = sum(warned for _, warned in runs)
            kind = "clashes" if clashing else "from the prior"
            print(f"{name}, {count} {kind}: {dict(found)}; other warnings: {others}", flush=True)
