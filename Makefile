# `make demo` and `make test` do all set-up, in a virtual environment at .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

ifneq ($(wildcard data),)
export GPRMARG_DATA ?= $(CURDIR)/data
endif

.PHONY: demo test docs data

demo: $(VENV)/installed
	$(BIN)/gprmarg demo

test: $(VENV)/installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile $(PYTEST_OPTIONS)

data:
	$(PYTHON) tests/fetch_data.py data

docs: $(VENV)/installed-for-tests
	$(BIN)/sphinx-build -W docs docs/_build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or newer is needed. Name one with: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e .
	touch $@

$(VENV)/installed-for-tests: setup.cfg | $(BIN)/python
	$(BIN)/pip install --quiet -e '.[test,$(or $(EXTRAS),pipe)]'
	touch $@
