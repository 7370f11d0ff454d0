"""The text of a file, whatever its compression, encoding and line ends."""

import io
import re

from fsspec.compression import compr

from dactor_pdes.paths import locate
from dactor_pdes.text_files import decode_text

_MAX_BYTES = 1 << 28
_COMPRESSIONS = {"gzip": rb"\x1f\x8b", "bz2": rb"BZh\d1AY", "xz": rb"\xfd7zXZ"}
_NOT_TEXT = {
    "a workbook or a zip archive": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "a Parquet file": rb"PAR1\x15",
    "a NumPy array": rb"\x93NUMPY",
    "an Arrow file, a pickle or an R data file": rb"ARROW1\0|\x80[\x02-\x05]|(RDX\d\n)?X\n\0",
    "an RTF document": rb"\{\\rtf",
}
_PASTED_MARKUP = re.compile(r"^```\w* *$|\x1b\[[\d;]*m", re.MULTILINE)  # fences and colours


def read_text(path: str) -> str:
    """Read a text file, giving it plain line ends and no code fences."""
    try:
        with locate("A file", path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror or 'No such file'}.") from None
    for name, start in _COMPRESSIONS.items():
        if re.match(start, data) and len(data) <= _MAX_BYTES:
            try:
                data = compr[name](io.BytesIO(data), mode="rb").read(_MAX_BYTES + 1)
            except Exception as error:  # Each codec has errors of its own.
                raise ValueError(f"{path} is a damaged {name} file: {error}.") from None
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of 256 MB.")
    if kind := next((name for name, start in _NOT_TEXT.items() if re.match(start, data)), None):
        raise ValueError(f"{path} is {kind}, not a text file. Save its table as CSV.")
    text = decode_text(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if "\0" in text:
        raise error_at(text.index("\0"), text, path, "a NUL byte. Save the file as UTF-8 text.")
    return _PASTED_MARKUP.sub("", text) if "```" in text or "\x1b" in text else text


def error_at(offset: int, text: str, path: str, cause: str) -> ValueError:
    """Make an error that names the line with this offset in the text."""
    return ValueError(f"{path}, line {text.count(chr(10), 0, offset) + 1}: {cause}")
