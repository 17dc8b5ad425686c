"""The logarithm of a price with rare spikes, as of electricity, fitted to data simulated from it.

The base reverts slowly to its usual level. A spike comes at once, and fades within days.

    d base  = reversion (usual - base) dt + volatility dW
    d spike = -fading spike dt + dJ

J jumps at `rate` by exponentials of mean `height`. The quote is their sum, with a little noise.
"""

from scipy import stats

import levyinfer as li

TRUTH = {"reversion": 0.2, "fading": 1.2, "rate": 0.05, "height": 0.7}  # time is in days

model = li.Model(
    coordinates=["base", "spike"],
    drift=lambda y, p: (p.reversion * (p.usual - y[0]), -p.fading * y[1]),
    coefficient=lambda y, p: (p.volatility, 0),
    jump=lambda y, size, p: (y[0], y[1] + size),
    driver=li.Driver(li.ExponentialJumps("rate", "height"), sigma=1),
    initial=["usual", 0],
    observation=li.observations.normal(sd=0.1, of=lambda y, p: y[0] + y[1]),
    prior={
        "reversion": stats.uniform(0, 1),
        "fading": stats.uniform(0.3, 1.7),
        "rate": stats.gamma(2, scale=0.03),
        "height": stats.gamma(4, scale=0.2),
        "usual": 3.0,
        "volatility": 0.08,
    },
)


def simulated(days):
    return {"data": li.simulate(model, at=TRUTH, length=days, seed=1).observations.values}


if __name__ == "__main__":
    print(li.infer(model, **simulated(days=200)))
    print("Simulated with", TRUTH)
