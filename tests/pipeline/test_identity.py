"""A store knows its model again in any later release, and knows any other model for another."""

import dataclasses
import json
import runpy
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import levyinfer as li
from levyinfer.pipeline.identity import doubts, model_digest
from levyinfer.pipeline.options import RunOptions, Subject
from levyinfer.pipeline.resume import new_manifest, refuse_another_job
from levyinfer.readers import as_series
from tests.support.cases import job

KEPT = Path(__file__).parents[1] / "storage" / "format-1"
RELEASED = json.loads((KEPT / "digests.json").read_text())
SECOND = json.loads((KEPT.parent / "format-2" / "digests.json").read_text())
MODELS = runpy.run_path(KEPT / "models.py")["OTHERS"]
MODELS |= {"job": job("geometric"), "amended": KEPT / "amended.toml"}
as_released = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="The kept digests are of Python 3.11's bytecode."
)


def digest(model, stored=None):
    return model_digest(Subject.of(model), stored)


@as_released
@pytest.mark.parametrize("name", RELEASED)
def test_a_released_digest_fits_its_own_model_and_no_other(name):
    fitting = [other for other, old in RELEASED.items() if digest(MODELS[name], old) == old]
    assert fitting == [name]


@as_released
@pytest.mark.parametrize("name", SECOND)
def test_a_digest_of_the_second_release_fits_its_own_model_and_no_other(name):
    assert [other for other, old in SECOND.items() if digest(MODELS[name], old) == old] == [name]


@as_released
@pytest.mark.parametrize(
    "change",
    [
        {"observation": li.observations.normal(0.41)},
        {"observation": li.observations.normal(0.4, of=lambda y, p: -y)},
        {"driver": li.Driver(sigma="s", drift=1.0)},
        {"prior": {"s": stats.uniform(0, 2)}},
        {"functionals": {"last": lambda p, path: path[-1]}},
    ],
)
def test_a_released_digest_fits_no_edited_model(change):
    edited = dataclasses.replace(MODELS["plain"], **change)
    assert digest(edited, RELEASED["plain"]) != RELEASED["plain"]


@as_released
def test_a_released_digest_fits_after_a_global_is_named_like_a_parameter():
    model = runpy.run_path(KEPT / "models.py")["OTHERS"]["poisson"]
    model.observation.of.__globals__["s"] = 0.3
    assert digest(model, RELEASED["poisson"]) == RELEASED["poisson"]


@as_released
def test_a_released_digest_fits_only_while_added_fields_are_unused():
    fields = [(one.name, object) for one in dataclasses.fields(li.Driver)]
    given = {name: getattr(MODELS["plain"].driver, name) for name, _ in fields}
    later = dataclasses.make_dataclass(
        "Driver", [("added", tuple, ())], bases=(li.Driver,), frozen=True
    )
    later.__module__ = "levyinfer.moved"
    for added in ((), (1,)):
        model = dataclasses.replace(MODELS["plain"], driver=later(**given, added=added))
        assert (digest(model, RELEASED["plain"]) == RELEASED["plain"]) == (not added)


# Stores of the second release and of this one hold these, so no change of ours may alter them. The
# functions of a ready-made model count by name, and its priors by value.
LASTING = {
    "plain": ("2-c4ed6cfb426953a6ed912fe3", "3-b2a89c91c47c217998127fd5"),
    "lognormal": ("2-3aaae4b9ef0162279fe42e4a", "3-9e9c6fd85ca0e5b49ce31aca"),
    "log_variance": ("2-856831d1741dcf2e6152cb69", "3-4e400623b7482c93b8cbdbbb"),
    "one law twice": ("2-58c7eae5c0b9f5f7960bb28c", "3-92fb54cc4a47e95c33b34b08"),
    "a law's parts": ("2-6ce89fa2ed4deba6249a52fb", "3-d9b28a81092437ab5d675cb9"),
    "bare jumps": ("2-3c41863d6d20d0149f06a0e3", "3-78cbe6fae7918f6320fa2a63"),
    "job": ("d518480b6e922eb0c0995aa3", "3-6e41762c8e56dfcf892b447c"),
    "amended": ("2-2d444a333574d671ab66c1a8", "3-3264ffce7dda86b091b1def7"),
    "heston": ("2-f0817370ad0e49506fc81188", "3-d50b0c9042b100968f57e244"),
    "bates": ("2-7d65338538159f0fd0399045", "3-25f33e0bb34ff4d097f49358"),
    "svcj": ("2-0b1e7209768f6853212f2930", "3-9ab6b28fb5bc29b727777848"),
    "bns": ("2-81026f7d1f63d3f677e166c4", "3-41a53be37eec223a614c103c"),
}


@pytest.mark.parametrize("name", LASTING)
def test_the_digest_of_a_model_made_of_our_parts_never_changes(name):
    model, (second, third) = MODELS.get(name) or getattr(li.models, name)(), LASTING[name]
    assert digest(model, second) == second
    assert digest(model).startswith(third)


def test_a_refusal_names_the_key_of_a_job_that_differs(tmp_path):
    def manifest(file, stored=None):
        subject = Subject.of(file)
        return new_manifest(subject, as_series([1.0]), RunOptions(), stored)

    text = job("geometric").read_text()
    (tmp_path / "job.toml").write_text(text.replace("sd = ", "sd = 1", 1))
    stored = manifest(job("geometric"))
    asked = manifest(tmp_path / "job.toml", stored.model_digest)
    with pytest.raises(li.InputError, match=r"model, observation > sd was \S+ and is now 1\S+\.$"):
        refuse_another_job("run.zarr", stored, asked, [])


def test_a_resumed_store_says_what_it_cannot_check():
    lock = threading.Lock()
    hidden = dataclasses.replace(MODELS["plain"], functionals={"f": lambda p, path: lock.locked()})
    assert doubts(Subject.of(hidden), None) == []
    assert "has changed: lock." in doubts(Subject.of(hidden), digest(hidden))[0]
    helped = Subject.of(MODELS["helpers"])
    assert doubts(helped, digest(helped.model)) == []
    assert "Numba" in doubts(helped, RELEASED["helpers"])[0]


@pytest.mark.slow
def test_a_notebook_extends_its_store_after_an_unrelated_cell_but_not_after_an_edit(
    tmp_path, client
):
    notebook = {"centre": 1.0}
    exec("drift = lambda y, p: p.kappa * (centre - y)", notebook)
    model = li.Model(
        drift=notebook["drift"],
        driver=li.Driver(sigma=0.5),
        observation=li.observations.normal(sd=0.4),
        initial=1.0,
        prior={"kappa": stats.uniform(0, 1)},
    )

    def run(iterations):
        options = {"store": tmp_path / "run.zarr", "client": client, "progress": False}
        return li.infer(model, np.ones(10), iterations=iterations, **options).to_dict()

    run(128)
    notebook["kappa"] = 0.3
    assert run(256)["iterations"] == 256
    notebook["centre"] = 3.0
    with pytest.raises(
        li.InputError, match=r"another model.*drift > centre was 1.0 and is now 3.0"
    ):
        run(256)
