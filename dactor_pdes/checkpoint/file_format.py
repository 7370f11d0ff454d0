"""Checkpoint files: a header and arrays under a checksum, then the parts. See docs/formats.md."""

import contextlib
import hashlib
import os
import re
import uuid
from typing import IO, Any, NamedTuple

import numpy as np

from ..actors import containers
from ..actors.capture import Part
from ..paths import Location
from .parts import CHUNK_BYTES, FileParts, StagedParts, new_spool, offsets_of

VERSION = 3
_MAGIC = b"dactor-pdes-checkpoint "
_NAME = re.compile(r"checkpoint-(\d{8,})\.pdes$")
_KEPT = 2
_START_BYTES = 80  # enough to hold the id that tells this file from any other


class Contents(NamedTuple):
    """A file that has passed its checksums."""

    path: str
    header: dict[str, Any]
    arrays: list[np.ndarray]
    parts: FileParts | None  # Version 1 has its state among the arrays.


def write(
    folder: Location, header: dict[str, Any], arrays: list[np.ndarray], staged: StagedParts
) -> tuple[str, FileParts]:
    """Add a file to the folder. It is named once whole, and only then is an old one removed."""
    header = {"id": uuid.uuid4().hex, **header, "parts": staged.parts}
    pieces = [b"%s%d\n" % (_MAGIC, VERSION), *containers.encode(header, arrays)]
    partial = folder / "checkpoint.part"
    try:
        folder.files.makedirs(folder.path, exist_ok=True)
        earlier = _list(folder)
        path = folder / f"checkpoint-{max(earlier, default=0) + 1:08d}.pdes"
        kept, offset = _fill(partial, pieces, staged)
        partial.rename(path)
    except OSError as error:
        partial.remove()
        staged.drop()
        raise OSError(
            f"Cannot write a checkpoint in {folder}: {error.strerror or error}. "
            "Earlier ones there are unharmed."
        ) from None
    for number in sorted(earlier)[: 1 - _KEPT]:
        earlier[number].remove()
    if kept:
        return path.absolute, FileParts(kept, 0, staged.parts, None)
    return path.absolute, FileParts(path.open("rb"), offset, staged.parts, path.path)


def _fill(path: Location, pieces: list[Any], staged: StagedParts) -> tuple[IO[bytes] | None, int]:
    """Gives a copy of the parts if the file is remote, and where they start in it."""
    digest = hashlib.sha256()
    with path.open("wb") as file:
        for piece in pieces:
            digest.update(piece)
            file.write(memoryview(piece))
        file.write(digest.digest())
        offset = file.tell()
        if not path.is_local:  # A recovery must not depend on the storage.
            copy = new_spool()
            for chunk in staged.all_chunks():
                file.write(chunk)
                copy.write(chunk)
            return copy, offset
    # It is closed meanwhile, since a network file system shows others only what was closed.
    left = staged.write_directly(path.path, (pieces[0] + pieces[1])[:_START_BYTES], offset)
    with path.open("r+b") as file:
        for rank in left:
            file.seek(offsets_of(staged.parts, offset)[rank])
            for chunk in staged.chunks(rank):
                file.write(chunk)
        file.flush()
        os.fsync(file.fileno())
    return None, offset


def read(place: Location) -> Contents:
    """Check and open a file, or the newest in a folder."""
    path, advice = place, ""
    if not place.is_file():
        if not (found := _list(place)):
            raise FileNotFoundError(f"There is no checkpoint in {place}.")
        *older, path = (found[number] for number in sorted(found))
        advice = f" To go on from the one before, resume {older[-1]}." if older else ""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(path.open("rb"))
        start = re.fullmatch(rb"%s(\d+)\n" % _MAGIC, file.readline(_START_BYTES))
        if start and int(start[1]) > VERSION:
            raise ValueError(
                f"{path} has format version {int(start[1])}, and this release reads up to version "
                f"{VERSION}. Upgrade dactor-pdes."
            )
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
            if start:
                contents = _check(path, file, start[0])
                if contents.parts and path.is_local:
                    stack.pop_all()
                return contents
    raise ValueError(f"{path} is damaged or cut short, or is not a checkpoint.{advice}")


def _check(path: Location, file: IO[bytes], first_line: bytes) -> Contents:
    line, size = file.readline(), path.files.size(path.path)
    digest = hashlib.sha256(first_line + line)

    def read_array(count: int) -> bytes:
        digest.update(data := file.read(max(0, min(count, size))))
        return data

    header, arrays = containers.decode(line, read_array)
    if file.read(digest.digest_size) != digest.digest():
        raise ValueError
    parts, offset = [Part(*each) for each in header.get("parts", ())], file.tell()
    copy = None if path.is_local else new_spool()
    for part in parts:
        digest = hashlib.sha256()
        for done in range(0, part.size, CHUNK_BYTES):
            digest.update(chunk := file.read(min(CHUNK_BYTES, part.size - done)))
            if copy:
                copy.write(chunk)
        if digest.hexdigest() != part.sha256:
            raise ValueError
    if file.read(1):
        raise ValueError
    stored = (copy, 0, parts, None) if copy else (file, offset, parts, path.path)
    return Contents(str(path), header, arrays, FileParts(*stored) if parts else None)


def require_own(folder: Location, resumed: Location | None) -> None:
    """Refuse a folder with another run's checkpoints, which new ones would push out."""
    source = resumed.path if resumed else ""
    if _list(folder) and folder.path not in (source, source.rpartition("/")[0]):
        raise ValueError(
            f"{folder} has checkpoints of another run. Resume them, or choose another folder."
        )


def _list(folder: Location) -> dict[int, Location]:
    return {int(match[1]): each for each in folder.children() if (match := _NAME.search(each.name))}
