"""Imports run one way, and each library stays in its layer."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import levyinfer

PACKAGE = Path(levyinfer.__file__).parent
LAYERS = [
    "compiler",
    "kernels",
    "levy",
    "model",
    "models",
    "readers",
    "jobs",
    "faults",
    "filtering",
    "outputs",
    "sampling",
    "checks",
    "tuning",
    "estimates",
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
    "numba": {"compiler", "kernels"},
    "matplotlib": {"report"},
}


def imports(folder):
    for file in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import, which this test cannot place"
                yield from ((file, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    for file, name in imports(PACKAGE / layer):
        if name[0] == "levyinfer" and name[1:] and name[1] in LAYERS:
            assert LAYERS.index(name[1]) <= LAYERS.index(layer), f"{file} imports {name}"
        assert layer in HOMES.get(name[0], {layer}), f"{file} imports {name}"


def test_every_folder_is_a_layer():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


@pytest.mark.parametrize(
    ("folder", "barred"),
    [("levyinfer", {"benchmarks", "tests"}), ("benchmarks", {"tests", "pytest"})],
)
def test_tests_use_benchmarks_and_benchmarks_use_the_package(folder, barred):
    found = list(imports(Path(__file__).parents[1] / folder))
    assert found
    assert [(file, name) for file, name in found if name[0] in barred] == []


def test_help_loads_nothing_heavy():
    code = "import sys, levyinfer.cli; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_every_public_name_loads():
    assert all(getattr(levyinfer, name) is not None for name in levyinfer.__all__)
