PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
READY := $(VENV)/.ready
OLDEST := .venv-oldest
PYTEST := pytest -q -n auto --maxprocesses 4 --dist loadgroup
# mypy, import-linter and mkdocstrings do not follow the package mapping, so they read the files as they ship.
SHIPPED := build/shipped

.PHONY: demo test test-all test-oldest lint docs shipped wheel

demo: $(READY)
	$(BIN)/vi2d run task=anomaly data=demo

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m "not slow"

test-all: test
	OMP_NUM_THREADS=1 $(BIN)/$(PYTEST) -m slow

test-oldest: $(OLDEST)/.ready
	OMP_NUM_THREADS=1 $(OLDEST)/bin/$(PYTEST) $(TESTS)

lint: shipped
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cp -r scripts pyproject.toml $(SHIPPED)
	cd $(SHIPPED) && $(BIN)/mypy --cache-dir $(CURDIR)/.mypy_cache vi2d scripts && $(BIN)/lint-imports --no-cache

docs: shipped $(READY)-docs
	$(BIN)/mkdocs build --strict

shipped: wheel
	$(BIN)/pip install -q --no-deps --no-compile --target $(SHIPPED) dist/*.whl

wheel: $(READY)
	rm -rf build dist
	$(BIN)/python -m build --wheel --quiet

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -c constraints.txt -e ".[dev]"
	touch $@

$(OLDEST)/.ready: pyproject.toml constraints.txt scripts/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python scripts/oldest.py > $(OLDEST)/oldest.txt
	$(OLDEST)/bin/pip install -q -c $(OLDEST)/oldest.txt $$(grep ^torch== $(OLDEST)/oldest.txt) -e ".[dev]"
	touch $@

$(READY)-docs: $(READY)
	$(BIN)/pip install -q -c constraints.txt -e ".[docs]"
	touch $@
