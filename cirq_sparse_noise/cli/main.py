"""The `cirq-sparse-noise` command: its subcommands, and how it shows warnings and mistakes."""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence

from cirq_sparse_noise import __version__
from cirq_sparse_noise.cli import compare, decode, demo, export, figure1, patterns, report, simulate

_NAME = "cirq-sparse-noise"

# As a shell reports a process that Ctrl-C ended, and one whose reader went away.
_INTERRUPTED, _BROKEN_PIPE = 130, 141

_EXAMPLES = f"""\
examples:
  {_NAME} demo
  {_NAME} simulate model.csv -o run
  {_NAME} decode run -o estimate.json
  {_NAME} report estimate.json -o report.html

Run '{_NAME} COMMAND --help' for a command's options."""


def main(argv: Sequence[str] | None = None) -> int:
    """Runs a command line, by default the process's own, and returns its exit status."""
    parser = _parser()
    args = parser.parse_args(argv)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return 2
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _plain_warnings():
            args.run(args)
            sys.stdout.flush()
    except BrokenPipeError:
        # Otherwise Python fails again, and says so, when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _BROKEN_PIPE
    except KeyboardInterrupt:
        print(f"{_NAME}: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except (ValueError, OSError, MemoryError) as error:
        print(f"{_NAME}: error: {_message(error)}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog=_NAME,
        description="Learn which Pauli errors a quantum device makes, of any weight.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"{_NAME} {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in (demo, simulate, decode, report, compare, export, patterns, figure1):
        command.add_parser(subparsers)
    return parser


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Prints each distinct warning once, without its source line, after the command's output."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            yield
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"Warning: {message}", file=sys.stderr)


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer shots or qubits."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    # The shots that a note on `dataset` offers are out of a shell's reach, but they are saved too.
    notes = (note for note in getattr(error, "__notes__", ()) if "`dataset`" not in note)
    return " ".join([str(error), *notes])
