PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow test-xla test-manual test-oldest test-newest gpu-report benchmark papers docs tutorial thresholds

demo: .venv/with-base
	$(BIN)/scanner run experiments/beds.toml -o out/beds.h5 --overwrite
	$(BIN)/scanner plot out/beds.h5 --resolution 300 -o out/beds.png

test: .venv/with-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2 --dist loadfile -ra -m "not (slow or xla or manual)"

test-slow: .venv/with-test
	$(BIN)/pytest -n 2 -ra -m slow

test-xla: .venv/with-test
	$(BIN)/pytest -n 2 -ra -m xla

test-manual: .venv/with-test
	$(BIN)/pytest -n 2 -ra -m manual

# Each gets an environment of its own, with the package installed as a user would install it.
test-oldest: RESOLUTION := lowest-direct
test-newest: RESOLUTION := highest
test-oldest test-newest: test-%: .venv/with-test
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) .venv/$*
	$(BIN)/uv pip install --quiet --python .venv/$* --resolution $(RESOLUTION) --only-binary :all: \
		--requirements pyproject.toml --extra sbml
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
