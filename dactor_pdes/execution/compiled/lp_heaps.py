"""The heaps of a processor's LPs, as Python sets them up, reads, saves and restores them."""

import collections
from typing import Any

import numpy as np

from ...compiler.linkage.calls import compiled
from ...compiler.types.cell_types import VARIETIES
from ...errors import FrameLayoutError
from ...kernels.core.frame import Frame
from ...kernels.heap.collector import FREE_LISTS, NUMBER_SHIFT, CellHeap
from ...kernels.native.memory import new_buffer, view
from ...kernels.native.structs import WORD, Words, fill
from ...kernels.processes import cells
from ...model.processes.sharing import Shared
from ...state.codec import word_at
from ...state.resource_figures import NUMBERS
from ...state.rows import HEAP

Description = tuple[str, str, list[int]]  # of a machine: its name, its file's, and its lines
# The words that an LP, and all together, may allocate before a collection, however little is live.
_LEAST_GARBAGE, _MOST_GARBAGE, _ALL_GARBAGE = 64, 2048, 1 << 20
_CLASSES = {variety: cls for cls, variety in VARIETIES.items()}


def _copy_of(address: int) -> Shared:
    """A resource with a compiled one's numbers, from which its figures are worked out."""
    cell = cells.ResourceCell(address)
    made: Any = _CLASSES[cell.variety]()
    for name in NUMBERS.names or ():
        setattr(made, f"_{name}", getattr(cell, name))
    made._label = cell.header >> NUMBER_SHIFT
    if cell.variety < cells.CONTAINER:
        made._held = [None] * int(cell.level)
    return made


class LpHeaps:
    """`layout` tells how the machines' frames lie, which a saved heap must match."""

    def __init__(
        self,
        frame: Frame,
        rows: list[np.ndarray],
        machines: list[Description],
        layout: str,
        has_processes: bool,
    ) -> None:
        self._rows, self._machines = rows, machines
        self._layout = (f"cells {cells.LAYOUT_VERSION} " * has_processes + layout).encode()
        memory = frame.requests.memory
        self._image, stack = new_buffer(memory), new_buffer(memory)
        self._allocate = compiled("allocate").entry_point
        size = CellHeap.size_in_bytes + FREE_LISTS * WORD
        for own in filter(len, rows):
            start, (dtype, offset) = memory.allocate(size * len(own)), own.dtype.fields[HEAP][:2]  # type: ignore[index]
            heaps = np.ndarray(
                len(own), CellHeap.dtype(), view(start, size * len(own)), strides=size
            )
            heaps["frame"], heaps["stack"], heaps["root_count"] = frame, stack, dtype.shape[0] - 1
            heaps["roots"] = own.ctypes.data + offset + WORD + own.itemsize * np.arange(len(own))
            own[HEAP][:, 0] = start + size * np.arange(len(own))
            least = min(_MOST_GARBAGE, max(_LEAST_GARBAGE, _ALL_GARBAGE // frame.lps))
            heaps["least_allowance"] = heaps["allowance"] = least
            if has_processes:
                own[HEAP][:, 1] = [
                    self._allocate(each, cells.NEW_AGENDA) for each in own[HEAP][:, 0].tolist()
                ]

    def make_resources(self, heaps: np.ndarray, given: list[Shared]) -> list[int]:
        """A cell for each of these heaps, like the resource that it is given."""
        made = []
        for heap, each in zip(heaps.tolist(), given, strict=True):
            cell = cells.ResourceCell(self._allocate(heap, cells.NEW_RESOURCE))
            numbers = {
                name: getattr(each, f"_{name}")
                for name in ("capacity", "level", "warmup", "counted")
            }
            made.append(fill(cell, variety=VARIETIES[type(each)], **numbers))
        return list(map(int, made))

    @staticmethod
    def read_resources(addresses: np.ndarray) -> list[Shared]:
        return list(map(_copy_of, addresses.tolist()))

    def list_waiting(self, schema: int, places: slice) -> list[dict[str, int]]:
        """For each LP: how many of its processes wait at each line."""
        found = []
        older, frame = (cells.ProcessCell._offsets[each] for each in ("older", "frame"))
        for agenda in self._rows[schema][HEAP][places, 1].tolist():
            points, process = [], int(cells.AgendaCell(agenda).newest)
            while process:
                point = word_at(word_at(process + frame)) >> NUMBER_SHIFT
                points.append((word_at(process) >> NUMBER_SHIFT + 16, point))
                process = word_at(process + older)
            counts: dict[str, int] = collections.Counter()
            for (outermost, point), count in collections.Counter(reversed(points)).items():
                _, file, lines = self._machines[point >> 16]
                counts[f"{self._machines[outermost][0]} at {file}:{lines[point & 0xFFFF]}"] += count
            found.append(dict(counts))
        return found

    def name_active(self, row: int, offset: int) -> str | None:
        """The process that the LP of this row is running."""
        active = cells.AgendaCell(Words(row + offset)[1]).active
        return self._machines[active.header >> NUMBER_SHIFT + 16][0] if active else None

    def save(self, heap: int) -> bytes:
        CellHeap(heap).save(self._image)
        return self._layout + bytes(view(self._image.start, self._image.size))

    def load(self, heap: int, saved: bytes) -> None:
        if not saved.startswith(self._layout):
            raise FrameLayoutError("The saved processes keep other variables than this model's do.")
        image: Any = np.frombuffer(saved[len(self._layout) :], np.int64)
        CellHeap(heap).load(image.ctypes.data, image.nbytes)
