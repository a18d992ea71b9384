PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --no-compile
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
QUICK := barrier/test_method.py barrier/test_factorisation.py problems protocol plugins/flow_reduction \
	adapters/linopy/test_reading_and_writing.py pipeline/test_solve_problem.py \
	pipeline/test_wrong_answers_and_repairs.py
MODELS ?= $(or $(ESM_EXT_MODELS),models)
STACKS := eur earth usa
# Modules are compiled on first use, which is sooner than pip compiling all of them.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test quick stacks lint docs notebooks bench

demo: .venv/.pypsa
	$(BIN)/esm-ext demo

test: .venv/.dev
	$(PYTEST)

quick: .venv/.dev
	ESM_EXT_EXAMPLES=15 $(PYTEST) $(QUICK:%=tests/%)

# Tests the wheel beside workflows' locked versions. STACKS= names others of tests/stacks/.
stacks: $(STACKS:%=stack-%)

stack-%: .venv/.dev
	.ci/stacks $*

bench: .venv/.dev
	$(BIN)/python -m benchmarks solve --models $(MODELS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: .venv/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Stores the notebooks' results, which the site shows.
notebooks: .venv/.dev
	$(BIN)/jupyter nbconvert --to notebook --inplace --execute \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

# One stamp for each extra, so that the demo does not wait for the test tools.
.venv/.%: pyproject.toml
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(INSTALL) --quiet --editable '.[$*]'
	touch $@
