PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-lowest lint

demo: .venv/.demo
	$(BIN)/python scripts/train.py

test: .venv/.test
	$(BIN)/python -m pytest -n auto --maxprocesses 4

test-slow: .venv/.dev
	$(BIN)/python -m pytest -m slow -n auto --maxprocesses 4

test-lowest: .venv/.dev
	$(BIN)/python .ci/lowest.py

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/.demo: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.test .venv/.dev: .venv/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
