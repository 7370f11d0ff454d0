"""The LPs' states as Parquet parts, which each processor writes for its own LPs."""

import json

from ..actors import inspection
from ..actors.driver import Driver
from ..actors.processor import Processor
from ..execution.program import COUNT
from ..paths import Location, saving
from ..state.blueprint import Blueprint
from .staging import Staging, make_folder, remove_tree, write_part
from .tables import Table, join_pieces, record_columns, table_names

VERSION = 1
_NOTES = b"dactor-pdes-states"  # in a part's metadata


def check_destination(folder: Location, blueprint: Blueprint) -> None:
    """Find out before the run whether its states can go there."""
    folder.prepare_output()
    for name in table_names(blueprint):
        if (folder / name).is_file() or (folder / name).children():
            raise ValueError(f"{folder / name} is in the way. Give states another folder.")


def write_states(driver: Driver, folder: Location, blueprint: Blueprint, end: float) -> None:
    """At a consistent point. Either every class gets its folder, or none does."""
    check_destination(folder, blueprint)
    staging, names, begun = Staging(folder), table_names(blueprint), list[str]()
    try:
        for name in names:
            make_folder(staging.folder / name)
        pieces = driver.ask_all(inspection.list_pieces)
        for number in range(max(map(len, pieces))):
            files = {
                rank: f"{names[own[number][0]]}/part-{rank:04}-{number:06}.parquet"
                for rank, own in enumerate(pieces)
                if number < len(own)
            }
            place = staging.folder.absolute
            calls = {
                rank: (place, file, end, *pieces[rank][number]) for rank, file in files.items()
            }
            for file, data in zip(files.values(), driver.ask(_write, calls), strict=True):
                staging.accept(file, data)
        for name in names:
            begun.append(name)
            _move(staging.folder / name, folder / name)
        begun = []
    finally:
        for name in begun:
            remove_tree(folder / name)
        staging.close()


def read_states(folder: Location, blueprint: Blueprint) -> list[list[Table]]:
    """By schema, the pieces that `write_states` has just written."""
    return [list(map(_read, (folder / name).children())) for name in table_names(blueprint)]


def _move(source: Location, target: Location) -> None:
    with saving(target):
        if source.is_local:
            remove_tree(target)
            return source.rename(target)
        make_folder(target)
        for each in source.children():
            each.rename(target / each.name)
    return None


def _write(
    processor: Processor, staging: str, file: str, end: float, schema: int, places: slice
) -> bytes | None:
    import pyarrow as pa

    from .storage import encode_column

    blueprint = processor.program.blueprint
    ids = blueprint.ids_of(schema)[places]
    if not len(ids) and processor.processors > 1:  # Its columns would have no types.
        return None
    table = join_pieces(blueprint, schema, [processor.program.states(schema, end, places)])
    arrays, encodings = {"lp": pa.array(ids)}, {}
    for field, name in zip(table, record_columns((*table,)), strict=True):
        arrays[name], encodings[field] = encode_column(table[field])
    notes = json.dumps({"version": VERSION, "time": end, "columns": encodings})
    return write_part(staging, file, pa.table(arrays, metadata={_NOTES: notes}))


def _read(path: Location) -> Table:
    import pyarrow.parquet as pq

    from .storage import decode_column

    with path.open("rb") as file:
        stored = pq.ParquetFile(file).read()
    encodings = json.loads(stored.schema.metadata[_NOTES])["columns"]
    columns = map(decode_column, stored.columns[1:], encodings.values())
    return {COUNT: len(stored), **dict(zip(encodings, columns, strict=True))}
