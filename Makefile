PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: run kernels test lint benchmark

run: $(READY)
	$(BIN)/dactor-pdes run airports --until 525600 --name airports

kernels: $(READY)
	$(BIN)/dactor-pdes compile

test: kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: $(READY)
	$(BIN)/python -m benchmarks.phold

$(READY): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
