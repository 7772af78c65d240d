PYTHON ?= python3
BIN := .venv/bin
FOR_USE := .venv/installed-for-use
INSTALLED := .venv/installed
MAY_NEED_A_COMPILER := liblinear-official pyedflib
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadgroup

# make reproduce PRESET=quick OPTIONS="--seed 1"
PRESET ?= paper
OPTIONS ?=
RUNS ?= runs/reproduce-$(PRESET)
PAPERS ?= phan2018_cnn phan2018_arnn lekah_seq2seq giri2016_dbn_lstm moradi2021_wvd context_net

.PHONY: demo test test-all test-slow check-install lint docs install notebooks reproduce

demo: $(FOR_USE)
	$(BIN)/hypnolab run phan2018_cnn --data simulated --folds 3 --set max_steps=400 --set bank_max_steps=1000

test: $(INSTALLED)
	$(PYTEST) -m "not slow"

test-all: test test-slow check-install

test-slow: $(INSTALLED)
	$(PYTEST) -m slow

check-install:
	PYTHON="$(PYTHON)" .ci/check-install

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(INSTALLED)
	$(BIN)/mkdocs build --strict

install: $(INSTALLED)

notebooks: $(INSTALLED)
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

# Run it again after an interruption: finished folds are kept.
reproduce: $(FOR_USE)
	$(BIN)/python -m pip install --quiet -c requirements.txt -e ".[backbones]"
	for paper in $(PAPERS); do \
		$(BIN)/hypnolab run $$paper --preset $(PRESET) --out "$(RUNS)/$$paper" $(OPTIONS) || exit; \
	done
	$(BIN)/hypnolab compare $(PAPERS:%="$(RUNS)/%") --out "$(RUNS)/comparison"

$(FOR_USE): requirements.txt pyproject.toml
	@$(PYTHON) .ci/prerequisites.py
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c requirements.txt -e .
	touch $@

$(INSTALLED): requirements.txt pyproject.toml
	@$(PYTHON) .ci/prerequisites.py --tests
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c requirements.txt -e ".[dev]"
	@for package in $(MAY_NEED_A_COMPILER); do \
		$(BIN)/python -m pip install --quiet -c requirements.txt $$package >.venv/$$package.log 2>&1 \
			|| echo "$$package could not be built (see .venv/$$package.log), so its tests will skip."; \
	done
	touch $(FOR_USE) $@
