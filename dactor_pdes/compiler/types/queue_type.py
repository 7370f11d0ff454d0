"""A queue in a compiled handler: the address of a QueueHead in the LP's row."""

import operator
import struct
from typing import Any

import numpy as np
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, overload

from ...errors import unknown
from ...kernels.core.frame import Frame
from ...kernels.core.queues import (
    FIRST_CAPACITY,
    RANK_WORDS,
    SERIAL_BITS,
    STORE_HEADER,
    QueueHead,
    QueueSlots,
)
from ...kernels.native.memory import view
from ...kernels.native.methods import Method, calling
from ...kernels.native.structs import I64, WORD, Address, kernel_method, numba_type
from ...model.queues import QUEUES, Fifo, PriorityQueue
from ...model.schema import Schema
from ...type_hints import is_named_tuple, layout_of
from ..diagnosis import describe, refusal
from .plain_method import PlainMethod
from .scalars import Tagged, kinds_of
from .values import check_tuple, load_scalar, load_tuple, require_lossless, tuple_type

_LINE = numba_type(QueueHead)


class QueueType(Address):
    """Numba's type of a queue. `item` is a NamedTuple of scalars, or a scalar."""

    is_in_row = True

    def __init__(self, cls: type, item: Any) -> None:
        self.item, self.lead = item, RANK_WORDS if cls is PriorityQueue else 0
        self.layout = layout_of(item) if is_named_tuple(item) else None
        self.kinds: Any = self.layout.kinds if self.layout else (item,)
        super().__init__(f"{cls.__name__}[{item.__name__}]")

    @property
    def key(self) -> Any:
        return self.item, self.lead

    def open_stores(self, frame: Frame, lines: np.ndarray) -> None:
        words = max(1, self.lead + len(self.kinds))
        size = STORE_HEADER + FIRST_CAPACITY * words * WORD
        start = frame.requests.memory.allocate(size * len(lines))
        stores = np.ndarray(
            len(lines), QueueSlots.dtype(), view(start, size * len(lines)), strides=size
        )
        stores["frame"], stores["capacity"], stores["words"] = frame, FIRST_CAPACITY, words
        lines["store"] = start + size * np.arange(len(lines))

    def contents(self, line: Any) -> list[Any]:
        """A queue's items, in the order in which they would be popped."""
        address, head, size, _ = line.item()
        if not size:
            return []
        shape = "".join({float: "d", int: "q"}.get(kind, "?7x") for kind in self.kinds)
        shape = "<" + ("dq" * bool(self.lead) + shape or "8x")
        stored = view(address + STORE_HEADER, QueueSlots(address).capacity * struct.calcsize(shape))
        slots = list(struct.iter_unpack(shape, stored))
        rows = (slots[head % len(slots) :] + slots)[:size]
        items = [row[self.lead :] for row in sorted(rows)] if self.lead else rows
        return list(map(self.item._make, items)) if self.layout else [each for (each,) in items]


QueueType.register()


def queue_types(schema: Schema) -> dict[str, QueueType]:
    """The type of each queue of a class."""
    return {
        name: QueueType(schema.fields[name], item)
        for name, item in schema.items.items()
        if schema.fields[name] in QUEUES and name not in schema.declared
    }


def _call(context: BaseContext, builder: IRBuilder, name: str, *values: Any) -> Any:
    kinds = (_LINE, *[types.int64] * (len(values) - 1))
    callee, signature = kernel_method(getattr(QueueHead, name), _LINE)(
        context.typing_context, kinds, {}
    )
    return context.get_function(callee, signature)(builder, list(values))


def split_priority(
    context: BaseContext, builder: IRBuilder, typ: types.Type, priority: Any, shift: int
) -> list[Any]:
    """Emit a priority as a float, and what an int lost in rounding, shifted left."""
    rounded = context.cast(builder, priority, typ, types.float64)
    if not any(kind.machine in (types.int64, types.uint64) for kind in kinds_of(typ)):
        return [rounded, I64(0)]
    # It may have been rounded up to 2**63, so it is converted back in two parts.
    quarter = builder.fptosi(builder.fmul(rounded, rounded.type(0.25)), I64)
    rest = builder.fsub(
        rounded, builder.fmul(builder.sitofp(quarter, rounded.type), rounded.type(4))
    )
    kept = builder.add(builder.shl(quarter, I64(2)), builder.fptosi(rest, I64))
    number = Tagged.of(context, builder, typ, priority)
    is_whole = builder.or_(*(number.has(builder, each) for each in (types.int64, types.uint64)))
    lost = builder.select(is_whole, builder.sub(number.whole, kept), I64(0))
    return [rounded, builder.shl(lost, I64(shift))]


def _pushing(queue: QueueType, item: Any) -> Any:
    if queue.layout is None:
        require_lossless(item, numba_type(queue.item), f"An item of {queue}")
    elif getattr(item, "instance_class", None) is queue.item:
        check_tuple(queue.layout, item)
    else:
        raise refusal(f"{queue} cannot hold {describe(item)}. Push a {queue.item.__name__}.")

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        slot = cgutils.alloca_once(builder, I64, size=queue.lead + len(queue.kinds) + 1)
        values = cgutils.unpack_tuple(builder, args[-1]) if queue.layout else [args[-1]]
        words = (
            split_priority(context, builder, sig.args[1], args[1], SERIAL_BITS)
            if queue.lead
            else []
        )
        for kind, given, value in zip(
            queue.kinds, item if queue.layout else [item], values, strict=True
        ):
            words.append(
                context.cast(builder, value, given, numba_type(float if kind is float else int))
            )
        for index, word in enumerate(words):
            builder.store(builder.bitcast(word, I64), builder.gep(slot, [I64(index)]))
        name = "insert" if queue.lead else "append"
        _call(context, builder, name, args[0], builder.ptrtoint(slot, I64))
        return context.get_dummy_value()

    return generate


def _reading(queue: QueueType, name: str, *more: Any) -> Any:
    made = tuple_type(queue.layout) if queue.layout else numba_type(queue.item)

    def generate(context: BaseContext, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        load = load_tuple if queue.layout else load_scalar
        return load(context, builder, made, _call(context, builder, name, *args), queue.lead * WORD)

    return made(queue, *more), generate


@intrinsic
def push(context: Any, queue: Any, item: Any) -> Any:
    """`Fifo.push`."""
    return types.none(queue, item), _pushing(queue, item)


@intrinsic
def push_by_priority(context: Any, queue: Any, priority: Any, item: Any) -> Any:
    """`PriorityQueue.push`. The priority keeps its type, so that an int stays exact."""
    require_lossless(priority, types.float64, "A priority")
    return types.none(queue, priority, item), _pushing(queue, item)


@intrinsic
def peek(context: Any, queue: Any) -> Any:
    """`peek`, of either queue."""
    return _reading(queue, "first")


@intrinsic
def pop(context: Any, queue: Any) -> Any:
    """`pop`, of either queue."""
    return _reading(queue, "take_least" if queue.lead else "take_first")


@intrinsic
def _sort(context: Any, queue: Any) -> Any:
    def generate(target: Any, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        return _call(target, builder, "sort", *args) if queue.lead else target.get_dummy_value()

    return types.none(queue), generate


@intrinsic
def _read_at(context: Any, queue: Any, index: Any) -> Any:
    return _reading(queue, "slot_at", types.int64)


@intrinsic
def _delete_at(context: Any, queue: Any, index: Any) -> Any:
    return types.none(queue, types.int64), lambda target, builder, sig, args: _call(
        target, builder, "delete", *args
    )


def _indexing(act: Any) -> Any:
    def typer(queue: Any, index: Any) -> Any:
        if not isinstance(queue, QueueType):
            return None
        require_lossless(types.unliteral(index), types.int64, "An index of a queue")

        def implementation(queue: Any, index: Any) -> Any:
            _sort(queue)
            return act(queue, index)

        return implementation

    return typer


overload(operator.getitem, strict=False)(_indexing(_read_at))
overload(operator.delitem, strict=False)(_indexing(_delete_at))


def listed(queue: Any) -> Any:
    """`list(queue)`, for compiling."""
    _sort(queue)
    return [_read_at(queue, place) for place in range(len(queue))]


@intrinsic
def _size(context: Any, queue: Any) -> Any:
    def generate(target: Any, builder: IRBuilder, sig: Signature, args: Any) -> Any:
        return load_scalar(target, builder, types.int64, args[0], QueueHead._offsets["size"])

    return types.int64(queue), generate


@overload(len, strict=False)
def _len(queue: Any) -> Any:
    return (lambda queue: _size(queue)) if isinstance(queue, QueueType) else None


@overload(bool, strict=False)
def _bool(queue: Any) -> Any:
    return (lambda queue: _size(queue) > 0) if isinstance(queue, QueueType) else None


@overload(operator.not_, strict=False)
def _not(queue: Any) -> Any:
    return (lambda queue: _size(queue) == 0) if isinstance(queue, QueueType) else None


@infer_getattr
class _QueueAttributes(AttributeTemplate):
    """The methods of a queue."""

    key = QueueType

    def generic_resolve(self, typ: QueueType, name: str) -> Any:
        methods = {"push": push_by_priority if typ.lead else push, "peek": peek, "pop": pop}
        if name == "remove":
            return PlainMethod(typ, Fifo.remove)
        if name not in methods:
            raise refusal(unknown(f"method of {typ}:", name, [*methods, "remove"]))
        return Method(
            typ, name, calling(methods[name]), getattr(PriorityQueue if typ.lead else Fifo, name)
        )
