"""The text of a file, whatever its compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dactor_pdes.paths import locate

_MAX_BYTES = 1 << 28
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_BINARY_FORMATS = {
    "a workbook or a zip archive": rb"PK\x03\x04",
    "an Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a Parquet file": rb"PAR1\x15",
    "an Arrow file": rb"ARROW1\0",
    "a NumPy array": rb"\x93NUMPY",
    "a pickle": rb"\x80[\x02-\x05]",
    "an R data file": rb"(RDX\d\n)?X\n\0",
    "an RTF document": rb"\{\\rtf",
}
# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_WINDOWS_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}
_PASTED_MARKUP = re.compile(r"^```\w* *$|\x1b\[[\d;]*m", re.MULTILINE)  # fences and colours


def read_text(path: str | Path) -> str:
    """Read a text file, giving it plain line ends and no byte order marks or code fences."""
    data = _unpack(_read_bytes(path), path)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of 256 MB.")
    for name, start in _BINARY_FORMATS.items():
        if re.match(start, data):
            raise ValueError(f"{path} is {name}, not a text file. Save its table as CSV.")
    text = _decode(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        line = line_at(text, text.index("\0"))
        raise ValueError(
            f"{path} is not a text file: line {line} has a NUL byte. Save it as UTF-8 text."
        )
    # Files that were joined have a byte order mark at the start of each part.
    text = text.replace("\ufeff", "")
    return _PASTED_MARKUP.sub("", text) if "```" in text or "\x1b" in text else text


def line_at(text: str, offset: int) -> int:
    """Give the number of the line that holds an offset, counting from 1."""
    return text.count("\n", 0, offset) + 1


def _read_bytes(path: str | Path) -> bytes:
    """Read up to one byte past the limit. No other function opens a file."""
    try:
        with locate("A file", path).open("rb") as file:
            return file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror or 'No such file'}.") from None


def _unpack(data: bytes, path: str | Path) -> bytes:
    for name, (start, unpacker) in _COMPRESSIONS.items():
        if re.match(start, data) and len(data) <= _MAX_BYTES:
            try:
                return bytes(unpacker(io.BytesIO(data)).read(_MAX_BYTES + 1))
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"{path} is a damaged {name} file: {error}.") from None
    return data


def _decode(data: bytes) -> str:
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding, "replace")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for encoding, high_bytes in ("utf-16-le", data[1:200:2]), ("utf-16-be", data[:200:2]):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return data.decode(encoding, "replace")
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_BYTES)
