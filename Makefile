PYTHON ?= python3
BIN := .venv/bin
# More than there are cores, since the tests of cameras mostly wait.
TEST_PROCESSES ?= 4

.PHONY: demo test lint setup

demo: .venv/has-product
	mkdir -p demo
	$(BIN)/streamdehaze run samples/foggy.mp4 -o demo/before-after.mp4 --compare side --overwrite

test: setup
	$(BIN)/python -m pytest -n $(TEST_PROCESSES) --dist worksteal

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/has-tools

.venv/has-product: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/has-tools: .venv/has-product
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
