PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
BIN := $(VENV)/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow test-simulations test-all test-gpu test-exhaustive lint docs notebooks wheel lower-bounds bench

demo: $(VENV)/has-core
	@$(BIN)/fbm-jax demo

test: $(VENV)/has-test
	$(PYTEST) -m "not slow and not simulation and not exhaustive"

test-slow: $(VENV)/has-test
	$(PYTEST) -m slow

test-simulations: $(VENV)/has-test
	$(PYTEST) -m simulation

test-all: test test-slow test-simulations

# `make test-gpu GPU_EXTRA=cuda12` overrules the choice by the driver, and `GPU_EXTRA=` installs nothing.
GPU_EXTRA ?= $(shell $(PYTHON) scripts/find_accelerator.py --extra)
test-gpu: $(VENV)/has-test
	@$(if $(GPU_EXTRA),$(MAKE) $(VENV)/has-$(GPU_EXTRA))
	@$(BIN)/python scripts/find_accelerator.py
	$(PYTEST) --dist load -m device

test-exhaustive: $(VENV)/has-test
	$(PYTEST) --dist load -rP -m "exhaustive or simulation" tests/results/test_population_coverage.py tests/api/test_reversion.py \
		tests/results/test_kinds.py tests/results/test_segmentation.py

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/has-docs
	$(BIN)/mkdocs build --strict
	$(BIN)/python scripts/run_examples.py README.md docs/*.md

# `make notebooks SAVE=--save` stores the new outputs.
notebooks: $(VENV)/has-docs
	$(BIN)/python scripts/run_notebooks.py $(SAVE) notebooks/*.ipynb

wheel:
	PYTHON=$(PYTHON) bash scripts/check_install.sh

# The tests, on the oldest dependencies that pyproject.toml allows.
lower-bounds: .venv-oldest/ready
	$(MAKE) test test-slow VENV=.venv-oldest

.venv-oldest/ready: pyproject.toml
	$(PYTHON) scripts/lower_bounds.py > .lower-bounds.txt
	PIP_CONSTRAINT=.lower-bounds.txt $(MAKE) .venv-oldest/has-test VENV=.venv-oldest
	@touch $@

# `make bench SECTIONS="speed cold"` runs a part.
bench: $(VENV)/has-dask $(PEERS)/ready
	$(BIN)/python benchmarks/run.py --peers $(PEERS)/bin/python --figure docs/images/time-against-n.png $(SECTIONS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("fbm-jax needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(if $(filter core,$*),,[$*])"
	@touch $@

$(PEERS)/ready: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/python -m pip install --quiet --requirement $<
	$(PEERS)/bin/python -m pip install --quiet --no-deps whittlehurst==1.4 stochastic==0.6.0
	@touch $@
