"""From a file's bytes to clean text: the one place that knows about encodings."""

import codecs
import json
import re
from pathlib import Path
from typing import Any, BinaryIO

from l96run.runtime.errors import InputError, SystemFailure, printable

# UTF-32 first, since its mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060]")
_CODE_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # Comes along when text is pasted from a web page.
_BINARY_SIGNATURES = {
    b"\x89HDF": "an HDF5 file",
    b"PK\x03\x04": "a spreadsheet or zip file",
    b"\x1f\x8b": "gzipped",
}
_FORMULA_STARTS = ("=", "+", "-", "@")
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
UNDECODED = "\ufffd"
"""Stands for a byte of an unknown code page. It is harmless in a comment, and no guess is made elsewhere."""


def open_input(path: Path) -> BinaryIO:
    try:
        return open(path, "rb")
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{path}: is a folder; name a file") from None
    except OSError as error:
        raise SystemFailure(f"{path}: cannot be read: {error.strerror}") from None


def read_limited(stream: BinaryIO, name: str, limit: int, alternative: str) -> bytes:
    content = bytearray()
    while len(content) <= limit and (chunk := stream.read(2**20)):
        content += chunk
    if len(content) > limit:
        raise InputError(f"{name}: is larger than the limit of {limit // 2**20} MB; {alternative}")
    return bytes(content)


def decode(content: bytes, name: str) -> str:
    """Text with \\n line ends, and with look-alike characters made plain."""
    for signature, kind in _BINARY_SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{name}: is {kind}, but plain text is needed here")
    text = content.decode(_encoding(content), errors="replace").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(
            f"{name}: is neither text nor of a known binary format; save it as UTF-8 text or, if it is data, as .npy"
        )
    text = re.sub("\r*\n|\r", "\n", text) if "\r" in text else text
    text = _CODE_FENCE.sub("", text) if "```" in text else text
    return made_plain(text)


def made_plain(text: str) -> str:
    """The text with Unicode's spaces and minus sign replaced by ASCII's, and invisible characters removed."""
    if text.isascii():
        return text
    return _INVISIBLE.sub("", _ODD_SPACES.sub(" ", text)).replace("\u2212", "-")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def csv_cell(value: Any) -> Any:
    """The value for a CSV cell, escaped if a spreadsheet would take it for a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, dict):
        return json.dumps(value)
    if isinstance(value, str):
        return "'" * value.lstrip().startswith(_FORMULA_STARTS) + printable(value)
    return value
