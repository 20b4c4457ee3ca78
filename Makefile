PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
KERNELS := setup.py $(wildcard skfdr/_kernels/*.pyx skfdr/_kernels/*.pxd)
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal

.PHONY: test test-slow demo docs lint

test: $(VENV)/has-test-storage
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/has-test-storage
	$(PYTEST) -m slow

demo: $(VENV)/has-examples
	$(BIN)/python examples/leukaemia.py

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -W --keep-going -E docs docs/_build

lint: $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint skfdr/_kernels
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

# Each target installs the one extra that it needs, which compiles the kernels too.
$(VENV)/has-%: pyproject.toml $(KERNELS)
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e ".[$*]"
	touch $@
