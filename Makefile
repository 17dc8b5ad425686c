PYTHON ?= python3
BIN := .venv/bin
# Only the modules that the tests import are compiled to bytecode, each as it is first used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick ready compiled lint

demo: .venv/installed
	$(BIN)/levyinfer run examples/sp500-volatility.toml --out demo.zarr

test: ready
	$(BIN)/pytest -q -n 2 --dist worksteal

quick: ready
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# The kernels compile once, beside the lint, and not in each process that the tests start.
ready: .venv/installed-for-tests
	$(MAKE) --no-print-directory -j 2 lint compiled

compiled: .venv/installed-for-tests
	$(BIN)/python -m tests.support.warm_up

lint: .venv/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test]'
	touch $@ .venv/installed
