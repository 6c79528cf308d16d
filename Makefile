PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Bytecode is compiled on first use instead, which saves minutes.
INSTALL := bash .ci/install $(VENV) --no-compile
# The tests start many processes, and each would compile its libraries anew if none were kept.
unexport PYTHONDONTWRITEBYTECODE
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

.PHONY: demo test test-quick test-long lint docs bench accuracy test-oldest install-check clean

demo: $(VENV)/.core
	$(BIN)/deepsthf demo

test: lint
	$(PYTEST)

test-quick: $(VENV)/.dev
	$(PYTEST) -m "not slow"

test-long: $(VENV)/.dev
	DEEPSTHF_ROUNDS=150 $(BIN)/pytest tests/test_user.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/html
	@echo "Open build/html/index.html"

bench: $(VENV)/.dev
	$(BIN)/python benchmarks/kernels.py
	$(BIN)/python benchmarks/scene.py
	$(BIN)/python benchmarks/notebook.py
	$(BIN)/python benchmarks/cluster.py
	$(BIN)/python benchmarks/release.py
	$(BIN)/python benchmarks/winter.py
	$(BIN)/python benchmarks/maps.py
	$(BIN)/python benchmarks/season.py cost

accuracy: $(VENV)/.dev
	$(BIN)/python benchmarks/accuracy.py
	$(BIN)/python benchmarks/sharpening.py
	$(BIN)/python benchmarks/simulator.py
	$(BIN)/python benchmarks/errors.py
	$(BIN)/python benchmarks/energy.py
	$(BIN)/python benchmarks/season.py truth images
	$(BIN)/python benchmarks/clouds.py
	$(BIN)/python benchmarks/sensors.py

test-oldest:
	PYTHON=$(PYTHON) bash .ci/test-oldest

install-check:
	PYTHON=$(PYTHON) bash .ci/install-check

clean:
	rm -rf $(VENV) .venv-oldest demo-output build dist

$(BIN)/python:
	@$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml constraints.txt | $(BIN)/python
	@$(INSTALL) --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.dev: pyproject.toml constraints.txt | $(BIN)/python
	@$(INSTALL) --constraint constraints.txt --editable ".[dev]"
	@touch $@ $(VENV)/.core

$(VENV)/.docs: pyproject.toml constraints.txt | $(BIN)/python
	@$(INSTALL) --constraint constraints.txt --editable ".[docs]"
	@touch $@ $(VENV)/.core
