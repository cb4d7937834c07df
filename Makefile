PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: test lint types bench

test: lint types
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter cannot follow three folders installed under one name, so they read a
# tree of links in the installed shape.
types: $(VENV)/.dev
	mkdir -p .typing/ecosweep
	find .typing/ecosweep -maxdepth 1 -type l ! -exec test -e {} \; -delete
	for entry in ensembles/* kernels analysis; do ln -sfn ../../$$entry .typing/ecosweep/$${entry##*/}; done
	$(BIN)/mypy -p ecosweep

bench: $(VENV)/.dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
