PYTHON ?= python3
BIN := .venv/bin
# What `docs` installs. The extra `test` holds it too, and two installations must not overlap.
EXTRA := docs
# Only the modules that the tests import are compiled to bytecode, each as it is first used.
unexport PYTHONDONTWRITEBYTECODE
# Like pip, uv should trust the certificates that this system does.
export UV_SYSTEM_CERTS := 1
# The tests keep every core busy, so the threads of a matrix product would only spin.
test quick: export OPENBLAS_NUM_THREADS := 1
# Three processes keep two cores busy, since many tests wait for a server or a worker.
PYTEST := $(BIN)/pytest -q -n 3 --dist worksteal

.PHONY: demo test quick versions docs all-tests programs compiled lint
.PRECIOUS: .venv/installed-for-%

demo: .venv/installed
	$(BIN)/levyinfer run examples/crash-1987.toml --out demo.zarr

test:
	$(MAKE) --no-print-directory -j 3 compiled all-tests EXTRA=test

all-tests: programs lint docs
	$(PYTEST)

quick:
	$(MAKE) --no-print-directory -j 2 compiled lint
	$(PYTEST) -m "not slow"

# ENDS=oldest or ENDS=newest tries only one.
versions: $(BIN)/uv
	PATH="$$PATH:$(CURDIR)/$(BIN)" tests/check_versions.sh $(ENDS)

docs: .venv/installed-for-$(EXTRA)
	rm -rf build/docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs/site . build/docs
	@echo "The manual is at build/docs/index.html"

# Chromium and Slurm, if they are missing and this is root on Debian.
programs:
	$(PYTHON) -m tests.support.apt

# The kernels compile once, beside the lint, and not in each process that the tests start.
compiled: .venv/installed-for-test
	$(BIN)/python -m tests.support.warm_up

lint: .venv/installed-for-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(BIN)/uv: | $(BIN)/python
	$(BIN)/python -m pip install --quiet uv

# The extras are over 150 packages, which uv installs in a fifth of pip's time.
.venv/installed-for-%: pyproject.toml | $(BIN)/uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --editable '.[$*]'
	touch $@ .venv/installed
