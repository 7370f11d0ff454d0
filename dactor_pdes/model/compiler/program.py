"""A compiled model on a processor."""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import callconv
from numba.extending import intrinsic

from ...kernels.core.frame import Frame
from ...kernels.native.structs import I64
from ..blueprint import HEAP, Blueprint
from ..processes.events import AWAITABLES
from ..processes.resources import RESOURCES
from ..program import EVERY_LP, Program, read_only
from ..queues import QUEUES
from ..statistics import STATISTICS, to_array
from ..streams import Stream
from .diagnosis import excerpt
from .model_cache import compile_model
from .numba_types.queue_type import queue_types
from .numba_types.values import pack_params
from .processes.lp_heaps import LpHeaps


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
        if blueprint.has_processes:
            self.heaps = LpHeaps(
                frame, rows, executable.source.machines, executable.source.frame_layout
            )
        filled = [0] * len(rows)
        for schema, ids, initials in blueprint.groups:
            for name, initial in initials.items():
                kind, value = blueprint.schemas[schema].fields[name], initial.value
                if kind in STATISTICS:
                    value = to_array(kind, value if initial.per_lp else [value])
                if self.heaps and kind in RESOURCES:
                    own = rows[schema][filled[schema] : filled[schema] + len(ids)]
                    value = self.heaps.make_resources(
                        own, value if initial.per_lp else [value] * len(ids)
                    )
                if kind not in (*QUEUES, *AWAITABLES, Stream):
                    rows[schema][name][filled[schema] : filled[schema] + len(ids)] = value
            filled[schema] += len(ids)
        for queues, own in zip(self._queues, rows, strict=True):
            for name, queue in queues.items() if len(own) else ():
                queue.open_stores(frame, own[name])

    def column(self, schema: int, field: str, places: slice = EVERY_LP) -> Any:
        values = self.rows[schema][field][places]
        if self.blueprint.schemas[schema].fields[field] in RESOURCES:
            return LpHeaps.read_resources(values)
        queue = self._queues[schema].get(field)
        return values if queue is None else list(map(queue.contents, values))

    def list_waiting(self, schema: int, places: slice) -> list[dict[str, int]]:
        return self.heaps.list_waiting(schema, places) if self.heaps else []

    def exception(self) -> tuple[BaseException, str]:
        """What the last handler raised, and the innermost line of the user's that it came from."""
        place = self.executable.place_of(self.frame.failure_code)
        try:
            _raise_again(self.frame.exception)
        except BaseException as error:
            if str(error).startswith("unable to broadcast"):  # Numba goes on to name its own file.
                error = ValueError("operands could not be broadcast together")
            if self.heaps:
                offset = self.blueprint.rows[0].fields[HEAP][1]  # type: ignore[index]
                error._pdes_process = self.heaps.name_active(self.frame.stream, offset)  # type: ignore[attr-defined]
            return error, excerpt(*place) if place else ""
        return StopIteration(), ""  # Numba signals this one by a code alone.


@intrinsic
def _propagate(typing_context: Any, exception: Any) -> Any:
    def generate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        with builder.if_then(builder.icmp_unsigned("!=", args[0], I64(0))):
            details = builder.inttoptr(args[0], callconv.excinfo_ptr_t)
            status = context.call_conv._get_return_status(
                builder, callconv.RETCODE_USEREXC, details
            )
            context.call_conv.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.int64), generate


@numba.njit
def _raise_again(exception: int) -> None:
    """Have Numba rebuild a handler's exception, with its class and message."""
    _propagate(exception)
