"""Reading a text file of bounded size, in whichever encoding it marks."""

from __future__ import annotations

import codecs
import os

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
}


def read_text(path: str | os.PathLike[str], *, max_bytes: int) -> str:
    """The text of a file.

    Bytes of a legacy code page cannot be decoded without a guess, so they become U+FFFD.
    They do no harm in a title, and a caller that needs such a cell can say what is wrong.

    Raises:
        ValueError: The file is empty, too large or not text.
        OSError: It cannot be read.
    """
    with open(os.fspath(path), "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if too_large else file.read(max_bytes + 1)
    if too_large or len(data) > max_bytes:
        raise ValueError(
            f"{path} is too large: the limit is {max_bytes / 2**20:g} MiB. "
            "Check that it is the right file."
        )
    for signature, remedy in _BINARY_SIGNATURES.items():
        if data.startswith(signature):
            raise ValueError(f"{path} is {remedy}.")
    # Ctrl-Z is the end-of-file mark of DOS.
    text = data.decode(_encoding(data), errors="replace").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise ValueError(f"{path} is not a text file: it holds null bytes.")
    if not text or text.isspace():
        raise ValueError(f"{path} is empty.")
    return text


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the null halves of its first two characters.
    nulls = [byte == 0 for byte in data[:4]]
    if nulls == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if nulls == [True, False, True, False] else "utf-8"
