"""The public surface of whichever levyinfer is imported, found by public means alone.

Each JSON file here is what `python survey.py RUN_STORE STUDY_STORE` printed with the release that
it is named after. The run is of cases/geometric.toml.
"""

import inspect
import json
import re
import shutil
import sys
from importlib.metadata import entry_points
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from click.testing import CliRunner
from scipy import stats

import levyinfer as li
from levyinfer import models, observations
from levyinfer.cli import main

JOB = Path(__file__).parents[2] / "cases" / "geometric.toml"
NONSENSE = "zzzzzz"  # like no key, so that an error lists all that there are
SECTIONS = {
    "data": {"path": str(JOB.with_suffix(".csv"))},
    "state": {"kind": "geometric", "initial": 1},
    "driver": {"sigma": 1},
    "observation": {"kind": "poisson"},
}


def signature(function):
    """How each argument may be given: by position, and with what default."""
    return {
        one.name: {
            "position": place if one.kind is one.POSITIONAL_OR_KEYWORD else None,
            "default": "required" if one.default is one.empty else repr(one.default),
        }
        for place, one in enumerate(inspect.signature(function).parameters.values())
        if one.kind is not one.VAR_KEYWORD and not one.name.startswith("_")
    }


def signatures():
    found = {f"observations.{name}": getattr(observations, name) for name in observations.__all__}
    found |= {f"models.{name}": getattr(models, name) for name in models.__all__}
    found["Model.with_prior"] = li.Model.with_prior
    for name in li.__all__:
        value = getattr(li, name)
        if name in ("Result", "Study"):
            methods = inspect.getmembers(value, inspect.isfunction)
            found |= {f"{name}.{key}": one for key, one in methods if not key.startswith("_")}
        elif callable(value) and name not in ("exp", "log", "InputError", "RunError"):
            found[name] = value
    return {name: signature(function) for name, function in found.items()}


def names():
    return {
        "exported": li.__all__,
        "errors": {
            e.__name__: [b.__name__ for b in e.__mro__] for e in (li.InputError, li.RunError)
        },
        "members": {
            kind.__name__: [name for name in dir(kind) if not name.startswith("_")]
            for kind in (li.Result, li.Study)
        },
        "ready_made": {
            name: {"parameters": list(model.prior), "coordinates": list(model.coordinates)}
            for name in models.__all__
            for model in [getattr(models, name)()]
        },
        "scripts": [one.value for one in entry_points(group="console_scripts", name="levyinfer")],
    }


def commands():
    return {
        name: {
            spelling: {"type": one.type.name, "required": one.required, "multiple": one.multiple}
            for one in command.params
            for spelling in one.opts
        }
        for name, command in {"": main, **main.commands}.items()
    }


def choices_in(message):
    return re.findall(r"'([^']+)'", message.partition("Choose from")[2])


def toml(table):
    def text(value):
        return f"{{ {', '.join(toml(value))} }}" if isinstance(value, dict) else json.dumps(value)

    return [f"{key} = {text(value)}" for key, value in table.items()]


def job_keys(folder):
    job, queue = Path(folder, "job.toml"), Path(folder, "queue.toml")

    def choices(**sections):
        job.write_text("\n".join(toml(SECTIONS | sections)))
        return choices_in(invoke("run", job, "--dry-run").output)

    def of_queue(**table):
        queue.write_text("\n".join(toml({"max_jobs": 1, **table})))
        return choices_in(invoke("run", JOB, "--dry-run", "--cluster", queue).output)

    def by_kind(key, ask):
        return {kind: ask({key: kind, NONSENSE: 0}) for kind in ask({key: NONSENSE})}

    literals = ("method", "preset", "coupling", "resampling", "correct_every", "filter")
    return {
        "sections": choices(**{NONSENSE: 0}),
        "data": choices(data={NONSENSE: 0}),
        "transform": choices(data={"path": "", "transform": NONSENSE}),
        "run": choices(run={NONSENSE: 0}),
        **{key: choices(run={key: NONSENSE}) for key in literals},
        "state": by_kind("kind", lambda table: choices(state=table)),
        "driver": by_kind("jumps", lambda table: choices(driver=table)),
        "observation": by_kind("kind", lambda table: choices(observation=table)),
        "prior": by_kind("kind", lambda table: choices(prior={"a": table})),
        "queue": by_kind("kind", lambda table: of_queue(**table)),
        "scheduler_options": of_queue(kind="slurm", scheduler_options={NONSENSE: 0}),
    }


def invoke(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def keys_of(document):
    """The keys that are levels, or the devices that a pilot kept, differ from run to run."""
    if isinstance(document, dict):
        return {
            key: {} if key == "device_gains" else keys_of(value)
            for key, value in document.items()
            if not key.isdigit()
        }
    return "list" if isinstance(document, list) else "value"


def layout(dataset):
    variables = {name: ", ".join(one.dims) for name, one in dataset.variables.items()}
    return {"variables": variables, "attributes": list(dataset.attrs)}


def outputs(run_store, study_store):
    """`run` prints what `summary` does, and so does `study`."""
    at, few = {"theta": 0.4}, {"particles": 64, "repeats": 8, "progress": False}
    model = li.Model(
        driver=li.Driver(sigma="theta"),
        observation=observations.normal(1),
        initial=0,
        prior={"theta": stats.uniform()},
        functionals={"peak": lambda p, path: path.max()},
    )
    tree = li.load(run_store).tree
    datasets = {
        "/": tree.dataset,
        **{name: group.dataset for name, group in tree.children.items()},
        "filter": li.filter(model, np.ones(3), at=at, level=1, smooth=True, forecast=1, **few),
        "filter by row": li.filter(model, np.ones(3), at=at, per_row=True, **few),
        "compare": li.compare({"a": run_store, "b": run_store}),
        "simulate": li.simulate(JOB, at=at, length=3, level=1),
        "expectation": li.expectation(JOB, lambda y, p: y, at=at, error=0.1),
        "study": li.study(JOB, store=study_store, progress=False).summary,
    }
    printed = {
        "run": invoke("summary", run_store, "--json"),
        "study": invoke("summary", study_store, "--json"),
        "filter": invoke("filter", JOB, "--at", "theta=0.4", "--level=1", "--repeats=2", "--json"),
    }
    with TemporaryDirectory() as folder:
        rows, copy = Path(folder, "rows.csv"), shutil.copytree(run_store, Path(folder, "copy.zarr"))
        invoke("filter", JOB, "--at", "theta=0.4", "--level=1", "--repeats=2", "--out", rows)
        columns = rows.read_text().splitlines()[0].split(",")
        printed["compare"] = invoke("compare", run_store, copy, "--json")
    try:
        li.load(run_store).plot(NONSENSE)
    except li.InputError as error:
        plots = choices_in(str(error))
    return {
        "datasets": {name: layout(one) for name, one in datasets.items()},
        "json": {name: keys_of(json.loads(ran.stdout)) for name, ran in printed.items()},
        "compared": list(json.loads(printed["compare"].stdout)["models"][0]),
        "row_columns": columns,
        "plots": plots,
    }


def keywords():
    """Those that an error lists, which in 8db2e2e no signature showed."""
    found = {}
    for name, required in {"infer": {}, "filter": {"at": {}}, "study": {}}.items():
        try:
            getattr(li, name)(JOB, **required, **{NONSENSE: 0})
        except li.InputError as error:
            found[name] = choices_in(str(error))
    return found


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        surface = {
            "names": names(),
            "signatures": signatures(),
            "keywords": keywords(),
            "commands": commands(),
            "job_keys": job_keys(scratch),
            "outputs": outputs(*sys.argv[1:]),
        }
    print(json.dumps(surface, indent=1))
