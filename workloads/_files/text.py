"""Reading text files as people's tools save them."""

import codecs
import gzip
import zlib
from pathlib import Path

_MAX_BYTES = 1 << 28
_GZIP = b"\x1f\x8b"
_WINDOWS_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: str | Path) -> str:
    """UTF-16, or UTF-8 in which any other byte is from the Windows code page; perhaps gzipped."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            is_packed = file.peek(2)[:2] == _GZIP
            data = (gzip.GzipFile(fileobj=file) if is_packed else file).read(_MAX_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise ValueError(f"{path} is a damaged gzip file: {error}.") from None
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of 256 MB.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace").lstrip("\ufeff")
    if b"\0" in data:
        raise ValueError(f"{path} is not a text file.")
    return data.decode("utf-8", "surrogateescape").translate(_WINDOWS_BYTES).lstrip("\ufeff")
