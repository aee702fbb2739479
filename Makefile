PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-xla benchmark papers

demo: .venv/with-base
	$(BIN)/scanner run experiments/beds.toml -o out/beds.h5 --overwrite
	$(BIN)/scanner plot out/beds.h5 -o out/beds.png

test: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile -ra -m "not xla"

test-xla: .venv/with-test
	$(BIN)/pytest -n 2 -ra -m xla

benchmark: .venv/with-benchmark
	$(BIN)/python -m experiments.benchmark

papers: .venv/with-base
	$(BIN)/python -m experiments.papers

# Each stamp stands for the package, installed with the extra of that name.
.venv/with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --prefer-binary --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
