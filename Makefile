# Needs only Python 3.11 or later, and make. Everything is installed in .venv, except by test-floors.
PYTHON ?= python3
BIN := .venv/bin
FLOORS := build/floors
INSTALLER := $(BIN)/python -m pip
INSTALL := $(INSTALLER) install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: demo test test-slow test-long test-floors lint site bench docs

demo: .venv/base.done
	$(BIN)/metasizer compare commercial --set "test.seeds=[1, 2]" --algorithms pso,gwo \
		--dispatchers tariff-aware,mpc,milp --runs 4 --budget 200 --population 10 --out demo
	@echo "Open demo/report.html in a browser."

test: .venv/test.done
	$(BIN)/python -m pytest --quiet --numprocesses auto --dist worksteal -m "not slow and not long"

test-slow: .venv/test.done
	$(BIN)/python -m pytest --quiet --numprocesses auto --dist worksteal -m "slow and not long"

test-long: .venv/test.done
	$(BIN)/python -m pytest --quiet --numprocesses auto --dist worksteal -m long

# Python 3.11 is the one for which every floor has a wheel.
test-floors:
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python tests/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $(FLOORS)/floors.txt --editable '.[test]'
	$(FLOORS)/bin/python -m pytest --quiet --numprocesses auto --dist worksteal -m "not slow and not long"

lint: .venv/dev.done
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

site: .venv/docs.done
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env --write-all docs build/site
	@echo "Open build/site/index.html in a browser."

bench: .venv/bench.done
	$(BIN)/python -m benchmarks $(ARGS)

docs: .venv/base.done
	$(BIN)/python -m docs.case_reference
	$(BIN)/python -m docs.suite_page
	$(BIN)/python -m docs.suite_1_page
	$(BIN)/python -m docs.head_to_head_page

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or later is needed. Run: make PYTHON=python3.14')"
	$(PYTHON) -m venv .venv

.venv/base.done: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

# The extra dev includes test and docs.
.venv/dev.done: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/base.done .venv/test.done .venv/docs.done

.venv/%.done: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/base.done
