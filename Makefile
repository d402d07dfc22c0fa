PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo install test lint

$(BIN)/pumpflex: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]" --config-settings editable_mode=compat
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

test: $(BIN)/pumpflex
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder
