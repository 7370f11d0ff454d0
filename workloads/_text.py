"""Reading text files as people's tools save them."""

import codecs
from pathlib import Path

_MAX_BYTES = 1 << 30
_WINDOWS_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def read_text(path: str | Path) -> str:
    """UTF-16, or UTF-8 in which any other byte is taken from the Windows code page."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{path} is larger than the limit of 1 GB.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data:
        raise ValueError(f"{path} is not a text file.")
    return data.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS_BYTES)
