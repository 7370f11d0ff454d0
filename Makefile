PYTHON ?= python3
BIN := .venv/bin
READY := .venv/ready

.PHONY: run kernels test test-windows lint types-elsewhere docs benchmark

run: $(READY)
	$(BIN)/dactor-pdes run airports --until 525600 --name airports

kernels: $(READY)
	$(BIN)/dactor-pdes compile

# Many tests wait for clocks and for other processes, so it takes three to keep two cores busy.
# OpenBLAS's idle threads would spin in each of the hundreds of processes that they start.
test: kernels
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

test-windows: $(READY)
	tests/windows/run

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

types-elsewhere: $(READY)
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin

docs: $(READY)
	$(BIN)/python -m zensical build --clean --strict

benchmark: $(READY)
	$(BIN)/python -m benchmarks.phold

$(READY): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
