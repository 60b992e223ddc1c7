"""Runs the command line as `python -m cirq_sparse_noise`."""

import sys

from cirq_sparse_noise.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
