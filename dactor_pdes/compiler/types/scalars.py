"""The type of a number in compiled code, where Numba's own would forget its Python class.

Numba has one type for `float` and `np.float64`, which divide by zero differently, and makes a
float of a variable that may be an int or a float. A `Scalar` remembers which classes a value may
have, and a tag says at run time which one it has. LLVM drops the tags that nothing reads.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast, lower_constant
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, models, register_model

from ...kernels.native.structs import I64

TAG = ir.IntType(8)
DOUBLE = ir.DoubleType()
WIDE = types.boolean, types.int64, types.float64
_DTYPES = [np.dtype(code) for code in "? i1 i2 i4 i8 u1 u2 u4 u8 f4 f8".split()]  # noqa: SIM905
_MACHINE_TYPES = [from_dtype(dtype) for dtype in _DTYPES]
_PYTHON_CLASSES: dict[str, type] = {"b": bool, "i": int, "u": int, "f": float}


class Kind(NamedTuple):
    """One class of number. A rare kind, as the float that `2 ** k` can be, is not planned for."""

    machine: Any
    is_numpy: bool
    is_rare: bool = False

    @property
    def tag(self) -> int:
        """Its number at run time. The lowest bit is `is_numpy`."""
        return 2 * _MACHINE_TYPES.index(self.machine) + self.is_numpy

    @property
    def cls(self) -> Any:
        """The class that such a value has in Python."""
        return class_of(self.tag)


def class_of(tag: int) -> Any:
    """The Python class of the values with this tag."""
    dtype = _DTYPES[tag >> 1]
    return dtype.type if tag & 1 else _PYTHON_CLASSES[dtype.kind]


def kind_of(value: Any) -> Kind | None:
    """The kind of a Python value, if it is a real number that compiled code can hold."""
    if isinstance(value, np.generic):
        return Kind(from_dtype(value.dtype), True) if value.dtype in _DTYPES else None
    machine = dict(zip((bool, int, float), WIDE, strict=True)).get(type(value))
    return Kind(machine, False) if machine else None


class Scalar(types.Type):
    """A number of one of these kinds. `plain` is the type in which Numba's own code gets it."""

    def __init__(self, kinds: frozenset[Kind]) -> None:
        self.kinds = sorted(kinds, key=lambda kind: kind.tag)
        usual = {kind.machine for kind in [k for k in kinds if not k.is_rare] or kinds}
        if len(usual) == 1:
            (self.plain,) = usual
        else:
            self.plain = types.float64 if any(map(is_float, usual)) else types.int64
        super().__init__("_or_".join(f"{k.machine}{'n' * k[1]}{'r' * k[2]}" for k in self.kinds))

    def __unliteral__(self) -> Any:
        return self.plain

    def can_convert_to(self, context: Any, other: Any) -> Any:
        """Lets Numba's own functions take it, as when it is the result of a sort key."""
        conversion = context.can_convert(self.plain, other)
        return conversion and max(conversion, Conversion.promote)


@register_model(Scalar)
def _model(manager: Any, typ: Scalar) -> Any:
    if len(typ.kinds) == 1:
        return manager[typ.plain]
    members = [("whole", types.int64), ("real", types.float64), ("tag", types.int8)]
    return models.StructModel(manager, typ, members)


def is_float(machine: Any) -> bool:
    """True for float32 and float64."""
    return isinstance(machine, types.Float)


def kinds_of(typ: types.Type) -> list[Kind]:
    """The kinds that a value of a Numba type may have: none, unless it is a real number."""
    if isinstance(typ, Scalar):
        return typ.kinds
    machine = types.unliteral(typ)
    if machine not in _MACHINE_TYPES:
        return []
    return [Kind(machine, machine not in WIDE and not isinstance(typ, types.Literal))]


def type_of(kinds: Iterable[Kind]) -> Any:
    """The Numba type of a value that may have any of these kinds."""
    found = set(kinds)
    found -= {kind._replace(is_rare=True) for kind in found if not kind.is_rare}
    first = next(iter(found))
    return first.machine if [*found] == kinds_of(first.machine) else Scalar(frozenset(found))


def plain(typ: types.Type) -> Any:
    """The type with no Scalar in it, for code that knows only Numba's own."""
    if isinstance(typ, types.BaseAnonymousTuple) and [*map(plain, typ)] != [*typ]:
        return types.BaseTuple.from_types([plain(item) for item in typ])
    return typ.plain if isinstance(typ, Scalar) else typ


def as_numpy(typ: types.Type) -> Any:
    """The type of the same value when NumPy gives it, as it does an array's element."""
    return type_of([Kind(typ, True)]) if typ in WIDE else typ


def as_python(typ: types.Type) -> Any:
    """The type of the same value when an @njit function has returned it to Python."""
    if isinstance(typ, types.BaseAnonymousTuple):
        return types.BaseTuple.from_types([as_python(item) for item in typ])
    if typ == types.uint64:
        return type_of([Kind(typ, False)])
    if typ in _MACHINE_TYPES and typ not in WIDE:
        return types.float64 if is_float(typ) else types.int64
    return typ


class Tagged(NamedTuple):
    """Any number at run time. Only one of `whole` and `real` is set."""

    whole: Any
    real: Any
    tag: Any

    @classmethod
    def of(
        cls, context: BaseContext, builder: ir.IRBuilder, typ: types.Type, value: Any
    ) -> "Tagged":
        """From a value of any numeric type."""
        kind, *others = kinds_of(typ)
        if others:
            return cls(*cgutils.unpack_tuple(builder, value, 3))
        if isinstance(typ, types.Literal):
            value = context.get_constant(kind.machine, typ.literal_value)
        if is_float(kind.machine):
            real = context.cast(builder, value, kind.machine, types.float64)
            return cls(I64(0), real, TAG(kind.tag))
        whole = context.cast(builder, value, kind.machine, types.int64)
        return cls(whole, DOUBLE(0), TAG(kind.tag))

    def read(self, context: BaseContext, builder: ir.IRBuilder, machine: Any) -> Any:
        """Its value, given that it has this machine type."""
        if is_float(machine):
            return context.cast(builder, self.real, types.float64, machine)
        return context.cast(builder, self.whole, types.int64, machine)

    def has(self, builder: ir.IRBuilder, machine: Any) -> Any:
        """Whether it has this machine type."""
        wanted = TAG(Kind(machine, True).tag)
        return builder.icmp_unsigned("==", builder.or_(self.tag, TAG(1)), wanted)

    def to(self, context: BaseContext, builder: ir.IRBuilder, typ: types.Type) -> Any:
        """As a value of a type that includes its kind."""
        kind, *others = kinds_of(typ)
        if others:
            return cgutils.make_anonymous_struct(builder, self)
        return self.read(context, builder, kind.machine)


@lower_cast(Scalar, Scalar)
@lower_cast(types.Number, Scalar)
@lower_cast(types.Boolean, Scalar)
def _widen(
    context: BaseContext, builder: ir.IRBuilder, given: Any, wanted: Scalar, value: Any
) -> Any:
    return Tagged.of(context, builder, given, value).to(context, builder, wanted)


@lower_cast(Scalar, types.Number)
@lower_cast(Scalar, types.Boolean)
def _narrow(
    context: BaseContext, builder: ir.IRBuilder, given: Scalar, wanted: types.Type, value: Any
) -> Any:
    number, result = Tagged.of(context, builder, given, value), None
    for machine in dict.fromkeys(kind.machine for kind in given.kinds):
        if is_float(machine) and isinstance(wanted, types.Integer) and not is_float(given.plain):
            with builder.if_then(number.has(builder, machine), likely=False):
                problem = "an int is needed here, and this is a float, as a negative power is"
                context.call_conv.return_user_exc(builder, TypeError, (problem,))
        cast = context.cast(builder, number.read(context, builder, machine), machine, wanted)
        result = builder.select(number.has(builder, machine), cast, result) if result else cast
    return result


@lower_cast(types.Pair, types.Pair)
def _cast_pair(
    context: BaseContext, builder: ir.IRBuilder, given: Any, wanted: types.Type, value: Any
) -> Any:
    first, second = cgutils.unpack_tuple(builder, value, 2)
    first = context.cast(builder, first, given.first_type, wanted.first_type)
    return cgutils.make_anonymous_struct(builder, [first, second])


@lower_constant(Scalar)
def _constant(context: BaseContext, builder: ir.IRBuilder, typ: Scalar, value: Any) -> Any:
    return context.get_constant_generic(builder, typ.plain, value)


@infer_getattr
class _ScalarAttributes(AttributeTemplate):
    """Gives a number the attributes of its plain type, such as `real`."""

    key = Scalar

    def generic_resolve(self, typ: Scalar, name: str) -> Any:
        return self.context.resolve_getattr(typ.plain, name)


@lower_getattr_generic(Scalar)
def _get(context: BaseContext, builder: ir.IRBuilder, typ: Scalar, value: Any, name: str) -> Any:
    value = context.cast(builder, value, typ, typ.plain)
    return context.get_getattr(typ.plain, name)(context, builder, typ.plain, value, name)
