# Each target makes the virtual environment that it needs. Choose the interpreter with PYTHON=...
# and pass options with ARGS=..., as in `make demo ARGS=--chip`.

CANDIDATES := python3 python3.13 python3.12 python3.11 python3.14 python
SUITABLE := import sys, ensurepip; sys.exit(sys.version_info < (3, 11))
PYTHON ?= $(shell for name in $(CANDIDATES); do \
	$$name -c '$(SUITABLE)' 2>/dev/null && echo $$name && break; done)

# pip is told not to compile, as most modules are never imported. The rest are cached on first use.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint benchmarks clean

demo: .venv-demo/ready
	.venv-demo/bin/cirq-sparse-noise demo $(ARGS)

test: .venv-test/ready
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
		.venv-test/bin/python -m pytest -n 2 --dist worksteal $(ARGS)

lint: .venv-test/ready
	.venv-test/bin/ruff check .
	.venv-test/bin/ruff format --check .
	.venv-test/bin/mypy
	.venv-test/bin/lint-imports

benchmarks: .venv-benchmarks/ready
	.venv-benchmarks/bin/python -m benchmarks $(ARGS)

clean:
	rm -rf .venv-demo .venv-test .venv-benchmarks build *.egg-info

.venv-test/ready: EXTRAS := [test]
.venv-benchmarks/ready: EXTRAS := [peer]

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
