PYTHON ?= python3
BIN := .venv/bin
# Only the modules that the tests import are compiled to bytecode, each as it is first used.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick versions docs ready compiled lint

demo: .venv/installed
	$(BIN)/levyinfer run examples/sp500-volatility.toml --out demo.zarr

test: ALSO := docs
test: ready
	$(BIN)/pytest -q -n 2 --dist worksteal

quick: ready
	$(BIN)/pytest -q -n 2 --dist worksteal -m "not slow"

# ENDS=oldest or ENDS=newest tries only one.
versions: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade uv
	PATH="$$PATH:$(CURDIR)/$(BIN)" tests/check_versions.sh $(ENDS)

docs: .venv/installed-for-docs
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/docs
	@echo "The manual is at build/docs/index.html"

# The kernels compile once, beside the lint, and not in each process that the tests start.
ready: .venv/installed-for-tests
	$(MAKE) --no-print-directory -j 2 compiled lint $(ALSO)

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

.venv/installed-for-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[docs]'
	touch $@ .venv/installed

.venv/installed-for-tests: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable '.[test]'
	touch $@ .venv/installed .venv/installed-for-docs
