# Each target makes the virtual environment that it needs. Choose the interpreter with PYTHON=...
# and pass options with ARGS=..., as in `make demo ARGS=--chip`.

CANDIDATES := python3 python3.13 python3.12 python3.11 python3.14 python
SUITABLE := import sys, ensurepip; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for name in $(CANDIDATES); do \
	$$name -c '$(SUITABLE)' 2>/dev/null && echo $$name && break; done)

# pip is told not to compile, as most modules are never imported. The rest are cached on first use.
unexport PYTHONDONTWRITEBYTECODE

# The lowest versions of NumPy and SciPy have wheels only up to Python 3.12.
OLD_ENOUGH := import sys, ensurepip; sys.exit(not (3, 11) <= sys.version_info[:2] <= (3, 12))
LOWEST_PYTHON ?= $(shell for name in $(CANDIDATES); do \
	$$name -c '$(OLD_ENOUGH)' 2>/dev/null && echo $$name && break; done)

# A quick slice that touches every library.
LOWEST_TESTS := tests/devices/test_clients.py tests/devices/test_spelling.py \
	tests/circuits/test_layering.py tests/layer_noise/test_calibration.py \
	tests/layer_noise/test_summary.py tests/models/test_placement.py tests/display \
	tests/runs/test_record.py tests/runs/test_results.py tests/runs/test_schedule.py \
	tests/analysis/rates/test_routes.py

.PHONY: demo test test-lowest lint benchmarks clean

demo: .venv-demo/ready
	.venv-demo/bin/cirq-sparse-noise demo $(ARGS)

test: .venv-test/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		.venv-test/bin/python -m pytest -n 2 --dist worksteal $(ARGS)

test-lowest: .venv-lowest/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 NUMBA_CACHE_DIR=.venv-lowest/numba \
		.venv-lowest/bin/python -m pytest -p no:cacheprovider $(LOWEST_TESTS) $(ARGS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

benchmarks: .venv-benchmarks/ready
	.venv-benchmarks/bin/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv-demo .venv-test .venv-benchmarks .venv-lowest build *.egg-info

.venv-test/ready: EXTRAS := [test]
.venv-benchmarks/ready: EXTRAS := [peer]

# Each lower bound in setup.cfg is installed exactly. The tests import the package from here.
.venv-lowest/ready: setup.cfg
	@test -n "$(LOWEST_PYTHON)" || { \
		echo "The lowest versions need Python 3.11 or 3.12: make LOWEST_PYTHON=/path/to/python3"; \
		exit 1; } >&2
	rm -f $@
	"$(LOWEST_PYTHON)" -m venv --clear $(@D)
	$(@D)/bin/python .ci/lowest.py >$(@D)/requirements.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --disable-pip-version-check \
		-r $(@D)/requirements.txt
	touch $@

# `ready` is written last, so an environment whose making was interrupted is made afresh.
.venv-%/ready: setup.cfg
	@"$(PYTHON)" -c '$(SUITABLE)' 2>/dev/null || { \
		echo "Python 3.11 or later is needed, with its venv module (python3-venv on Debian)."; \
		echo "Install it, or name it: make PYTHON=/path/to/python3 $(MAKECMDGOALS)"; \
		exit 1; } >&2
	rm -f $@
	"$(PYTHON)" -m venv --clear $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --disable-pip-version-check -e ".$(EXTRAS)"
	touch $@
