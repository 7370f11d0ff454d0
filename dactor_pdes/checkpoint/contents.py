"""What a checkpoint holds, and how it becomes a header and arrays."""

import pickle
from typing import Any, NamedTuple

import numpy as np

from ..actors.fingerprint import Fingerprint
from ..actors.inspection import Command
from ..actors.records import RecordBatch
from ..actors.run_state import RunState
from ..model.blueprint import Blueprint
from ..model.interpreter.payloads import dumps
from ..paths import Location
from . import file_format, plain_values
from .identity import identify, require_same
from .parts import FileParts, Parts, StagedParts
from .snapshots import Snapshot

_KINDS = {"int": int, "float": float, "bool": bool, "str": str, None: None}


class Checkpoint(NamedTuple):
    """A snapshot, with all else that a run needs to resume."""

    snapshot: Snapshot
    seed: int
    commands: list[Command]
    records: list[RecordBatch]
    actors: dict[str, Any] | None  # how a new driver can find the processors, if they live
    maths: Fingerprint | None


def save(
    folder: Location, checkpoint: Checkpoint, staged: StagedParts, blueprint: Blueprint
) -> tuple[str, Parts]:
    """Write a checkpoint in a folder, and give its path and its parts."""
    snapshot, arrays = checkpoint.snapshot, list[np.ndarray]()

    def put(values: Any) -> int | dict[str, int]:
        """Gives where to find them."""
        if isinstance(values, np.ndarray):
            arrays.append(values)
            return len(arrays) - 1
        encoding, encoded = (
            ("json", plain_values.encode(values)) if blueprint.jit else ("pickle", dumps(values))
        )
        arrays.append(np.frombuffer(encoded, np.uint8))
        return {encoding: len(arrays) - 1}

    header = {
        "model": identify(blueprint),
        "seed": checkpoint.seed,
        "actors": checkpoint.actors,
        "maths": checkpoint.maths,
        "snapshot": snapshot._asdict(),
        "commands": put(
            [[*each[:3], list(each.values), each.issued] for each in checkpoint.commands]
        ),
        "records": [
            {
                "name": batch.name,
                "kinds": {name: kind and kind.__name__ for name, kind in batch.kinds.items()},
                "heads": put(batch.heads),
                "columns": {name: put(values) for name, values in batch.columns.items()},
            }
            for batch in checkpoint.records
        ],
    }
    return file_format.write(folder, header, arrays, staged)


def load(place: Location, blueprint: Blueprint) -> tuple[Checkpoint, Parts]:
    """Read a checkpoint of this model."""
    path, header, arrays, parts = file_format.read(place)
    require_same(header["model"], blueprint, path)

    def get(where: Any) -> Any:
        if isinstance(where, int):
            return arrays[where]
        if blueprint.jit:  # Whatever the file says, nothing is unpickled for a compiled model.
            return plain_values.decode(arrays[where["json"]].tobytes(), blueprint)
        return pickle.loads(arrays[where["pickle"]].tobytes())

    if parts is None:
        ids = [blueprint.ids_of(schema) for schema in range(len(blueprint.schemas))]
        parts = FileParts.of(RunState.from_header(header, get, ids))
    records = [
        RecordBatch(
            each["name"],
            None,
            {name: _KINDS[kind] for name, kind in each["kinds"].items()},
            get(each["heads"]),
            {name: get(where) for name, where in each["columns"].items()},
        )
        for each in header["records"]
    ]
    commands = [Command(*each)._replace(values=tuple(each[3])) for each in get(header["commands"])]
    # Version 1 does not say when the last event was.
    stored = {"last_event_time": 0.0} | header["snapshot"]
    snapshot = Snapshot(*(stored[name] for name in Snapshot._fields))
    known = header["actors"], header.get("maths")
    return Checkpoint(snapshot, header["seed"], commands, records, *known), parts
