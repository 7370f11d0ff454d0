"""A compiled model on a processor."""

from typing import Any

import numba
import numpy as np
from numba.core import callconv

from ...compiler.cache.model_cache import compile_model
from ...compiler.diagnosis import excerpt
from ...compiler.linkage import culprits
from ...compiler.linkage.calls import PREFIX
from ...compiler.types.queue_type import queue_types
from ...compiler.types.values import pack_params
from ...kernels.core.frame import Frame
from ...kernels.heap.arrays import Regions
from ...kernels.native.intrinsics import raise_again
from ...model.processes.resources import RESOURCES
from ...model.queues import QUEUES
from ...model.statistics import STATISTICS, to_array
from ...model.streams import Stream
from ...state.blueprint import Blueprint
from ...state.cell_forms import PLACE_OF_RAISING
from ...state.rows import HEAP
from ..copying import copy_column
from ..program import EVERY_LP, Program, read_only
from .fields import DeclaredValues
from .lp_heaps import LpHeaps
from .printing import Printer


class CompiledProgram(Program):
    """A model whose handlers are machine code, and whose LPs' states lie in rows."""

    def __init__(self, blueprint: Blueprint, frame: Frame, rows: list[np.ndarray]) -> None:
        super().__init__(blueprint, frame, rows)
        self.executable = executable = compile_model(blueprint)
        self.entry, self.events, self.records = (
            executable.entry,
            executable.events,
            executable.records,
        )
        self._queues = list(map(queue_types, blueprint.schemas))
        self._params = read_only(blueprint.params)
        self._packed_params = pack_params(self._params)
        frame.params = self._packed_params.ctypes.data
        self.heaps = None
        frame.entry, source = self.entry, executable.source
        self._printer = Printer(frame)
        self._settings = pack_params([each.value for each in executable.fingerprint.settings])
        frame.settings = self._settings.ctypes.data
        self.declared = DeclaredValues(blueprint, executable, self._lay_out_regions())
        if {f"{PREFIX}find_label", f"{PREFIX}emit_text"} & {*source.code.imports}:
            self.declared.labels.lay_out(frame)
        if blueprint.state.has_heap:
            self.heaps = LpHeaps(
                frame, rows, source.machines, source.frame_layout, blueprint.has_processes
            )
            self.declared.resources = self.heaps
        filled = [0] * len(rows)
        for schema, ids, initials in blueprint.groups:
            own = rows[schema][filled[schema] : filled[schema] + len(ids)]
            for name, initial in initials.items():
                kind, value = blueprint.schemas[schema].fields[name], initial.value
                if name in blueprint.schemas[schema].declared:
                    self.declared.write(schema, name, own, initial)
                elif kind in STATISTICS:
                    own[name] = to_array(kind, value if initial.per_lp else [value])
                elif self.heaps and kind in RESOURCES:
                    own[name] = self.heaps.make_resources(
                        own[HEAP][:, 0], value if initial.per_lp else [value] * len(ids)
                    )
                elif kind not in (*QUEUES, Stream):
                    own[name] = value
            filled[schema] += len(ids)
        for queues, own in zip(self._queues, rows, strict=True):
            for name, queue in queues.items() if len(own) else ():
                queue.open_stores(frame, own[name])

    def replace_params(self, params: Any) -> Any:
        """Take other values of the same types and shapes. Gives them, in the arrays it had."""
        values = list(params)
        for place, own in enumerate(self.blueprint.params):
            if isinstance(own, np.ndarray):  # The frame has its address.
                own[...], values[place] = values[place], own
        self._params = read_only(params := params._make(values))
        self._packed_params[:] = pack_params(self._params)
        return params

    def _lay_out_regions(self) -> list[int]:
        """Tell the frame where the arrays of `params` lie, and give their addresses."""
        arrays = [each for each in self._params or () if isinstance(each, np.ndarray)]
        self._bounds = np.array(
            [[e.ctypes.data, e.ctypes.data + e.nbytes] for e in arrays], np.int64
        )
        fields = (pair for schema in self.blueprint.schemas for pair in schema.fields.items())
        assigned = self.executable.fingerprint.assigned
        self.frame.regions = Regions.new(
            self.frame.requests.memory,
            row_bytes=max(each.itemsize for each in self.blueprint.rows),
            are_fields_rebound=any(
                kind is np.ndarray and name in assigned for name, kind in fields
            ),
            count=len(arrays),
            bounds=self._bounds.ctypes.data,
        )
        return [each.ctypes.data for each in arrays]

    def flush_output(self) -> None:
        self._printer.flush()

    def _own_copy(self, schema: int, field: str, values: Any) -> Any:
        is_fresh = field in self.blueprint.schemas[schema].declared
        return values if is_fresh else copy_column(values)

    def column(self, schema: int, field: str, places: slice = EVERY_LP) -> Any:
        values = self.rows[schema][field][places]
        if self.blueprint.schemas[schema].fields[field] in RESOURCES:
            return LpHeaps.read_resources(values)
        if field in self.blueprint.schemas[schema].declared:
            return self.declared.read(schema, field, self.rows[schema][places])
        queue = self._queues[schema].get(field)
        return values if queue is None else list(map(queue.contents, values))

    def list_waiting(self, schema: int, places: slice) -> list[dict[str, int]]:
        return self.heaps.list_waiting(schema, places) if self.heaps else []

    def process_names(self) -> list[str]:
        return [name for name, _, _ in self.executable.source.machines]

    def exception(self) -> tuple[BaseException, str]:
        """What the last handler raised, and the innermost line of the user's that it came from."""
        code, own = self.frame.failure_code, self.declared.take_thrown(self.frame)
        place = self.executable.place_of(
            vars(own).pop(PLACE_OF_RAISING) if own is not None else code
        )
        try:
            if own is not None:
                raise own
            while self._printer.failures:
                raise self._printer.failures.pop()
            _raise_again(self.frame.exception)
        except BaseException as error:
            if str(error).startswith("unable to broadcast"):  # Numba goes on to name its own file.
                error = ValueError("operands could not be broadcast together")
            named = self.frame.first_culprit, self.frame.second_culprit
            error.args = tuple(culprits.fill_in(each, named) for each in error.args)
            if self.heaps and self.blueprint.has_processes:
                offset = self.blueprint.rows[0].fields[HEAP][1]  # type: ignore[index]
                error._pdes_process = self.heaps.name_active(self.frame.stream, offset)  # type: ignore[attr-defined]
            return error, excerpt(*place) if place else ""
        return StopIteration(), ""  # Numba signals this one by a code alone.


@numba.njit
def _raise_again(exception: int) -> None:
    """Have Numba rebuild a handler's exception, with its class and message."""
    if exception:
        raise_again(exception, callconv.FIRST_USEREXC)
