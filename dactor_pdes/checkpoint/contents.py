"""What a checkpoint holds, and how it becomes a header and arrays."""

import pickle
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..actors.commands import Command
from ..actors.libm_checksum import Checksums
from ..actors.records import RecordBatch
from ..actors.run_state import RunState
from ..actors.series.recorder import SampleSchedule
from ..output.record_collector import Streamed
from ..output.series import Series
from ..paths import Location
from ..state.blueprint import Blueprint
from ..state.payloads import dumps
from . import file_format, plain_values, rounding
from .identity import find_differences, identify, may_be_rounding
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
    maths: Checksums | None
    streamed: Streamed | None  # where the other records have gone
    inputs: dict[str, list[int]]  # the checksums of what Dask has read
    series: Series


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
        "floats": {name: put(each) for name, each in rounding.floats_of(blueprint).items()},
        "streamed": checkpoint.streamed,
        "inputs": checkpoint.inputs,
        "sample_times": checkpoint.series.schedule,
        "series": {
            name: {column: put(values) for column, values in table.items()}
            for name, table in checkpoint.series.to_tables().items()
        },
        "seed": checkpoint.seed,
        "actors": checkpoint.actors,
        "maths": checkpoint.maths,
        "snapshot": snapshot._asdict(),
        "commands": put(
            [[*each[:3], list(each.values), *each[4:]] for each in checkpoint.commands]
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


def load(
    place: Location, blueprint: Blueprint, may_be_inexact: bool
) -> tuple[Checkpoint, Parts, Blueprint]:
    """Read a checkpoint of this model. Gives the model too, with the floats that it began with."""
    path, header, arrays, parts = file_format.read(place)
    if "floats" in header:
        floats = {name: arrays[where] for name, where in header["floats"].items()}
    else:
        floats = rounding.floats_in_traits(header["model"])
    blueprint = rounding.with_floats(blueprint, floats)
    is_same = _check_model(header, blueprint, path, may_be_inexact)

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
    snapshot = snapshot._replace(is_exact=snapshot.is_exact and is_same)
    known = header["actors"], header.get("maths"), Streamed.from_json(header.get("streamed"))
    tables = {
        name: {column: arrays[where] for column, where in table.items()}
        for name, table in header.get("series", {}).items()
    }
    times = header.get("sample_times")
    later = header.get("inputs", {}), Series.from_tables(tables, times and SampleSchedule(*times))
    return Checkpoint(snapshot, header["seed"], commands, records, *known, *later), parts, blueprint


def _check_model(
    header: dict[str, Any], blueprint: Blueprint, path: str, may_be_inexact: bool
) -> bool:
    """Refuse another model. False for one that may differ by rounding, if that is allowed."""
    differences = find_differences(header["model"], blueprint)
    for name, words in differences.items():
        if "floats" in header or not may_be_rounding(name, header["model"]):
            raise ValueError(f"{path} is of another model. They differ in {words}.")
    names = " and ".join(differences)
    if differences and not may_be_inexact:
        raise ValueError(
            f"{path} is of another model. They differ in {names}. It is from an earlier release, "
            "and cannot tell by how much. If only the CPU has changed, which can round a last bit "
            "the other way, give resume_inexact=True or --resume-inexact."
        )
    if differences:
        warnings.warn(
            f"{path} differs from the model in {names}. The run goes on with the model's, and its "
            "result will not be exact.",
            RuntimeWarning,
            stacklevel=2,
        )
    return not differences
