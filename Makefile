PYTHON ?= python3
VENV ?= .venv
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
PY := $(VENV)/$(SCRIPTS)/python
LOWEST := .venv-lowest/$(SCRIPTS)/python
QUICK := tests/designs tests/engine tests/results tests/planning/test_decide.py \
	tests/released/test_surface.py tests/test_architecture.py

.PHONY: demo app quick test test-wheel test-lowest benchmark

demo: $(VENV)/.installed
	$(PY) -m testroll run scenarios/demo.yaml

app: $(VENV)/.installed-app
	$(PY) -m testroll app

# The simulator against its references, the verdict, and the released interface.
quick: $(VENV)/.installed-dev
	$(PY) -m ruff check .
	$(PY) -m pytest -n auto --dist worksteal $(QUICK)

test: $(VENV)/.installed-dev
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) -m mypy
	$(PY) -m pytest -n auto --dist worksteal

# Builds the sdist and the wheel, and uses the wheel in an empty environment without the extras.
test-wheel: $(VENV)/.installed-dev
	$(PY) .ci/check_wheel.py

# The tests against the oldest version of each dependency that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	$(LOWEST) .ci/lowest_versions.py > .venv-lowest/constraints.txt
	$(LOWEST) -m pip install -q -c .venv-lowest/constraints.txt -e ".[dev]"
	$(LOWEST) -m pytest -n auto --dist worksteal

benchmark: $(VENV)/.installed-benchmark
	$(PY) analysis/benchmark.py $(if $(DATA),--data $(DATA)) $(if $(AGAINST),--against $(AGAINST))

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PY) -m pip install -q -e .
	@echo > $@

$(VENV)/.installed-%: $(VENV)/.installed
	$(PY) -m pip install -q -e ".[$*]"
	@echo > $@
