"""The options that several commands share, and their checks."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from cirq_sparse_noise.layer_noise.findings import FORMS

SOURCE_HELP = "the folder of a saved run, or an estimate's .json file"


def whole_number(text: str) -> int:
    """A count such as 1000000, 1_000_000 or 1e6."""
    try:
        number = int(text) if text.isdecimal() else float(text)
    except ValueError:
        number = -1
    if not 0 <= number < 2**64 or number != int(number):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, like 5000 or 1e6")
    return int(number)


def whole_numbers(text: str) -> list[int]:
    """Counts with commas between."""
    try:
        return [whole_number(part) for part in text.replace(",", " ").split()]
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(f"{text!r} is not whole numbers, like 1,5,10") from None


def path(text: str) -> Path:
    """The path of a file or folder."""
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def add_form(parser: argparse.ArgumentParser, purpose: str = "how to decode a run") -> None:
    """Adds --form, which is None unless it is given."""
    parser.add_argument(
        "--form",
        choices=FORMS,
        help=f"{purpose}: as exclusive probabilities (channel, a run's default) or as independent "
        "errors (lindblad, for a large chip)",
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    """Adds --json."""
    parser.add_argument("--json", action="store_true", help="print JSON instead of text")


def check_output(output: Path, suffixes: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Refuses, before any long work, a file that cannot or must not be written."""
    if output.is_dir():
        raise ValueError(f"{output} is a folder. Name a file, such as {output}/out{suffixes[0]}.")
    if output.suffix.lower() not in suffixes:
        raise ValueError(f"Cannot write {output}. End its name in {' or '.join(suffixes)}.")
    if not output.parent.is_dir():
        raise ValueError(f"The folder {output.parent} does not exist. Create it first.")
    if not os.access(output if output.exists() else output.parent, os.W_OK):
        raise ValueError(f"Cannot write {output}: permission is denied. Choose another place.")
    own = [file for source in inputs for file in (source, source / "manifest.json")]
    if output.exists() and any(file.exists() and output.samefile(file) for file in own):
        raise ValueError(f"{output} is this command's input. Write to another file.")
