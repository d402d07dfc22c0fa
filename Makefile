PYTHON ?= python3
BIN := .venv/bin
TESTS := not slow
# uv installs in a fraction of pip's time. It does not read pip's settings, so pip takes over where it fails.
INSTALL := install --quiet --editable ".[dev]" --config-settings editable_mode=compat
# Without kept bytecode, each process that a test starts would compile all its imports again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo install test test-all lint

$(BIN)/pumpflex: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv pip $(INSTALL) --python $(BIN)/python || $(BIN)/python -m pip $(INSTALL)
	touch $@

install: $(BIN)/pumpflex

demo: $(BIN)/pumpflex
	$(BIN)/pumpflex run harvest21 --out runs/harvest21 --force
	$(BIN)/pumpflex run net3-surplus --out runs/net3-surplus --force

lint: $(BIN)/pumpflex
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The first line compiles lookahead once, which each worker of pytest would otherwise do for itself.
test: $(BIN)/pumpflex
	$(BIN)/python -c "import pumpflex; pumpflex.run('wntr:Net3', {'duration': '6h', 'water.scheduler': {'name': 'lookahead', 'effort': 0.05}})"
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder -m "$(TESTS)"

test-all:
	$(MAKE) test TESTS=
