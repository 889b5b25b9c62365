PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench

demo: .venv/ready
	$(BIN)/gridflock demo

test: .venv/ready
	$(BIN)/python -c "import gridflock; gridflock.Pool"
	$(BIN)/pytest -n 2 --dist loadgroup

# SCENARIO names a folder for the backtest timings; without one they use the synthetic day.
bench: .venv/ready
	$(BIN)/python -m benchmarks $(SCENARIO)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/ready: pyproject.toml
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed')"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
