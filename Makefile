PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo test lint bench

# s3fs holds botocore back. Unless it is told, pip tries every newer boto3 in turn before it finds the one that fits.
$(INSTALLED): pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet s3fs
	$(BIN)/python -m pip install --quiet "boto3<=$$($(BIN)/python -c 'import botocore; print(botocore.__version__)')"
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q solver pipeline
	touch $@

demo: $(INSTALLED)
	$(BIN)/metasweep run examples/solar_cell.toml -o solar_cell.zarr
	$(BIN)/python examples/solar_cell_report.py solar_cell.zarr

test: $(INSTALLED)
	$(BIN)/python -m pytest -n 2

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(INSTALLED)
	$(BIN)/python benchmarks/against_peers.py
	$(BIN)/python benchmarks/against_fourier.py
