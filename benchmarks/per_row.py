"""Each row's results on twenty years of returns, against the exact ones, and what they cost.

python -m benchmarks.per_row
"""

import time

import numpy as np

import levyinfer as li
from benchmarks.support.cases import ANSWERS, job

CASE = "sp500-long"
VARIABLES = {"filtered_mean_at": ("filtered_mean", "filtered_se"), "pit_at": ("pit", "pit_se")}


def main() -> None:
    answer, began = ANSWERS[CASE], time.process_time()
    found = li.filter(job(CASE), at=answer["at"], per_row=True, progress=False)
    print(f"{time.process_time() - began:.0f} s of CPU, with {found.attrs}")
    lines = [
        ("Σ log_predictive", found["log_predictive"].sum(), found["se"], answer["log_likelihood"])
    ]
    lines += [
        (f"{name} at {row}", found[name][int(row) - 1], found[se][int(row) - 1], exact)
        for key, (name, se) in VARIABLES.items()
        for row, exact in answer[key].items()
    ]
    for what, *numbers in lines:
        value, se, exact = (np.asarray(one).item() for one in numbers)
        print(f"{what:<24}{value:12.5f} ± {se:.5f} {(value - exact) / se:+6.1f} se from {exact}")


if __name__ == "__main__":
    main()
