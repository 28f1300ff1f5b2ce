# `make` builds .venv from the lock file and runs the bundled studies.
# Snakemake's targets and options go in ARGS, as in `make ARGS="kriging --cores 1"`.

PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.ready
LOCK := envs/requirements.lock
export PATH := $(CURDIR)/$(BIN):$(PATH)

ifneq ($(shell command -v uv),)
INSTALL := uv pip install --compile-bytecode --python $(BIN)/python
else
INSTALL := $(BIN)/python -m pip install
endif

.PHONY: all environment papers test test-install test-cluster lint format benchmark reference lock

all: $(READY)
	$(BIN)/snakemake $(ARGS)

environment: $(READY)

$(READY): $(LOCK) pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("krigeflow needs Python 3.11 or later. Name one, as in: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(INSTALL) --quiet --no-deps --requirement $(LOCK)
	$(INSTALL) --quiet --no-deps --no-build-isolation --editable .
	touch $@

papers: $(READY)
	$(BIN)/snakemake papers $(ARGS)

# The tests of one file share their runs of the workflow, so a file stays with one worker.
test: $(READY)
	$(BIN)/pytest --numprocesses auto --dist loadfile $(ARGS)

test-install: $(READY)
	$(BIN)/pytest -m install tests/workflow/test_install.py $(ARGS)

test-cluster: $(READY)
	tests/cluster/slurm.sh install
	$(BIN)/pytest -m cluster tests/cluster $(ARGS)

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/snakefmt --check Snakefile workflow/rules
	$(BIN)/snakemake --lint

format: $(READY)
	$(BIN)/ruff check --select I --fix
	$(BIN)/ruff format
	$(BIN)/snakefmt Snakefile workflow/rules

# One after another, so that none disturbs another's timing.
benchmark: $(READY)
	set -e; for script in $(filter-out %/harness.py %/large_plots.py,$(sort $(wildcard benchmarks/*.py))); do \
		$(BIN)/python $$script; \
	done

# config/README.md and config/schema.json, from the docstrings in src/krigeflow/config/.
reference: $(READY)
	$(BIN)/python -m krigeflow.config.reference config

# Needs uv. Keeps the pinned versions where it can; add ARGS=--upgrade to move them.
lock:
	uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--no-header --no-annotate --output-file $(LOCK) $(ARGS)
