PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint bench notebooks qgis

demo: .venv/.core
	$(BIN)/geosae demo

test: .venv/.dev
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

bench: .venv/.bench
	$(BIN)/python -m benchmarks $(CASES)

notebooks: .venv/.dev
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter execute --inplace notebooks/*.ipynb

# Needs Debian's python3-qgis, which only the system's Python can import.
qgis: .venv/.core
	$(BIN)/geosae demo --out build/qgis
	$(BIN)/python -m tests.qgis.write_layers build/qgis
	QT_QPA_PLATFORM=offscreen /usr/bin/python3 tests/qgis/render.py build/qgis

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@ .venv/.core
