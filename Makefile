PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint setup

demo: setup
	mkdir -p demo
	$(BIN)/streamdehaze run samples/foggy.mp4 -o demo/before-after.mp4 --compare side --overwrite

test: setup
	$(BIN)/python -m pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

setup: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
