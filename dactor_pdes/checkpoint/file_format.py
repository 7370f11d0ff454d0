"""Checkpoint files: a JSON header and raw arrays under one checksum. See docs/long-runs.md."""

import hashlib
import json
import os
import re
from typing import Any

import numpy as np

from ..paths import Location

VERSION = 1
_MAGIC = b"dactor-pdes-checkpoint "
_NAME = re.compile(r"checkpoint-(\d{8,})\.pdes$")
_KEPT = 2
_DIGEST_BYTES = hashlib.sha256().digest_size


def write(folder: Location, header: dict[str, Any], arrays: list[np.ndarray]) -> str:
    """Add a file to the folder. It is named once whole, and only then is an old one removed."""
    forms = [[np.lib.format.dtype_to_descr(each.dtype), each.shape] for each in arrays]
    head = b"%s%d\n%s\n" % (_MAGIC, VERSION, json.dumps({**header, "arrays": forms}).encode())
    partial = folder / "checkpoint.part"
    try:
        folder.files.makedirs(folder.path, exist_ok=True)
        earlier = _list(folder)
        path = folder / f"checkpoint-{max(earlier, default=0) + 1:08d}.pdes"
        with partial.open("wb") as file:
            digest = hashlib.sha256()
            for part in (head, *(each.tobytes() for each in arrays)):
                digest.update(part)
                file.write(part)
            file.write(digest.digest())
            if folder.is_local:
                file.flush()
                os.fsync(file.fileno())
        partial.rename(path)
    except OSError as error:
        partial.remove()
        raise OSError(
            f"Cannot write a checkpoint in {folder}: {error.strerror or error}. "
            "Earlier ones there are unharmed."
        ) from None
    for number in sorted(earlier)[: 1 - _KEPT]:
        earlier[number].remove()
    return path.absolute


def read(place: Location) -> tuple[str, dict[str, Any], list[np.ndarray]]:
    """The path, header and arrays of a file, or of the newest in a folder."""
    path, advice = place, ""
    if not place.is_file():
        if not (found := _list(place)):
            raise FileNotFoundError(f"There is no checkpoint in {place}.")
        *older, path = (found[number] for number in sorted(found))
        advice = f" To go on from the one before, resume {older[-1]}." if older else ""
    data = path.read_bytes()
    start = re.match(rb"%s(\d+)\n(.*)\n" % _MAGIC, data)
    if start and int(start[1]) > VERSION:
        raise ValueError(
            f"{path} has format version {int(start[1])}, and this release reads up to version "
            f"{VERSION}. Upgrade dactor-pdes."
        )
    if (
        not start
        or hashlib.sha256(memoryview(data)[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]
    ):
        raise ValueError(f"{path} is damaged or cut short, or is not a checkpoint.{advice}")
    header, offset, arrays = json.loads(start[2]), start.end(), []
    for description, shape in header.pop("arrays"):
        dtype = np.lib.format.descr_to_dtype(description)
        arrays.append(np.frombuffer(data, dtype, int(np.prod(shape)), offset).reshape(shape))
        offset += arrays[-1].nbytes
    return str(path), header, arrays


def require_own(folder: Location, resumed: Location | None) -> None:
    """Refuse a folder with another run's checkpoints, which new ones would push out."""
    source = resumed.path if resumed else ""
    if _list(folder) and folder.path not in (source, source.rpartition("/")[0]):
        raise ValueError(
            f"{folder} has checkpoints of another run. Resume them, or choose another folder."
        )


def _list(folder: Location) -> dict[int, Location]:
    return {int(match[1]): each for each in folder.children() if (match := _NAME.search(each.name))}
