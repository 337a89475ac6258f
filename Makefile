# Each target sets up what it needs in .venv, so Python 3.11+ and make are enough.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(INSTALL_FLAGS) --editable

.PHONY: demo test test-lowest lint bench soak campaign disobedience fleet feems andes clean
.PHONY: bench-fuel bench-dp-fuel bench-sizes bench-smoke bench-pair bench-cable bench-long-log

demo: .venv/.run
	$(BIN)/shipems demo

test: .venv/.with-test
	$(BIN)/pytest --numprocesses 3 --dist worksteal

# The tests again, with each dependency at the lowest version that pyproject.toml allows.
test-lowest: | $(BIN)/python
	$(BIN)/python -m venv --clear .venv/lowest
	sed -n 's/^    "\([a-z0-9-]*\)>=\([0-9.]*\).*/\1==\2/p' pyproject.toml > .venv/lowest/versions.txt
	.venv/lowest/bin/pip install --quiet --disable-pip-version-check --no-compile --constraint .venv/lowest/versions.txt --editable '.[test]'
	.venv/lowest/bin/pytest --numprocesses 3 --dist worksteal

lint: .venv/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

# What has a target of its own, to keep this one to about 20 minutes.
APART := soak fuel sizes disobedience fleet feems andes smoke pair cable long_log

bench: .venv/.with-bench
	$(BIN)/pytest bench $(APART:%=--ignore-glob '*/test_%.py') --benchmark-columns=median,max,rounds

bench-fuel bench-dp-fuel bench-sizes bench-smoke bench-pair bench-cable bench-long-log: bench-%: .venv/.with-bench
	$(BIN)/pytest bench/*/test_$(subst -,_,$*).py

soak: .venv/.with-bench
	$(BIN)/pytest bench/faults/test_soak.py

campaign: .venv/.with-bench
	mkdir -p runs
	$(BIN)/python -m bench.fault_campaign $(SEEDS:%=--seeds %) --results runs/campaign.jsonl

disobedience: .venv/.with-bench
	$(BIN)/pytest bench/faults/test_disobedience.py

fleet: .venv/.with-bench
	$(BIN)/pytest bench/fleet

feems: .venv/.with-bench .venv/.with-feems
	$(BIN)/pytest bench/decisions/test_feems.py

andes: .venv/.with-bench .venv/.with-andes
	$(BIN)/pytest bench/andes_loop

clean:
	rm -rf .venv

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "shipems needs Python 3.11 or later: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.run: pyproject.toml | $(BIN)/python
	@echo "Installing shipems into .venv"
	$(INSTALL) .
	@touch $@

.venv/.with-%: pyproject.toml | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@ .venv/.run
