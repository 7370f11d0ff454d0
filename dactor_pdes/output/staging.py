"""Parquet parts that processors write. They stay hidden until the driver gives them a name."""

import contextlib
import uuid
from typing import Any

from ..paths import Location, locate, saving

PREFIX, _MARKER = ".unfinished-", "seen"


class Staging:
    """A hidden folder within `folder`. Those that earlier runs have left there are removed."""

    def __init__(self, folder: Location) -> None:
        for each in folder.children():
            if each.name.startswith(PREFIX):
                remove_tree(each)
        self.folder = folder / f"{PREFIX}{uuid.uuid4().hex}"
        make_folder(self.folder)
        (self.folder / _MARKER).write_bytes(b"")

    def accept(self, name: str, unwritten: bytes | None) -> Location:
        """The file for which `write_part` has given this."""
        if unwritten is not None:
            (self.folder / name).write_bytes(unwritten)
        return self.folder / name

    def close(self) -> None:
        remove_tree(self.folder)


def write_part(staging: str, name: str, table: Any) -> bytes | None:
    """Write an Arrow table. Gives the file's bytes instead, if this host cannot write it there."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(table, sink := pa.BufferOutputStream())
    data: bytes = sink.getvalue().to_pybytes()
    with contextlib.suppress(OSError, ValueError):  # The driver will meet it too, and name it.
        if ((folder := locate("folder", staging)) / _MARKER).is_file():
            (folder / name).write_bytes(data)
            return None
    return data


def make_folder(folder: Location) -> None:
    """Make it, unless it is there."""
    with saving(folder):
        folder.files.makedirs(folder.path, exist_ok=True)


def remove_tree(folder: Location) -> None:
    """Delete a folder of ours with all that it holds, as far as that can be done."""
    with contextlib.suppress(OSError):
        for each in folder.children():
            each.remove() if each.is_file() else remove_tree(each)
        folder.files.rmdir(folder.path)
