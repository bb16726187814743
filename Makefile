PYTHON ?= python3
ROADS_PYTHON ?= python3.12
CARD_PYTHON ?= 3.12
BUNDLE := build/card-bundle
BIN := .venv/bin

.PHONY: example check test test-roads lint install card-bundle
.DELETE_ON_ERROR:

example: install
	$(BIN)/agileopt solve uflp examples/warehouses.csv --bound

install: .venv/installed

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal --durations 8

# --roads and NumPy 2.5 need Python 3.12, so where .venv is older these tests get an environment of their own.
test-roads: build/roads/installed
	build/roads/bin/python -m pytest tests/roads tests/test_kernel_loops.py 'tests/gpu/test_whole_solves.py::test_a_solve_equals_cpu_bit_for_bit[32-uflp]'

# Two minutes, once the kernels are compiled: all but the tests that are marked as slow.
check: lint .venv/installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist worksteal --quiet -m "not slow"

# mypy and import-linter need the package as it is installed: five folders in one.
lint: .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/lint && mkdir -p build/lint && cp -R core build/lint/agileopt
	cp -R cpu_fallback experiments gpu problems build/lint/agileopt
	cp examples/*.py tools/*.py build/lint
	cd build/lint && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../mypy agileopt *.py
	cd build/lint && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

# For a machine with a card and no network, which has NumPy, numba and the CUDA packages. See docs/gpu.md.
# The other dependencies are packed anew, since their wheels would take 30 MB.
card-bundle: install
	rm -rf $(BUNDLE) build/lib build/wheels build/unpacked
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir $(BUNDLE) .
	$(BIN)/python -m pip download --quiet --only-binary :all: --python-version $(CARD_PYTHON) --dest build/wheels $(BUNDLE)/*.whl
	cd build/wheels && rm agileopt-* numpy-* numba-* llvmlite-*
	for wheel in build/wheels/*.whl; do $(BIN)/python -m zipfile --extract $$wheel build/unpacked || exit; done
	cd build/unpacked && ../../$(BIN)/python -m tarfile --create ../../$(BUNDLE)/dependencies.tar.xz *
	cp tools/run_on_card.py $(BUNDLE)/run.py
	echo $(CARD_PYTHON) > $(BUNDLE)/python-version
	du -sh $(BUNDLE)

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

build/roads/installed: pyproject.toml
	$(ROADS_PYTHON) -m venv build/roads
	build/roads/bin/python -m pip install --quiet --editable ".[roads,serve]" "numba-cuda[cu13]>=0.30.4,<0.31" httpx hypothesis networkx openpyxl playwright pytest
	touch $@

.venv/installed-%: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
