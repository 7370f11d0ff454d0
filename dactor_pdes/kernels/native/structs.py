"""C-like structs for kernels: named fields and methods behind a bare address.

Numba's own records cannot point at each other, and its arrays and structrefs are reference
counted, which costs more than an event does. A Struct is only an address, in Python and in
compiled code: `Event(address)` views memory as an Event, and address 0 is false.

A field is one 8-byte word (an `int`, a `float`, `Bits`, or the address of another Struct), a
`Moment`, or an `Embedded` Struct. A number with no annotation is a constant of the class.

Every plain method is compiled for the types in its annotations, and Python may call it too. A
subclass may override one, but there is no `super()`. Properties and class methods stay Python.
"""

import ctypes
import functools
import inspect
import operator
import sys
import typing
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import errors
from numba.core.imputils import lower_cast
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, signature
from numba.extending import (
    box,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from .jit import Kernel, dispatcher, load_kernel
from .methods import Method, Resolver

T = TypeVar("T")
Bits = np.uint64
# A time and a generation. An event's moment is later than its cause's, even at zero delay.
Moment = tuple[float, int]
Embedded = Annotated[T, "embedded"]  # a Struct that lies within its owner
WORD = 8
I64 = ir.IntType(64)

_SCALARS: dict[Any, Any] = {
    int: types.int64,
    float: types.float64,
    Bits: types.uint64,
    bool: types.boolean,
    Moment: types.Tuple([types.float64, types.int64]),
}
_C_TYPES: dict[Any, Any] = {float: ctypes.c_double, Bits: ctypes.c_uint64}
_MOMENT_DTYPE = np.dtype([("time", np.float64), ("generation", np.int64)])
_STRUCTS: dict[str, type["Struct"]] = {}


class Address(types.Type):
    """Base of the Numba types whose value is an address. Subclasses call `register`."""

    @classmethod
    def register(cls) -> None:
        register_model(cls)(lambda manager, typ: models.PrimitiveModel(manager, typ, I64))


class StructType(Address):
    """Numba's type of a Struct. It holds only a name, so that the cache can pickle it."""

    @property
    def struct(self) -> type["Struct"]:
        return _STRUCTS[self.name]

    def can_convert_to(self, context: Any, other: Any) -> Any:
        is_base = isinstance(other, StructType) and issubclass(self.struct, other.struct)
        return Conversion.safe if is_base else None


StructType.register()


@lower_cast(StructType, StructType)
def _as_base(context: Any, builder: Any, given: Any, wanted: Any, address: Any) -> Any:
    if not given.can_convert_to(context, wanted):
        raise errors.TypingError(f"a {given} is no {wanted}")
    return address


class Struct(int):
    """Base of the structs. Annotating an inherited field again narrows its type."""

    _embedded: ClassVar[frozenset[str]] = frozenset()
    size_in_bytes: ClassVar[int] = 0
    _offsets: ClassVar[dict[str, int]] = {}

    def __init_subclass__(cls) -> None:
        if cls.__name__ in _STRUCTS:
            raise TypeError(f"there are two structs named {cls.__name__}")
        _STRUCTS[cls.__name__] = cls
        cls._offsets = dict(cls._offsets)
        for name, kind in inspect.get_annotations(cls).items():
            setattr(cls, name, _Field(name))
            if name not in cls._offsets:
                cls._offsets[name] = cls.size_in_bytes
                cls.size_in_bytes += _field_bytes(cls, name, kind)
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and not name.startswith("__"):
                setattr(cls, name, _KernelMethod(member))
        type_callable(cls)(lambda context: lambda address: numba_type(cls))
        lower_builtin(cls, types.Integer)(lambda context, builder, sig, args: args[0])

    @property
    def address(self) -> int:
        return int(self)

    @classmethod
    def dtype(cls) -> np.dtype[Any]:
        """The struct's layout as a NumPy dtype."""
        kinds = _hints(cls)
        forms = {**_C_TYPES, Moment: _MOMENT_DTYPE}
        return np.dtype([(name, forms.get(kinds[name], np.int64)) for name in cls._offsets])

    @classmethod
    def new(cls, memory: Any, /, **fields: Any) -> Self:
        """Allocate one, zeroed but for `fields`."""
        return fill(cls(memory.allocate(cls.size_in_bytes)), **fields)


def fill(struct: T, /, **fields: Any) -> T:
    """Set these fields of a struct, and give it back."""
    for name, value in fields.items():
        getattr(type(struct), name).__set__(struct, value)
    return struct


def _field_bytes(cls: type[Struct], name: str, kind: Any) -> int:
    # Other annotations may name a class that does not exist yet.
    if isinstance(kind, str) and kind.startswith(("Moment", "Embedded[")):
        kind = eval(kind, vars(sys.modules[cls.__module__]))
    if typing.get_origin(kind) is Annotated:
        cls._embedded |= {name}
        return int(typing.get_args(kind)[0].size_in_bytes)
    return 2 * WORD if kind == Moment else WORD


class _Field:
    """Python's access to a field."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, owner: Struct | None, cls: type) -> Any:
        if owner is None:
            return self
        kind, address = _hints(cls)[self.name], owner + owner._offsets[self.name]
        if self.name in owner._embedded:
            return kind(address)
        if kind == Moment:
            return ctypes.c_double.from_address(address).value, Words(address)[1]
        value = _C_TYPES.get(kind, ctypes.c_int64).from_address(address).value
        return value if kind in _SCALARS else kind(value)

    def __set__(self, owner: Struct, value: Any) -> None:
        kind, address = _hints(type(owner))[self.name], owner + owner._offsets[self.name]
        if kind == Moment:
            ctypes.c_double.from_address(address).value, Words(address)[1] = value
        else:
            _C_TYPES.get(kind, ctypes.c_int64).from_address(address).value = value


class _KernelMethod:
    """A Struct's method, compiled when Python first calls it."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def __get__(self, owner: Struct | None, cls: type) -> Any:
        return self if owner is None else functools.partial(self._call, owner)

    def _call(self, *arguments: Any) -> Any:
        return bind(self, *arguments)()


class Array(Struct, Generic[T]):
    """The address of consecutive structs. Indexing is unchecked."""

    def __class_getitem__(cls, item: Any) -> Any:
        name = f"{item.__name__}Array"
        return _STRUCTS.get(name) or type(name, (Array,), {"item": item})

    def __getitem__(self, index: int) -> T:
        item = self.item  # type: ignore[attr-defined]
        found: T = item(self + index * item.size_in_bytes)
        return found


class Words(Struct):
    """The address of consecutive 64-bit integers. Any struct can be indexed in this way."""

    def __getitem__(self, index: int) -> int:
        return ctypes.c_int64.from_address(self + index * WORD).value

    def __setitem__(self, index: int, value: int) -> None:
        ctypes.c_int64.from_address(self + index * WORD).value = value


_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def numba_type(kind: Any) -> Any:
    """The Numba type of a field's or an argument's annotation."""
    return _SCALARS.get(kind) or StructType(kind.__name__)


def bind(method: Any, *leading: Any) -> Callable[..., Any]:
    """A struct's method with its first arguments filled in, at the least cost a call."""
    structs: Any = tuple(type(value) if isinstance(value, Struct) else None for value in leading)
    plain = (int(value) if isinstance(value, Struct) else value for value in leading)
    return functools.partial(entry_point(method, structs), *plain)


def entry_point(method: Any, structs: tuple[type | None, ...]) -> Callable[..., Any]:
    """A method as Python calls it. `structs` has the classes of its first arguments, or None."""
    return compile_method(method, structs).entry_point


@functools.cache
def compile_method(method: Any, structs: tuple[type | None, ...]) -> Kernel:
    """Compile or load a method, with `structs` as for `entry_point`."""
    hints = _hints(method.function)
    kinds = [hints.get(name) for name in inspect.signature(method.function).parameters]
    for position, struct in enumerate(structs):
        if struct and kinds[position] not in _SCALARS:
            kinds[position] = struct
    return load_kernel(method.function, tuple(map(numba_type, kinds)))


def kernel_method(method: Any, this: Any) -> Resolver:
    """Resolves calls of a struct's method, converting numbers to the annotated types."""
    function = method.function
    hints = _hints(function)

    def declared(name: str, given: Any) -> Any:
        if getattr(hints.get(name), "IS_PASSED_AS_DECLARED", False):
            return numba_type(hints[name])
        wanted = _SCALARS.get(hints.get(name, object))
        if wanted is None or hints[name] == Moment:
            return given if wanted is None else wanted
        whole = (types.Integer, types.Boolean)
        if not isinstance(given, (*whole, types.Float) if wanted == types.float64 else whole):
            raise errors.TypingError(
                f"{function.__name__}() needs {hints[name].__name__} for {name!r}, not {given}"
            )
        return wanted

    def resolve(context: Any, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        try:
            bound = inspect.signature(function).bind(this, *arguments[1:], **keywords)
        except TypeError as error:
            raise errors.TypingError(f"{function.__name__}(): {error}") from None
        callee = types.Dispatcher(dispatcher(function))
        typed = tuple(declared(name, given) for name, given in bound.arguments.items())
        return callee, callee.get_call_type(context, typed, {})

    return resolve


def pointer_to(builder: Any, address: Any, offset: Any, item: Any) -> Any:
    """An LLVM pointer to the `item` that lies `offset` bytes past an address."""
    offset = I64(offset) if isinstance(offset, int) else offset
    start = builder.inttoptr(address, ir.IntType(8).as_pointer())
    return builder.bitcast(builder.gep(start, [offset]), item.as_pointer())


@infer_getattr
class _StructAttributes(AttributeTemplate):
    """Tells Numba the types of a Struct's members."""

    key = StructType

    def generic_resolve(self, typ: StructType, name: str) -> Any:
        if name == "address":
            return types.int64
        if name in typ.struct._offsets:
            return numba_type(_hints(typ.struct)[name])
        member = getattr(typ.struct, name, None)
        if isinstance(member, _KernelMethod):
            return Method(typ, name, kernel_method(member, typ))
        return _SCALARS.get(type(member))


def _field_pointer(context: Any, builder: Any, typ: Any, address: Any, name: str) -> Any:
    item = context.get_value_type(numba_type(_hints(typ.struct)[name]))
    return pointer_to(builder, address, typ.struct._offsets[name], item)


@lower_getattr_generic(StructType)
def _get_field(context: Any, builder: Any, typ: Any, address: Any, name: str) -> Any:
    if name == "address":
        return address
    if name in typ.struct._embedded:
        return builder.add(address, I64(typ.struct._offsets[name]))
    if name not in typ.struct._offsets:
        constant = getattr(typ.struct, name)
        return context.get_constant(_SCALARS[type(constant)], constant)
    return builder.load(_field_pointer(context, builder, typ, address, name))


@lower_setattr_generic(StructType)
def _set_field(context: Any, builder: Any, sig: Any, args: Any, name: str) -> None:
    typ, given = sig.args
    value = context.cast(builder, args[1], given, numba_type(_hints(typ.struct)[name]))
    builder.store(value, _field_pointer(context, builder, typ, args[0], name))


@type_callable(operator.getitem)
def _type_getitem(context: Any) -> Any:
    def typer(owner: Any, index: Any) -> Any:
        if isinstance(owner, StructType) and isinstance(index, types.Integer):
            return signature(numba_type(getattr(owner.struct, "item", int)), owner, types.int64)
        return None

    return typer


@lower_builtin(operator.getitem, StructType, types.int64)
def _getitem(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, index = args
    item = getattr(sig.args[0].struct, "item", None)
    if item:
        return builder.add(address, builder.mul(index, I64(item.size_in_bytes)))
    return builder.load(pointer_to(builder, address, builder.mul(index, I64(WORD)), I64))


@type_callable(operator.setitem)
def _type_setitem(context: Any) -> Any:
    def typer(owner: Any, index: Any, value: Any) -> Any:
        if isinstance(owner, StructType) and isinstance(value, types.Integer):
            return signature(types.none, owner, types.int64, types.int64)
        return None

    return typer


@lower_builtin(operator.setitem, StructType, types.int64, types.int64)
def _setitem(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    address, index, value = args
    builder.store(value, pointer_to(builder, address, builder.mul(index, I64(WORD)), I64))
    return context.get_dummy_value()


@type_callable(bool)
def _type_bool(context: Any) -> Any:
    return lambda value: types.boolean if isinstance(value, StructType) else None


@type_callable(operator.not_)
def _type_not(context: Any) -> Any:
    return lambda value: types.boolean if isinstance(value, StructType) else None


@lower_builtin(bool, StructType)
def _is_set(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.icmp_unsigned("!=", args[0], I64(0))


@lower_builtin(operator.not_, StructType)
def _is_null(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    return builder.icmp_unsigned("==", args[0], I64(0))


@unbox(StructType)
def _unbox(typ: Any, value: Any, c: Any) -> Any:
    return c.unbox(types.int64, value)


@box(StructType)
def _box(typ: Any, value: Any, c: Any) -> Any:
    return c.box(types.int64, value)
