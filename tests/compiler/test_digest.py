"""Compiled models are found again by a later process, and never when they have changed."""

import os
import subprocess
import sys
import uuid
from types import ModuleType

import numpy as np
import pytest
from scipy import stats

from levyinfer.compiler.digest import fingerprint


def defined(source, **scope):
    exec(source, scope)
    return scope["f"]


def module_with(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


VARIED = {
    "constant": lambda n: defined(f"f = lambda y: y * {n}"),
    "global": lambda n: defined("f = lambda y: y * N", N=n),
    "global in a nested function": lambda n: defined("f = lambda y: (lambda: N)()", N=n),
    "closure": lambda n: lambda y: y * n,
    "default": lambda n: lambda y, n=n: y * n,
    "array": lambda n: defined("f = lambda y: A[999]", A=np.append(np.zeros(999), n)),
    "helper's global": lambda n: defined("g = lambda: N\nf = lambda y: g()", N=n),
    "recursive helper": lambda n: defined("f = lambda y: f(y - N)", N=n),
    "which helper": lambda n: defined(
        f"a, b = lambda: 1, lambda: 2\nc = {' ab'[n]}\nf = lambda: a() + b() + c()"
    ),
    "user's module": lambda n: defined("f = lambda y: m.N", m=module_with("own", N=n)),
    "installed module": lambda n: defined("f = lambda y: m.N", m=module_with("click", N=n)),
    "library function": lambda n: defined("f = lambda y: g(y)", g=[np.sin, np.cos][n - 1]),
    "SciPy distribution": lambda n: stats.gamma(2, scale=n),
    "SciPy random variable": lambda n: stats.Normal(mu=n),
}


@pytest.mark.parametrize("name", VARIED)
def test_it_follows_whatever_a_function_reaches(name):
    if name == "SciPy random variable":
        pytest.importorskip("scipy", minversion="1.15")
    make = VARIED[name]
    assert fingerprint(make(1)) == fingerprint(make(1)) != fingerprint(make(2))


def test_it_ignores_comments_lines_and_unused_globals():
    moved = defined("\n\ndef f(y):  # doubled\n    return 2 * y", unused=1)
    assert fingerprint(moved) == fingerprint(defined("def f(y):\n    return 2 * y"))


SCRIPT = """
import helper
import levyinfer as li

model = li.Model(
    driver=li.Driver(), initial=0, prior={}, log_density=lambda z, y, p: helper.shifted(z)
)
print(float(li.filter(model, [0.0], at={}, level=0, repeats=1).log_likelihood))
"""


def test_a_second_process_reuses_the_code_until_a_helper_changes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    unseen = uuid.uuid4().int % 10**12  # so that no earlier run has left it in the cache

    def run(shift):
        (tmp_path / "helper.py").write_text(f"def shifted(z): return {shift} + z * {unseen}")
        command = [sys.executable, "-B", tmp_path / "script.py"]
        environment = {**os.environ, "NUMBA_DEBUG_CACHE": "1"}
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=True)
        return round(float(done.stdout.split()[-1]), 6), "data saved" in done.stdout

    assert [run(1), run(1), run(2)] == [(1, True), (1, False), (2, True)]
