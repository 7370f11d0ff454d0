"""Checkpoint files: a JSON header and raw arrays under one checksum. See docs/long-runs.md."""

import contextlib
import hashlib
import json
import os
import re
from typing import Any

import numpy as np

VERSION = 1
_MAGIC = b"dactor-pdes-checkpoint "
_NAME = re.compile(r"checkpoint-(\d{8,})\.pdes$")
_KEPT = 2
_DIGEST_BYTES = hashlib.sha256().digest_size


def write(folder: str, header: dict[str, Any], arrays: list[np.ndarray]) -> str:
    """The file gets its name once it is whole, and only then is an old one removed."""
    files, root = _locate(folder)
    forms = [[np.lib.format.dtype_to_descr(each.dtype), each.shape] for each in arrays]
    head = b"%s%d\n%s\n" % (_MAGIC, VERSION, json.dumps({**header, "arrays": forms}).encode())
    partial = f"{root}/checkpoint.part"
    try:
        files.makedirs(root, exist_ok=True)
        earlier = _list(files, root)
        path = f"{root}/checkpoint-{max(earlier, default=0) + 1:08d}.pdes"
        with files.open(partial, "wb") as file:
            digest = hashlib.sha256()
            for part in (head, *(each.tobytes() for each in arrays)):
                digest.update(part)
                file.write(part)
            file.write(digest.digest())
            if "file" in files.protocol:
                file.flush()
                os.fsync(file.fileno())
        files.mv(partial, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            files.rm_file(partial)
        raise OSError(
            f"Cannot write a checkpoint in {folder}: {error.strerror or error}. "
            "Earlier ones there are unharmed."
        ) from None
    for number in sorted(earlier)[: 1 - _KEPT]:
        with contextlib.suppress(OSError):
            files.rm_file(earlier[number])
    return path


def read(place: str) -> tuple[str, dict[str, Any], list[np.ndarray]]:
    """From a file, or the newest in a folder. Also gives its path."""
    files, path = _locate(place)
    advice = ""
    if not files.isfile(path):
        found = _list(files, path) if files.exists(path) else {}
        if not found:
            raise FileNotFoundError(f"There is no checkpoint in {place}.")
        *older, path = (found[number] for number in sorted(found))
        advice = f" To go on from the one before, resume {older[-1]}." if older else ""
    data = files.cat_file(path)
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
    return path, header, arrays


def holds_any(folder: str) -> bool:
    files, root = _locate(folder)
    return bool(files.isdir(root) and _list(files, root))


def require_own(folder: str, resumed: str | None) -> None:
    """New checkpoints push out old ones, which must therefore be this run's."""
    source = _locate(resumed)[1] if resumed else ""
    if holds_any(folder) and _locate(folder)[1] not in (source, source.rpartition("/")[0]):
        raise ValueError(
            f"{folder} has checkpoints of another run. Resume them, or choose another folder."
        )


def _locate(place: str) -> tuple[Any, str]:
    import fsspec

    try:
        files, path = fsspec.core.url_to_fs(place)
    except (ImportError, ValueError) as error:
        raise ValueError(f"Cannot reach {place}: {error}") from None
    return files, path.rstrip("/")


def _list(files: Any, root: str) -> dict[int, str]:
    files.invalidate_cache(root)
    paths = files.ls(root, detail=False) if files.exists(root) else []
    return {int(match[1]): path for path in paths if (match := _NAME.search(path))}
