# Each target does the set-up that it needs. ROUTE is auto, existing, source, wheel or debian: see docs/install.md.
VENV ?= .venv
ROUTE ?= auto
BIN = $(VENV)/bin
MPIEXEC ?= $(or $(wildcard $(BIN)/mpiexec),mpiexec)
LOWEST ?= .venv-lowest
DEMO = runs/demo
# For test-lowest: quick tests that between them use every library, by every method.
FAST_TESTS = tests/slicing tests/parallel/test_threads.py tests/cluster/test_portability.py \
	tests/problem/test_grid.py tests/store/test_files.py tests/release/test_stored_runs.py \
	tests/geometry/test_mesh_files.py tests/methods/simplex/test_spaces.py \
	tests/element/test_pencil.py tests/element/test_export.py tests/element/test_eigenfunctions.py \
	tests/separable/test_agreement.py tests/separable/test_eigenfunctions.py tests/separable/test_tensor.py \
	tests/postprocess/test_eigenfunctions.py tests/postprocess/test_figures.py tests/postprocess/test_gaps.py

# Let Open MPI 4 and 5 start more ranks than there are cores.
export OMPI_MCA_rmaps_base_oversubscribe = 1
export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe

.PHONY: help setup demo test test-mpi test-lowest lint format slurm-test clean

help: ## list the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "make %-11s %s\n", $$1, $$2}' Makefile

setup: ## install parsem with SLEPc and MPI in .venv
	@bash jobs/setup/setup.sh "$(VENV)" "$(ROUTE)"

demo: setup ## solve the L-shape on 2 ranks, print its gaps and draw them
	@$(MAKE) --no-print-directory run-demo

# A second make looks for the launcher after the set-up has made it.
.PHONY: run-demo
run-demo:
	$(MPIEXEC) -n 2 $(BIN)/parsem solve l-shape --potential "x^2 + y^2" --sigma 0 1 --count 1000 -o $(DEMO)
	$(BIN)/parsem-post gaps $(DEMO) --sigma 1
	$(BIN)/parsem-post plot gaps $(DEMO) -o $(DEMO)/gaps.png

test: setup ## run the tests, the MPI ones included; ARGS goes to pytest
	$(BIN)/python -m pytest -n 2 --dist worksteal $(ARGS)

test-mpi: setup ## run only the tests that start mpiexec
	$(BIN)/python -m pytest -m mpi $(ARGS)

test-lowest: ## run the fast tests on the oldest libraries that pyproject.toml allows, without MPI
	@bash jobs/setup/lowest.sh "$(LOWEST)"
	$(LOWEST)/bin/python -m pytest -n 2 --dist worksteal -m "not mpi" --disable-warnings $(or $(ARGS),$(FAST_TESTS))

lint: setup ## check style, types and the layers of the packages
	$(BIN)/python -m ruff check .
	$(BIN)/python -m mypy
	$(BIN)/lint-imports --no-cache

format: setup ## lay the code out
	$(BIN)/python -m ruff format .

slurm-test: setup ## run the SLURM scripts under a private one-node Slurm; needs root
	bash jobs/verify/one_node_slurm.sh $(BIN)/python -m jobs.verify.slurm_jobs $(ARGS)

clean: ## remove caches, build products and the demo's run
	rm -rf build dist *.egg-info .mypy_cache .pytest_cache .ruff_cache $(DEMO)
