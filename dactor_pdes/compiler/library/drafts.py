"""Writing one value into a draft, as `format`, `str` or `repr` shows it.

A draft is text that is being made (`kernels/text/writing.py`). Each Plan here takes the place at
which the draft ends and a value, and gives the new end.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ...kernels.core.frame import Frame
from ...kernels.native.memory import Buffer
from ...kernels.native.structs import I64
from ...kernels.text import writing
from ...state.cell_forms import TEXT_OF_EXCEPTION
from ...usercode.classes import member_of
from ..diagnosis import refusal
from ..linkage.calls import call, field, frame_of, raise_if
from ..types.scalars import DOUBLE, Tagged, is_float, kinds_of
from ..types.stored_types import (
    UNKNOWN,
    DictType,
    InstanceType,
    ListType,
    ObjectType,
    RecordType,
    is_text,
    present,
)
from ..types.text_forms import characters_of, constant_text, measured
from . import python_calls, text
from .containers.rules import for_numba
from .draw_calls import DrawResolver
from .formats import TRUNCATED, Specification, read_specification
from .instances.dispatch import by_class, own_method, plan_function
from .instances.members import plan_attribute
from .numbers.operations import Plan
from .primitives import Primitive, emitting, plain_python, viewing, written

PLACE, TEXT = types.int64, types.unicode_type
_ALIGNS = {"<": writing.LEFT, ">": writing.RIGHT, "^": writing.CENTRE, "=": writing.AFTER_SIGN}
_STYLES = {"f": writing.FIXED, "%": writing.FIXED, "e": writing.EXPONENT, "g": writing.GENERAL}
_CONVERTERS: dict[str, Any] = {"s": str, "r": repr}
_USUAL_PRECISION = 6
Emit = Callable[[BaseContext, IRBuilder, Any, Any], Any]


def begin_draft(context: BaseContext, builder: IRBuilder) -> Any:
    """Emit the place at which a new draft begins."""
    texts = field(builder, frame_of(builder), Frame, "texts")
    return field(builder, field(builder, texts, writing.Texts, "drafts"), Buffer, "size")


def finish_draft(context: BaseContext, builder: IRBuilder, start: Any, end: Any) -> Any:
    """Emit the text of a draft."""
    made = measured(context, builder, call(context, builder, "measure_draft", start, end))
    kind = builder.zext(made.kind, I64)
    made.meminfo = context.nrt.meminfo_alloc(
        builder, builder.mul(builder.add(made.length, I64(1)), kind)
    )
    made.data = context.nrt.meminfo_data(builder, made.meminfo)
    call(context, builder, "take_draft", start, builder.ptrtoint(made.data, I64), made.length, kind)
    return made._getvalue()


def _write_none(context: BaseContext, builder: IRBuilder, place: Any, _: Any) -> Any:
    return write_constant(context, builder, place, "None")


def write_constant(context: BaseContext, builder: IRBuilder, place: Any, constant: str) -> Any:
    """Emit the writing of a text that is written out."""
    return (
        _write_text(context, builder, place, constant_text(context, builder, constant))
        if constant
        else place
    )


def _write_text(context: BaseContext, builder: IRBuilder, place: Any, value: Any) -> Any:
    return call(context, builder, "write_text", place, *characters_of(context, builder, value))


def plan_writing(
    resolver: DrawResolver, typ: Any, conversion: str = "", specification: str = ""
) -> Plan:
    """`format(value, specification)`, after a conversion by `str`, `repr` or TRUNCATED."""
    parts = read_specification(specification)
    if isinstance(typ, types.Optional) and (
        conversion in _CONVERTERS or not specification + conversion
    ):
        inner = _unless_none(conversion, specification).plan(resolver, PLACE, typ)
        return Plan(PLACE, inner.args, lambda lower, _, values: inner.apply(lower, *values))
    typ = present(typ)
    if parts and conversion in _CONVERTERS and specification:
        if _fits_text(parts):
            return _padded(plan_writing(resolver, typ, conversion), parts, "<")
    elif parts and (found := _plan_natively(resolver, typ, conversion, parts, specification)):
        return found
    how = functools.partial(_show, conversion, specification)
    return _writing_result(
        Plan(TEXT, [text.shown(for_numba(typ))], functools.partial(python_calls.call, how, []))
    )


def _show(conversion: str, specification: str, value: Any) -> str:
    converters = {**_CONVERTERS, TRUNCATED: int}
    return format(converters[conversion](value) if conversion else value, specification)


def _plan_natively(
    resolver: DrawResolver, typ: Any, conversion: str, parts: Specification, specification: str
) -> Plan | None:
    if kinds_of(typ):
        return _plan_number(typ, conversion, parts, is_bare=not specification)
    if conversion == TRUNCATED:
        return None
    if is_text(typ) and conversion != "r":
        plain = emitting(PLACE, [PLACE, TEXT], _write_text)
        return _padded(plain, parts, "<") if _fits_text(parts) else None
    if isinstance(typ, InstanceType):
        return by_class(
            resolver,
            [PLACE, typ],
            lambda each: _plan_object(resolver, each, conversion, specification),
            1,
        )
    if isinstance(typ, ObjectType):
        return _plan_object(resolver, typ, conversion, specification)
    if specification:
        return None
    if typ == types.none:
        return emitting(PLACE, [PLACE, typ], _write_none)
    function = _write_quoted if is_text(typ) else _writer_of(typ)
    return function.plan(resolver, PLACE, typ) if function else None


def _fits_text(parts: Specification) -> bool:
    has_more = parts.sign or parts.separator or parts.precision is not None or parts.align == "="
    return parts.style in ("", "s") and not has_more


def _padded(inner: Plan, parts: Specification, usual_align: str) -> Plan:
    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        terms = parts.width, _ALIGNS[parts.align or usual_align], ord(parts.fill)
        return call(
            lower.context, lower.builder, "pad", values[0], inner.apply(lower, *values), *terms
        )

    return Plan(PLACE, inner.args, emit) if parts.width else inner


def _writing_result(inner: Plan) -> Plan:
    """Write the text that a Plan of one operand gives."""
    if not is_text(inner.return_type):
        raise refusal("__str__, __repr__ and __format__ must return a str on every path.")

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        context, builder = lower.context, lower.builder
        made = context.cast(builder, inner.apply(lower, values[1]), inner.return_type, TEXT)
        end = _write_text(context, builder, values[0], made)
        lower.decref(TEXT, made)
        return end

    return Plan(PLACE, [PLACE, *inner.args], emit)


def _plan_number(typ: Any, conversion: str, parts: Specification, is_bare: bool) -> Plan | None:
    cases: dict[Any, Emit | None] = {}
    for kind in kinds_of(typ):
        is_usual = kind.machine not in (types.float32, types.uint64)
        if not is_usual or (kind.is_numpy and (conversion == "r" or kind.machine == types.boolean)):
            return None
        is_word = kind.machine == types.boolean and is_bare and conversion != TRUNCATED
        cases[kind.machine] = (
            _write_truth if is_word else _number_writer(kind.machine, conversion, parts)
        )
    if None in cases.values():
        return None

    def emit(context: BaseContext, builder: IRBuilder, place: Any, value: Any) -> Any:
        number, end = Tagged.of(context, builder, typ, value), cgutils.alloca_once(builder, I64)
        for machine, write in cases.items():
            with builder.if_then(number.has(builder, machine)):
                own = number.real if is_float(machine) else number.whole
                builder.store(write(context, builder, place, own), end)  # type: ignore[misc]
        return builder.load(end)

    return _padded(emitting(PLACE, [PLACE, typ], emit), parts, ">")


def _write_truth(context: BaseContext, builder: IRBuilder, place: Any, truth: Any) -> Any:
    words = (constant_text(context, builder, each) for each in ("True", "False"))
    return _write_text(
        context, builder, place, builder.select(cgutils.is_not_null(builder, truth), *words)
    )


def _number_writer(machine: Any, conversion: str, parts: Specification) -> Emit | None:
    """None where Python would refuse the specification."""
    marks = ord(parts.sign.strip("-") or "\0"), ord(parts.separator or "\0")
    if not is_float(machine) and parts.style in ("", "d"):
        if parts.precision is not None:
            return None
        return lambda context, builder, *terms: call(context, builder, "write_int", *terms, *marks)
    if parts.style in ("d", "s"):
        return None
    style = _STYLES.get(parts.style, writing.REPR if parts.precision is None else writing.ROUNDED)
    precision = _USUAL_PRECISION if parts.precision is None else parts.precision

    def write(context: BaseContext, builder: IRBuilder, place: Any, number: Any) -> Any:
        number, form = (
            number if is_float(machine) else builder.sitofp(number, DOUBLE),
            (style, precision),
        )
        if conversion == TRUNCATED:
            number, form = _truncated(context, builder, number), (writing.FIXED, 0)
        if parts.style == "%":
            number = builder.fmul(number, DOUBLE(100))
        end = call(context, builder, "write_float", place, number, *form, *marks)
        return write_constant(context, builder, end, "%" * (parts.style == "%"))

    return write


def _truncated(context: BaseContext, builder: IRBuilder, number: Any) -> Any:
    is_nan = builder.fcmp_unordered("uno", number, number)
    raise_if(context, builder, is_nan, ValueError, "cannot convert float NaN to integer")
    is_infinite = builder.fcmp_unordered("uno", builder.fsub(number, number), number)
    raise_if(
        context, builder, is_infinite, OverflowError, "cannot convert float infinity to integer"
    )
    whole = builder.call(builder.module.declare_intrinsic("llvm.trunc", [DOUBLE]), [number])
    return builder.fadd(whole, DOUBLE(0))  # which makes 0 of -0


def _plan_object(resolver: DrawResolver, typ: Any, conversion: str, specification: str) -> Any:
    cls = typ.cls if isinstance(typ, ObjectType) else typ.classes[0]
    if not conversion and own_method(cls, "__format__"):
        source = f"def show(place, x): return _write(place, _format(x, {specification!r}))"
        method = resolver.dialect.declarations.cloner.port(cls.__format__)
        return written(source, _write=_write, _format=method).plan(resolver, PLACE, typ)
    method = (conversion != "r" and own_method(cls, "__str__")) or own_method(cls, "__repr__")
    if issubclass(cls, Exception) and conversion != "r" and not own_method(cls, "__str__"):
        return _writing_result(plan_attribute(resolver, typ, TEXT_OF_EXCEPTION))
    is_generated = member_of(cls, "__repr__") is not object.__repr__ and dataclasses.is_dataclass(
        cls
    )
    if specification or not (method or is_generated):
        raise refusal(
            f"a {cls.__name__} cannot be shown so. Give it a __str__, or show its attributes."
        )
    if method:
        return _writing_result(plan_function(resolver, method, [typ], {}))
    shown = [(f"{each.name}=", f".{each.name}") for each in dataclasses.fields(cls) if each.repr]
    return _listing(f"{cls.__qualname__}(", tuple(shown), ")").plan(resolver, PLACE, typ)


def _writing(conversion: str, specification: str = "") -> Primitive:
    return Primitive(
        lambda resolver, place, value: plan_writing(resolver, value, conversion, specification)
    )


_write, _write_repr = _writing(""), _writing("r")
_present = Primitive(lambda resolver, value: viewing(present(value), present(value)))


@functools.cache
def _unless_none(conversion: str, specification: str) -> Primitive:
    source = "def show(place, x): return _w(place, None) if x is None else _w(place, _present(x))"
    return written(source, _w=_writing(conversion, specification), _present=_present)


@functools.cache
def _listing(opening: str, parts: tuple[tuple[str, str], ...], closing: str) -> Primitive:
    """Each part is the text before it, and how it is read of the value."""
    lines = [f"place = _write(place, {opening!r})"]
    for number, (before, read) in enumerate(parts):
        lines += [f"place = _write_repr(_write(place, {', ' * (number > 0) + before!r}), x{read})"]
    source = "\n    ".join(["def show(place, x):", *lines, f"return _write(place, {closing!r})"])
    return written(source, _write=_write, _write_repr=_write_repr)


def _writer_of(typ: Any) -> Primitive | None:
    if isinstance(typ, types.BaseAnonymousTuple):
        parts = tuple(("", f"[{place}]") for place in range(len(typ)))
        return _listing("(", parts, ",)" if len(typ) == 1 else ")")
    if isinstance(typ, RecordType) and typ.trait.sure == len(typ.parts):
        return _listing("{", tuple((f"{key!r}: ", f"[{key!r}]") for key in typ.trait.names), "}")
    if type(typ) in (ListType, DictType) and UNKNOWN in typ.parts:
        return _listing("[]" if type(typ) is ListType else "{}", (), "")
    return {ListType: _write_list, DictType: _write_dict}.get(type(typ))


@plain_python
def _write_list(place: int, items: Any) -> Any:
    place = _write(place, "[")
    for number in range(len(items)):
        place = _write_repr(_write(place, ", ") if number else place, items[number])
    return _write(place, "]")


@plain_python
def _write_dict(place: int, table: Any) -> Any:
    place = first = _write(place, "{")
    for key, value in table.items():
        place = _write_repr(_write(place, ", ") if place > first else place, key)
        place = _write_repr(_write(place, ": "), value)
    return _write(place, "}")


@Primitive
def _needs_escapes(resolver: DrawResolver, value: Any) -> Plan:
    def emit(context: BaseContext, builder: IRBuilder, value: Any) -> Any:
        return call(context, builder, "needs_escapes", *characters_of(context, builder, value))

    return emitting(types.int64, [TEXT], emit)


_escaped = Primitive(
    lambda resolver, value: Plan(TEXT, [TEXT], functools.partial(python_calls.call, repr, []))
)


@plain_python
def _write_quoted(place: int, value: str) -> Any:
    if _needs_escapes(value):
        return _write(place, _escaped(value))
    return _write(_write(_write(place, "'"), value), "'")


begin = Primitive(lambda resolver: emitting(PLACE, [], begin_draft))
finish = Primitive(lambda resolver, start, end: emitting(TEXT, [PLACE, PLACE], finish_draft))


@plain_python
def joined(separator: str, texts: Any) -> Any:
    """`separator.join(texts)`."""
    start = place = begin()
    is_first = True
    for each in texts:
        place = _write_only_text(place if is_first else _write(place, separator), each)
        is_first = False
    return finish(start, place)


@Primitive
def _write_only_text(resolver: DrawResolver, place: Any, value: Any) -> Plan:
    if not is_text(present(value)):
        raise refusal("join() needs texts. Convert each item with str().")
    return plan_writing(resolver, present(value))
