PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test soak lint bench compiled

demo: .venv/runs
	$(BIN)/gridflock demo

test: compiled
	$(BIN)/pytest -n 2 --dist loadgroup

# The slow tests, and then a seeded schedule of faults against two nodes under load.
FAULTS ?= 1000
SEED ?= 1
soak: compiled
	$(BIN)/pytest -m soak
	$(BIN)/python -m tests.soak --faults $(FAULTS) --seed $(SEED)

# SCENARIO names a folder for the backtest timings; without one they use the synthetic day.
bench: compiled
	$(BIN)/python -m benchmarks $(SCENARIO)

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Once, and not in each of the servers that tests start.
compiled: .venv/ready
	$(BIN)/python -m compileall -q service
	$(BIN)/python -c "import gridflock; gridflock.Pool"

# uv is several times quicker than pip, but does not read pip's settings, such as a mirror.
install = $(BIN)/uv pip install --quiet --python $(BIN)/python $(2) --editable "$(1)" \
	|| $(BIN)/pip install --quiet --editable "$(1)"

.venv/runs: pyproject.toml | $(BIN)/uv
	$(call install,.)
	touch $@

.venv/ready: pyproject.toml | $(BIN)/uv
	$(call install,.[dev],--compile-bytecode)
	touch $@ .venv/runs

$(BIN)/uv:
	$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed')"
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv
