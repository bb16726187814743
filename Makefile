PYTHON ?= python3
BIN := .venv/bin

.PHONY: example check test lint install
.DELETE_ON_ERROR:

example: install
	$(BIN)/agileopt solve uflp examples/warehouses.csv --bound

install: .venv/installed

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal --durations 8

# Two minutes, once the kernels are compiled: all but the tests that need a CUDA compiler, a browser or a cluster.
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

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
