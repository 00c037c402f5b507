# Every target installs what it needs into .venv. Needs Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
PYTEST = $(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile
# pip leaves this out of an editable install, and not every Python may write bytecode as it runs.
COMPILE = @$(BIN)/python -m compileall -q messages models pipeline simulation transforms

export NO_GCE_CHECK := true
export PATH := $(CURDIR)/$(BIN):$(PATH)

.PHONY: install demo test lint bench test-slow test-long test-runners

install: .venv/installed

demo: .venv/installed
	@$(BIN)/bidlift demo

test: .venv/installed-tools
	$(PYTEST)

lint: .venv/installed-tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/lint-imports --no-logo
	$(BIN)/pyright

bench: .venv/installed-tools
	set -e; for name in replay contexts long_logs costs parsing messages sampler lookup serving live report; do \
	  echo; $(BIN)/python benchmarks/$$name.py; done

# Live jobs in real time, and the tests that take many whole runs.
test-slow: .venv/installed-tools
	$(PYTEST) -m slow

# The studies and benchmarks at a small size.
test-long: .venv/installed-tools
	$(PYTEST) -m long

# Clean installs, and runners that share no memory with the launcher. Needs Go or Maven.
test-runners: .venv/installed-tools
	tests/fetch_runners.sh
	$(BIN)/pytest -m cluster

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	$(COMPILE)
	@touch $@

.venv/installed-tools: pyproject.toml setup.py | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[test,lint,bench]'
	$(COMPILE)
	@touch $@ .venv/installed
