PYTHON ?= python3
NEWEST_PYTHON ?= $(PYTHON)
MIDDLE_JAX ?= 0.5.3
BIN := .venv/bin

.PHONY: demo quick test test-long test-slow test-xla test-manual test-oldest test-middle test-newest gpu-report benchmark papers docs tutorial thresholds

demo: .venv/with-base
	$(BIN)/scanner run experiments/beds.toml -o out/beds.h5 --overwrite
	$(BIN)/scanner plot out/beds.h5 --resolution 300 -o out/beds.png

# The tests start hundreds of processes, and none of them should have to compile the package's sources.
PYTEST := $(BIN)/python -m compileall -q scanner && $(BIN)/pytest -n 2 -ra
SHORT := -m "not (slow or xla or manual)"

quick: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(PYTEST) --dist loadfile $(SHORT) tests/unit tests/kernel

test: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) --dist loadfile $(SHORT)

# The next three in one run, so that no core waits for the end of each.
test-long: .venv/with-test
	$(PYTEST) --dist worksteal -m "slow or xla or manual"

test-slow: .venv/with-test
	$(PYTEST) -m slow

test-xla: .venv/with-test
	$(PYTEST) -m xla

test-manual: .venv/with-test
	$(PYTEST) -m manual

# Each gets an environment of its own, with the package installed as a user would install it.
test-oldest test-middle test-newest: RESOLUTION = highest
test-oldest test-middle test-newest: INTERPRETER = $(PYTHON)
test-oldest: RESOLUTION = lowest-direct
test-middle: PINS = jax==$(MIDDLE_JAX) jaxlib==$(MIDDLE_JAX)
test-newest: INTERPRETER = $(NEWEST_PYTHON)
test-oldest test-middle test-newest: test-%: .venv/with-test
	$(BIN)/uv venv --quiet --clear --python $(INTERPRETER) .venv/$*
	$(BIN)/uv pip install --quiet --python .venv/$* --resolution $(RESOLUTION) --only-binary :all: \
		--requirements pyproject.toml --extra sbml $(PINS)
	$(BIN)/uv pip install --quiet --python .venv/$* --reinstall-package regime-scanner . "pytest>=9"
	SCANNER_CACHE=.venv/$*/kernels .venv/$*/bin/pytest -ra --import-mode importlib --noconftest \
		tests/system/test_installation.py

docs: .venv/with-docs
	PATH="$(abspath $(BIN)):$$PATH" mkdocs build --strict --config-file docs/site/mkdocs.yml

tutorial: .venv/with-docs
	$(BIN)/python docs/site/hooks.py

thresholds: .venv/with-base
	$(BIN)/python docs/site/thresholds.py

# CUDA's compiler stays in a folder of its own, so that no other target starts it.
gpu-report: .venv/cuda
	JAX_PLATFORMS=cpu PYTHONPATH=$< \
		$(BIN)/python -m experiments.gpu_report $(if $(HLO),--hlo "$(HLO)")

.venv/cuda: .venv/with-base
	rm -rf $@ $@.new
	version=$$($(BIN)/python -c "import jaxlib.version as v; print(v.__version__)") && \
	$(BIN)/pip install --quiet --prefer-binary --no-deps --target $@.new \
		jax-cuda12-plugin==$$version jax-cuda12-pjrt==$$version nvidia-cuda-nvcc-cu12
	mv $@.new $@

benchmark: .venv/with-benchmark
	$(BIN)/python -m experiments.benchmark

papers: .venv/with-base
	$(BIN)/python -m experiments.papers $(if $(DOCS),--docs)

# Each stamp stands for the package, installed with the extra of that name.
.venv/with-%: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --prefer-binary --editable ".$(if $(filter base,$*),,[$*])"
	touch $@
