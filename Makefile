# Every target sets up what it needs in .venv, at the versions in constraints.txt.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt --editable

.PHONY: run test lint install install-all benchmark leaderboard

run: install
	$(BIN)/glb-gym evaluate

test: install-all
	$(BIN)/pytest --numprocesses auto --maxprocesses 4

lint: install-all
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

benchmark: install
	$(BIN)/python eval/speed.py

leaderboard: install-all
	$(BIN)/glb-gym sweep eval/leaderboard.toml --markdown results/leaderboard.md

install: .venv/.installed
install-all: .venv/.installed-all

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) .
	touch $@

.venv/.installed-all: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) ".[train,cluster,dev]"
	touch $@ .venv/.installed
