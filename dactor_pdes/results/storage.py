"""Saved results: Parquet tables beside a versioned JSON manifest. See docs/results.md."""

import hashlib
import json
import math
import os
import pickle
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..model.payloads import dumps
from .plain import json_ready
from .tables import Table

FORMAT = "dactor-pdes-result"
VERSION = 1
MANIFEST = "manifest.json"
_SECTIONS = ("states", "records")


def writable_folder(directory: str | os.PathLike[str]) -> Path:
    """It is made if it is missing."""
    folder = Path(directory)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(f"Cannot save a result in {folder}: {error.strerror}.") from None
    return folder


def check_destination(directory: str | os.PathLike[str]) -> set[str]:
    """Make sure that a result can go there. Gives the files of the one that it would replace."""
    folder = writable_folder(directory)
    if not (folder / MANIFEST).exists():
        return set()
    try:
        manifest = _read_manifest(folder)
        return {entry["file"] for section in _SECTIONS for entry in manifest[section].values()}
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(
            f"{folder / MANIFEST} is not a result that this version can replace. "
            "Choose another folder."
        ) from None


def save(
    directory: str | os.PathLike[str],
    scalars: dict[str, Any],
    states: dict[str, Table],
    records: dict[str, Table],
    picture: dict[str, Any] | None,
) -> None:
    """Tables go to new names and the manifest is swapped last, so a failure loses nothing."""
    folder, replaced = Path(directory), check_destination(directory)
    manifest: dict[str, Any] = {"format": FORMAT, "version": VERSION, "result": json_ready(scalars)}
    manifest["picture"] = picture
    written: list[Path] = []
    try:
        for section, tables in zip(_SECTIONS, (states, records), strict=True):
            manifest[section] = {}
            for name, table in tables.items():
                written.append(_free_path(folder, f"{section}-{name}", ".parquet"))
                manifest[section][name] = _write_table(table, written[-1])
        written.append(_free_path(folder, MANIFEST, ".new"))
        written[-1].write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n")
        written[-1].replace(folder / MANIFEST)
    except BaseException:
        for path in written:
            path.unlink(missing_ok=True)
        raise
    for path in folder.glob("*.parquet"):
        if path.name in replaced and path not in written:
            path.unlink()


def read(
    directory: str | os.PathLike[str], allow_pickle: bool
) -> tuple[dict[str, Any], dict[str, Table], dict[str, Table]]:
    folder = Path(directory)
    manifest = _read_manifest(folder)
    try:
        states, records = (
            {
                name: _read_table(folder, entry, allow_pickle)
                for name, entry in manifest[part].items()
            }
            for part in _SECTIONS
        )
        scalars = dict(manifest["result"])
        scalars["_picture"] = manifest.get("picture")
        scalars["until"] = math.inf if scalars["until"] is None else scalars["until"]
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}.") from None
    return scalars, states, records


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"There is no saved result in {folder}: it has no {MANIFEST}.")
    try:
        manifest = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}.") from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError(f"{path} does not describe a dactor-pdes result.")
    if manifest.get("version") != VERSION:
        raise ValueError(
            f"{path} has format version {manifest.get('version')!r}, and this release reads up to "
            f"version {VERSION}. Upgrade dactor-pdes."
        )
    return manifest


def _free_path(folder: Path, stem: str, suffix: str) -> Path:
    stem = re.sub(r"[^\w.-]+", "_", stem)[:100]
    path, copy = folder / f"{stem}{suffix}", 1
    while os.path.lexists(path):
        copy += 1
        path = folder / f"{stem}.{copy}{suffix}"
    return path


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write_table(table: Table, path: Path) -> dict[str, Any]:
    arrays, columns = {}, {}
    for name, values in table.items():
        arrays[name], columns[name] = _encode(values)
    pq.write_table(pa.table(arrays), path)
    return {"file": path.name, "sha256": _checksum(path), "columns": columns}


def _read_table(folder: Path, entry: dict[str, Any], allow_pickle: bool) -> Table:
    path = folder / Path(entry["file"]).name
    if not path.is_file():
        raise FileNotFoundError(f"The saved result lacks its table {path}.")
    if _checksum(path) != entry["sha256"]:
        raise ValueError(f"{path} is damaged: it has changed since it was saved.")
    for name, column in entry["columns"].items():
        if column["encoding"] == "pickle" and not allow_pickle:
            raise ValueError(
                f"The column {name!r} of {path} holds pickled objects, which can run code as they "
                "are read. If you trust the file, pass allow_pickle=True."
            )
    stored = pq.read_table(path)
    return {name: _decode(stored[name], column) for name, column in entry["columns"].items()}


def _encode(values: Any) -> tuple[Any, dict[str, Any]]:
    if isinstance(values, np.ndarray):
        if values.ndim == 1:
            return pa.array(values), {"encoding": "plain"}
        offsets = np.arange(len(values) + 1) * math.prod(values.shape[1:])
        lists = pa.LargeListArray.from_arrays(offsets, values.ravel())
        return lists, {"encoding": "array", "shape": values.shape[1:]}
    try:
        if all(type(value) is str for value in values):
            return pa.array(values, pa.large_string()), {"encoding": "text"}
        if all(map(_survives_json, values)):
            return pa.array(map(json.dumps, values), pa.large_string()), {"encoding": "json"}
    except (ValueError, RecursionError):  # Half a surrogate pair, or a list that holds itself.
        pass
    return pa.array(map(dumps, values), pa.large_binary()), {"encoding": "pickle"}


def _decode(stored: Any, column: dict[str, Any]) -> Any:
    if column["encoding"] == "plain":
        return stored.to_numpy()
    if column["encoding"] == "array":
        flat = stored.combine_chunks().flatten().to_numpy(zero_copy_only=False)
        return flat.reshape(len(stored), *column["shape"])
    decoders: dict[str, Any] = {"text": str, "json": json.loads, "pickle": pickle.loads}
    return list(map(decoders[column["encoding"]], stored.to_pylist()))


def _survives_json(value: Any) -> bool:
    if type(value) is list:
        return all(map(_survives_json, value))
    if type(value) is dict:
        return all(type(key) is str and _survives_json(item) for key, item in value.items())
    return type(value) in (int, float, bool, str, type(None))
