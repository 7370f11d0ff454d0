"""Streaming the records of a model that Dask has read, as parts that the processors write.

Each type has a folder `Name.parquet`, which pandas and Dask read as they would one file. A part
is moved there only at a consistent point, so the folder has all records up to some time.
"""

import re
import uuid
from typing import Any

from ..actors import inspection
from ..actors.driver import Driver
from ..actors.inspection import Delivery
from ..actors.processor import Processor
from ..actors.records import READING, VISITS, RecordBatch
from ..errors import ModelError
from ..kernels.native.structs import Moment
from ..paths import Location, saving
from .parquet_folder import FolderMark, RecordType, by_type, misfit, stem_of, to_arrow
from .staging import Staging, make_folder, write_part

_PART_BYTES = 16 << 20  # that a processor gathers before it writes
_NAME = re.compile(r"part-(?P<number>\d+)-(?P<id>[0-9a-f]{32})\.parquet")
Written = list[tuple[RecordType, str, bytes | None]]  # each part's name, and what writing gave


class RecordParts:
    """If the folder is the one that `earlier` tells of, it is cut back to that mark and goes on."""

    def __init__(self, folder: Location, earlier: FolderMark | None) -> None:
        folder.prepare_output()
        self._folder, self._id, self._count = folder, uuid.uuid4().hex, 0
        self._stems: dict[RecordType, str] = {}
        self._hidden: list[tuple[RecordType, Location]] = []
        present = [each for each in folder.children() if each.name.endswith(".parquet")]
        parts = [part for each in present for part in each.children() or [each] * each.is_file()]
        names = [_NAME.fullmatch(each.name) for each in parts]
        for part, name in zip(parts, names, strict=True):
            if not (earlier and name and name["id"] == earlier.id):
                raise ValueError(
                    f"{part} is in the way. Give records a folder with no Parquet file."
                )
        self.is_continued = bool(parts)
        if earlier and parts:
            self._id, self._count = earlier.id, earlier.parts
            self._stems = {(name, (*fields,)): s for s, (name, fields, _) in earlier.files.items()}
            for part, name in zip(parts, names, strict=True):
                if name and int(name["number"]) >= earlier.parts:
                    part.remove()
        self._staging = Staging(folder)

    def __call__(self, batches: list[RecordBatch]) -> None:
        """Write records that have come to the driver."""
        self._accept(_write(batches, self._staging.folder.absolute))
        self.publish()

    def drain(
        self, driver: Driver, since: Moment, terms: tuple[bool, bool, bool]
    ) -> list[Delivery]:
        """Have the processors take their records from `since` on. `terms` are those of `_drain`."""
        answers = driver.ask_all(_drain, self._staging.folder.absolute, since, *terms)
        for _, written in answers:
            self._accept(written)
        return [delivery for delivery, _ in answers]

    def publish(self) -> None:
        """Give the hidden parts their names."""
        for key, hidden in self._hidden:
            if key not in self._stems:
                stem = stem_of(key)
                while stem.casefold() in map(str.casefold, self._stems.values()):
                    stem += "_"
                self._stems[key] = stem
            make_folder(folder := self._folder / f"{self._stems[key]}.parquet")
            with saving(folder):
                hidden.rename(folder / f"part-{self._count:08}-{self._id}.parquet")
            self._count += 1
        self._hidden = []

    def forget_hidden(self) -> None:
        """New processors will write those records again."""
        while self._hidden:
            self._hidden.pop()[1].remove()

    def secure(self) -> FolderMark:
        files = {stem: (name, list(fields), 0) for (name, fields), stem in self._stems.items()}
        return FolderMark(self._folder.absolute, self._id, files, self._count)

    def close(self) -> None:
        self._staging.close()

    def _accept(self, written: Written) -> None:
        self._hidden += [(key, self._staging.accept(name, data)) for key, name, data in written]


def _drain(
    processor: Processor,
    staging: str,
    since: Moment,
    is_consistent: bool,
    flushes: bool,
    gives: bool,
) -> tuple[Delivery, Written]:
    """With `gives`, the driver gets the records too. It always gets the visits."""
    delivery, held = inspection.drain(processor, is_consistent, False), processor.unwritten
    own = (each.since(since) for each in delivery.batches if each.name not in (READING, VISITS))
    held += [each for each in own if len(each.heads)]
    written: Any = []
    if flushes or sum(each.heads.nbytes for each in held) > _PART_BYTES:
        written, processor.unwritten = _write(held, staging), []
    given = [each for each in delivery.batches if gives or each.name == VISITS]
    return delivery._replace(batches=given), written


def _write(batches: list[RecordBatch], staging: str) -> Written:
    written: Written = []
    for key, table in by_type(batches):
        try:
            part = to_arrow(table)
        except (TypeError, ValueError) as error:
            raise ModelError(misfit(key, error)) from None
        written.append((key, name := uuid.uuid4().hex, write_part(staging, name, part)))
    return written
