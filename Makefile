# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.12.
PYTHON ?= python3
BIN := .venv/bin
# Where a library's newest version has no wheel, as numba's on an Intel Mac, take one that has.
INSTALL := -m pip install --quiet --disable-pip-version-check --prefer-binary
# The second environment, with each library at the lowest version that pyproject.toml allows.
FLOORS := .venv/floors
WORKERS ?= logical
PYTEST := -m pytest --numprocesses $(WORKERS) --dist worksteal
PYTEST_ARGS ?=
QUICK_TESTS := $(shell grep '^tests/' tests/quick.txt)
BENCHMARKS ?= $(shell grep -l '^def main' benchmarks/*.py)

.PHONY: demo test test-floors lint docs docs-refresh benchmark

demo: .venv/.core
	$(BIN)/firmsim demo

test: .venv/.dev
	$(BIN)/python $(PYTEST) $(PYTEST_ARGS)

# Two versions of numba would evict each other's kernels from one cache. A FutureWarning is an
# error here: it marks a call of ours that pandas 2 and pandas 3 answer differently.
test-floors: export NUMBA_CACHE_DIR := $(CURDIR)/$(FLOORS)/kernels
test-floors: $(FLOORS)/.pinned
	@$(FLOORS)/bin/python $(PYTEST) $(PYTEST_ARGS) $(QUICK_TESTS) \
		--override-ini filterwarnings=error::FutureWarning:firmsim

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict firmsim

# A broken link or anchor is a warning, and a warning fails the build.
docs: .venv/.dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html"

# The parts of the manual that scripts write. The tests fail if they are out of date.
docs-refresh: .venv/.dev
	$(BIN)/python docs/tools/reference.py
	$(BIN)/python docs/tools/outputs.py
	$(BIN)/python docs/tools/notebooks.py

benchmark: .venv/.dev
	@for script in $(BENCHMARKS); do echo "== $$script"; $(BIN)/python $$script || exit 1; done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else \
		"firmsim needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/pip
	@echo "Installing firmsim and its libraries in .venv"
	$(BIN)/python $(INSTALL) --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	@echo "Installing firmsim, its extras and the development tools in .venv"
	$(BIN)/python $(INSTALL) --no-compile --editable ".[gravity,mrio,cluster,dev]"
	@touch $@ .venv/.core

$(FLOORS)/.pinned: pyproject.toml .ci/floors.py
	@$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info[:2] in [(3, 11), (3, 12)] else \
		"The floors have wheels for Python 3.11 and 3.12. Try: make test-floors PYTHON=python3.12")'
	@echo "Installing firmsim with each library at its floor in $(FLOORS)"
	$(PYTHON) -m venv --clear $(FLOORS)
	$(PYTHON) .ci/floors.py > $(FLOORS)/pins.txt
	$(FLOORS)/bin/python $(INSTALL) --no-compile --requirement $(FLOORS)/pins.txt --editable ".[test]"
	@touch $@
