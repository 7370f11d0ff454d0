"""Saved results: Parquet tables beside a versioned JSON manifest. See docs/results.md."""

import hashlib
import json
import math
import pickle
import re
from pathlib import PurePath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..paths import Location, saving
from ..state.payloads import dumps
from .json_values import json_ready
from .tables import Categories, Table

FORMAT = "dactor-pdes-result"
VERSION = 1
MANIFEST = "manifest.json"
_SECTIONS = ("states", "records", "series")  # An earlier result may lack the last.


def check_destination(folder: Location) -> set[str]:
    """Make sure that a result can go there. Gives the files that it would replace."""
    folder.prepare_output()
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
    folder: Location,
    scalars: dict[str, Any],
    sections: tuple[dict[str, Table], ...],
    notes: dict[str, Any],
) -> None:
    """Write tables under new names and then the manifest, so that a failure loses nothing."""
    replaced = check_destination(folder)
    manifest = {"format": FORMAT, "version": VERSION, "result": json_ready(scalars), **notes}
    written: list[Location] = []
    try:
        for section, tables in zip(_SECTIONS, sections, strict=True):
            manifest[section] = {}
            for name, table in tables.items():
                written.append(_free_path(folder, f"{section}-{name}", ".parquet"))
                manifest[section][name] = _write_table(table, written[-1])
        written.append(_free_path(folder, MANIFEST, ".new"))
        written[-1].write_bytes(json.dumps(manifest, indent=2, allow_nan=False).encode() + b"\n")
        with saving(folder / MANIFEST):
            written[-1].rename(folder / MANIFEST)
    except BaseException:
        for path in written:
            path.remove()
        raise
    for path in folder.children():
        if path.name.endswith(".parquet") and path.name in replaced and path not in written:
            path.remove()


def read(folder: Location, allow_pickle: bool) -> tuple[dict[str, Any], list[dict[str, Table]]]:
    """A saved result's figures; and its states, records and series."""
    manifest = _read_manifest(folder)
    try:
        sections = [
            {
                name: _read_table(folder, entry, allow_pickle)
                for name, entry in manifest[part].items()
            }
            for part in _SECTIONS
        ]
        scalars = dict(manifest["result"])
        scalars["_picture"] = manifest.get("picture")
        scalars["_streamed_to"] = manifest.get("streamed_to")
        scalars["until"] = math.inf if scalars["until"] is None else scalars["until"]
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{folder / MANIFEST} is damaged: {error!r}.") from None
    return scalars, sections


def _read_manifest(folder: Location) -> dict[str, Any]:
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
    return {"series": {}, **manifest}


def _free_path(folder: Location, stem: str, suffix: str) -> Location:
    stem = re.sub(r"[^\w.-]+", "_", stem)[:100]
    path, copy = folder / f"{stem}{suffix}", 1
    while path.exists():
        copy += 1
        path = folder / f"{stem}.{copy}{suffix}"
    return path


def _checksum(path: Location) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()  # type: ignore[call-overload]


def _write_table(table: Table, path: Location) -> dict[str, Any]:
    arrays, columns = {}, {}
    for name, values in table.items():
        arrays[name], columns[name] = encode_column(values)
        if isinstance(values, Categories):
            columns[name]["is_categorical"] = True
    with saving(path), path.open("wb") as file:
        pq.write_table(pa.table(arrays), file)
    return {"file": path.name, "sha256": _checksum(path), "columns": columns}


def _read_table(folder: Location, entry: dict[str, Any], allow_pickle: bool) -> Table:
    path = folder / PurePath(entry["file"]).name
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
    with path.open("rb") as file:
        stored = pq.ParquetFile(file).read()
    return {name: decode_column(stored[name], column) for name, column in entry["columns"].items()}


def encode_column(values: Any) -> tuple[Any, dict[str, Any]]:
    """An Arrow array, and what `decode_column` needs to know of it."""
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


def decode_column(stored: Any, column: dict[str, Any]) -> Any:
    """The opposite of `encode_column`."""
    if column["encoding"] == "plain":
        return stored.to_numpy()
    if column["encoding"] == "array":
        flat = stored.combine_chunks().flatten().to_numpy(zero_copy_only=False)
        return flat.reshape(len(stored), *column["shape"])
    decoders: dict[str, Any] = {"text": str, "json": json.loads, "pickle": pickle.loads}
    values = map(decoders[column["encoding"]], stored.to_pylist())
    return Categories(values) if column.get("is_categorical") else list(values)


def _survives_json(value: Any) -> bool:
    if type(value) is list:
        return all(map(_survives_json, value))
    if type(value) is dict:
        return all(type(key) is str and _survives_json(item) for key, item in value.items())
    return type(value) in (int, float, bool, str, type(None))
