"""Imports run one way, and each library stays in its layer."""

import ast
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import levyinfer
from levyinfer.inputs import readers

PACKAGE = Path(levyinfer.__file__).parent
LAYERS = [
    "base",
    "numerics.compiler",
    "numerics.kernels",
    "model.identity",
    "model.levy",
    "model",
    "models",
    "inputs.readers",
    "inputs.jobs",
    "inputs.prices",
    "inference.faults",
    "inference.filtering",
    "inference.outputs",
    "inference.sampling",
    "inference.checks",
    "inference.tuning",
    "inference.estimates",
    "inference.rolling",
    "storage",
    "workers",
    "cluster",
    "report",
    "pipeline",
    "cli",
]
HOMES = {
    "zarr": {"storage"},
    "dask": {"cluster"},
    "distributed": {"cluster", "workers", "pipeline"},
    "numba": {"numerics.compiler", "numerics.kernels"},
    "matplotlib": {"report"},
}


def layer_of(parts):
    """The innermost layer that holds a module, or None for a file at the package's top."""
    candidates = (".".join(parts[:2]), ".".join(parts[:1]))
    return next((name for name in candidates if name in LAYERS), None)


def imports(folder):
    for file in folder.rglob("*.py") if folder.is_dir() else [folder]:
        if "site-packages" in file.relative_to(folder).parts:  # of a benchmark's peer
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import, which this test cannot place"
                yield from ((file, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    found = imports(PACKAGE / layer.replace(".", "/"))
    for file, name in found:
        if layer_of(file.relative_to(PACKAGE).parts) != layer:
            continue
        if name[0] == "levyinfer" and name[1:2] not in (["errors"], ["_version"]):
            assert layer_of(name[1:]) in allowed, f"{file} imports {name}"
        assert layer in HOMES.get(name[0], {layer}), f"{file} imports {name}"


def test_the_readers_have_one_door():
    for file, name in imports(PACKAGE):
        if name[:3] == ["levyinfer", "inputs", "readers"] and file.parent.name != "readers":
            assert name[3:] and name[3] in readers.__all__, f"{file} imports {name}"


def test_no_file_name_has_three_meanings():
    counts = Counter(file.name for file in PACKAGE.rglob("[!_]*.py"))
    assert [name for name, count in counts.items() if count > 2] == []


def test_tests_mirror_the_package():
    tests = Path(__file__).parent
    folders = {file.parent.relative_to(tests) for file in tests.rglob("test_*.py")}
    assert [folder for folder in folders if not (PACKAGE / folder).is_dir()] == []


def test_every_module_is_in_a_layer():
    modules = (file.relative_to(PACKAGE) for file in PACKAGE.rglob("[!_]*.py"))
    assert [str(module) for module in modules if not layer_of(module.parts)] == ["errors.py"]


@pytest.mark.parametrize(
    ("folder", "barred"),
    [("levyinfer", {"benchmarks", "tests"}), ("benchmarks", {"tests", "pytest"})],
)
def test_tests_use_benchmarks_and_benchmarks_use_the_package(folder, barred):
    found = list(imports(Path(__file__).parents[1] / folder))
    assert found
    assert [(file, name) for file, name in found if name[0] in barred] == []


def test_only_the_tests_support_reaches_into_the_benchmarks():
    found = imports(Path(__file__).parent)
    assert {file.parent.name for file, name in found if name[0] == "benchmarks"} == {"support"}


def test_help_loads_nothing_heavy():
    code = "import sys, levyinfer.cli; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_every_public_name_loads():
    assert all(getattr(levyinfer, name) is not None for name in levyinfer.__all__)
