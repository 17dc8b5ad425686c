"""Imports run one way, and each library stays in its layer."""

import ast
import subprocess
import sys
from pathlib import Path

import levyinfer

PACKAGE = Path(levyinfer.__file__).parent
LAYERS = [
    "compiler",
    "kernels",
    "data",
    "levy",
    "model",
    "models",
    "sampling",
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


def imports():
    for layer in LAYERS:
        for file in (PACKAGE / layer).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text())):
                if isinstance(node, ast.Import):
                    yield from ((layer, file, alias.name.split(".")) for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    yield layer, file, [*node.module.split("."), node.names[0].name]


def test_imports_run_one_way():
    for layer, file, name in imports():
        if name[0] == "levyinfer" and name[1] in LAYERS:
            assert LAYERS.index(name[1]) <= LAYERS.index(layer), f"{file} imports {name}"
        assert layer in HOMES.get(name[0], {layer}), f"{file} imports {name}"


def test_help_loads_nothing_heavy():
    code = "import sys, levyinfer.cli; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_every_public_name_loads():
    assert all(getattr(levyinfer, name) is not None for name in levyinfer.__all__)
