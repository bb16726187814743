PYTHON ?= python3
ROADS_PYTHON ?= python3.12
BIN := .venv/bin

.PHONY: example check test test-roads lint install
.DELETE_ON_ERROR:

example: install
	$(BIN)/agileopt solve uflp examples/warehouses.csv --bound

install: .venv/installed

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal --durations 8

# --roads needs Python 3.12, so where .venv is older its tests get an environment of their own.
test-roads: build/roads/installed
	build/roads/bin/python -m pytest tests/roads tests/test_kernel_loops.py

# Two minutes, once the kernels are compiled: all but the tests that tests/conftest.py marks as slow.
check: lint .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal --quiet -m "not slow"

# mypy and import-linter need the package as it is installed: five folders in one.
lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint && cp -R core build/lint/agileopt
	cp -R cpu_fallback experiments gpu problems build/lint/agileopt
	cp examples/*.py build/lint
	cd build/lint && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy agileopt *.py
	cd build/lint && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

build/roads/installed: pyproject.toml
	$(ROADS_PYTHON) -m venv build/roads
	build/roads/bin/python -m pip install --quiet --editable ".[roads,serve]" httpx hypothesis openpyxl playwright pytest
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
