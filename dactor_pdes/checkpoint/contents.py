"""What a checkpoint holds, and how it becomes a header and arrays."""

import itertools
import json
import pickle
from typing import Any, NamedTuple

import numpy as np

from ..actors.capture import RunState
from ..actors.inspection import Command
from ..actors.records import RecordBatch
from ..model.blueprint import Blueprint
from ..model.payloads import dumps
from ..paths import Location
from . import file_format
from .identity import identify, require_same
from .snapshots import Snapshot

_KINDS = {"int": int, "float": float, "bool": bool, None: None}
_SNAPSHOT_KEYS = ("time", "commands", "counts", "supersteps", "critical_events", "is_exact", "gone")


class Checkpoint(NamedTuple):
    """A snapshot, with all else that a run needs to resume."""

    snapshot: Snapshot
    seed: int
    commands: list[Command]
    records: list[RecordBatch]
    actors: dict[str, Any] | None  # how a new driver can find the processors, if they live


def save(folder: Location, checkpoint: Checkpoint, blueprint: Blueprint) -> str:
    """Write a checkpoint in a folder, and give its path."""
    snapshot, arrays = checkpoint.snapshot, list[np.ndarray]()

    def put(values: Any) -> int | dict[str, int]:
        """Gives where to find them."""
        if isinstance(values, np.ndarray):
            arrays.append(values)
            return len(arrays) - 1
        encoding, encoded = (
            ("json", json.dumps(values).encode()) if blueprint.jit else ("pickle", dumps(values))
        )
        arrays.append(np.frombuffer(encoded, np.uint8))
        return {encoding: len(arrays) - 1}

    header = {
        "model": identify(blueprint),
        "seed": checkpoint.seed,
        "actors": checkpoint.actors,
        "snapshot": {name: getattr(snapshot, name) for name in _SNAPSHOT_KEYS},
        "last_event_time": snapshot.last_event_time,
        "rows": list(map(put, snapshot.state.rows)),
        "events": put(snapshot.state.events),
        "blobs": {
            name: [
                put(np.array([(key, len(blob)) for key, blob in each.items()], np.int64)),
                put(np.frombuffer(b"".join(each.values()), np.uint8)),
            ]
            for name, each in snapshot.state.blobs.items()
        },
        "commands": put(list(map(tuple, checkpoint.commands))),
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
    return file_format.write(folder, header, arrays)


def load(place: Location, blueprint: Blueprint) -> Checkpoint:
    """Read a checkpoint of this model."""
    path, header, arrays = file_format.read(place)
    require_same(header["model"], blueprint, path)

    def get(where: Any) -> Any:
        if isinstance(where, int):
            return arrays[where]
        if blueprint.jit:  # Whatever the file says, nothing is unpickled for a compiled model.
            return json.loads(arrays[where["json"]].tobytes())
        return pickle.loads(arrays[where["pickle"]].tobytes())

    blobs = {}
    for name, (index, data) in header["blobs"].items():
        keys, sizes = get(index).reshape(-1, 2).T.tolist()
        spans = itertools.pairwise(itertools.accumulate(sizes, initial=0))
        blobs[name] = {k: get(data)[a:b].tobytes() for k, (a, b) in zip(keys, spans, strict=True)}
    state = RunState(list(map(get, header["rows"])), get(header["events"]), blobs)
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
    stored = {name: header["snapshot"][name] for name in _SNAPSHOT_KEYS}
    snapshot = Snapshot(state=state, last_event_time=header.get("last_event_time", 0.0), **stored)
    return Checkpoint(snapshot, header["seed"], commands, records, header["actors"])
