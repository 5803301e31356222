PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests that compile little.
QUICK := tests/files tests/chains tests/numerics tests/engines/closed_form tests/test_released.py \
	tests/engines/american/test_prices.py tests/runtime/test_sharing.py tests/cli/test_streaming.py

PYTEST := $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-slow test-all quick lint docs notebooks accelerators device benchmark

demo: $(VENV)/.installed
	$(BIN)/jaxmellin price examples/book.csv --greeks

test: $(VENV)/.installed-dev
	$(PYTEST)

test-slow: $(VENV)/.installed-dev
	$(PYTEST) -m slow

test-all: $(VENV)/.installed-dev
	$(PYTEST) --all

quick: $(VENV)/.installed-dev
	$(PYTEST) $(QUICK)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open site/index.html"

notebooks: $(VENV)/.installed-dev
	ls notebooks/*.ipynb | xargs -n 1 -P 2 $(BIN)/jupyter-execute

accelerators: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.accelerators

# It uses the Python that you name, if that has JAX for your device: make device PYTHON=…
device:
	@if $(PYTHON) -c 'import jax, jaxtyping' 2>/dev/null; then $(PYTHON) -m benchmarks.device; \
	else $(MAKE) $(VENV)/.installed && $(BIN)/python -m benchmarks.device; fi

benchmark: $(VENV)/.installed-dev
	$(BIN)/pip install --quiet --editable ".[peers]"
	$(BIN)/python -m benchmarks

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
