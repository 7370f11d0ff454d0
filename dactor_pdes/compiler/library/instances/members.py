"""Reading and assigning the attributes of an object, and the inferred fields of an LP."""

import inspect
from collections.abc import Sequence
from typing import Any

from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.imputils import lower_cast
from numba.extending import register_model

from ....errors import unknown
from ....kernels.native.methods import Method
from ....kernels.native.structs import WORD, Address
from ....usercode.classes import MISSING, member_of
from ...diagnosis import refusal, unsupported_global
from ...frontend.core import Called
from ...linkage.calls import raise_if
from ...types.attributes import layout_of_class
from ...types.coercion import fitted, require_fit, require_keepable
from ...types.stored_types import LABEL, InstanceType
from ...types.words import load, store, word_at
from ..closures import is_function, require_lasting
from ..draw_calls import DrawResolver
from ..numbers.bindings import row_of
from ..numbers.operations import Plan
from ..primitives import emitting, giving, viewing
from ..self_type import SelfType
from .dispatch import Raising, by_class, plan_function, plan_method


class BoundMethod(Method):
    """A method of an object. With `after`, it is the one that `super()` finds in that class."""

    description = "a method"

    def __init__(self, this: InstanceType, name: str, after: type | None) -> None:
        self.after = after
        super().__init__(this, name, None)  # type: ignore[arg-type]

    @property
    def key(self) -> Any:
        return self.this, self.typing_key, self.after

    def unified(self, other: Any, inner: Any) -> Any:
        is_same = self.key[1:] == other.key[1:]
        return BoundMethod(inner(self.this, other.this), *self.key[1:]) if is_same else None

    def includes(self, other: Any) -> bool:
        is_same = isinstance(other, BoundMethod) and self.key[1:] == other.key[1:]
        return is_same and {*other.this.classes} <= {*self.this.classes}

    def plan_use(self, resolver: DrawResolver, arguments: Sequence[Any], keywords: Any) -> Plan:
        return plan_method(resolver, self.this, self.typing_key, arguments, keywords, self.after)


register_model(BoundMethod)(lambda manager, typ: manager[typ.this])
lower_cast(BoundMethod, BoundMethod)(lambda context, builder, given, wanted, value: value)


class ClassOf(Address):
    """`type(x)`, whose value is that of the object."""

    description = "an object's class"

    def __init__(self, instance: InstanceType) -> None:
        self.held_as = instance
        super().__init__(f"class of {instance}")

    @property
    def key(self) -> Any:
        return self.held_as

    def unified(self, other: Any, inner: Any) -> Any:
        return ClassOf(inner(self.held_as, other.held_as))


ClassOf.register()
lower_cast(ClassOf, ClassOf)(lambda context, builder, given, wanted, value: value)


def plan_class_name(resolver: DrawResolver, owner: ClassOf, name: str) -> Plan:
    """`type(x).__name__`."""
    if name != "__name__":
        raise refusal(
            f"of an object's class, only __name__ can be read. Read {name} of the object."
        )
    inner = by_class(
        resolver, [owner.held_as], lambda each: giving(LABEL, [each], each.classes[0].__name__)
    )
    return Plan(inner.return_type, [owner], lambda lower, sig, values: inner.apply(lower, *values))


def plan_attribute(
    resolver: DrawResolver, owner: InstanceType, name: str, after: type | None = None
) -> Plan:
    """`owner.name`, or with `after`, `super().name` in that class."""
    if name == "__class__":
        return viewing(ClassOf(owner), owner)
    return by_class(resolver, [owner], lambda exact: _read(resolver, exact, name, after))


def _read(
    resolver: DrawResolver, this: InstanceType, name: str, after: type | None
) -> Plan | Raising:
    (cls,), inferred = this.classes, this.inferred
    member, typ = member_of(cls, name, after), None if after else inferred.attribute(cls, name)
    if isinstance(member, property):
        return plan_function(resolver, member.fget, [this], {})
    if inspect.isroutine(member) or isinstance(member, staticmethod | classmethod):
        if typ is not None and is_function(typ):
            raise refusal(f"{cls.__name__}.{name} is a method, and is also assigned. Rename one.")
        if typ is None or isinstance(name, Called):
            return _binding(this, str(name), after, may_be_hidden=typ is not None)
        member = MISSING
    constant = None if member is MISSING else _class_constant(resolver, this, name, member)
    if typ is None:
        known = [*inferred.classes[cls], *(each for each in dir(cls) if each[0] != "_")]
        reason = unknown(f"attribute of {cls.__name__}, which nothing assigns:", name, known)
        return constant or Raising(AttributeError, _no_attribute(cls, name), reason)
    if constant:  # An object that has not assigned it has its class's.
        inferred.assign(cls, name, constant.return_type)
        require_fit(constant.return_type, typ := inferred.attribute(cls, name), f"{this}.{name}")

    def emit(lower: Any, sig: Any, values: Any) -> Any:
        context, builder, layout = lower.context, lower.builder, layout_of_class(inferred, cls)
        if name not in layout.ranks:
            return layout.read(context, builder, values[0], name)
        is_there = layout.has(builder, values[0], name)
        if not constant:
            raise_if(
                context, builder, builder.not_(is_there), AttributeError, _no_attribute(cls, name)
            )
            return layout.read(context, builder, values[0], name)
        value = context.cast(builder, constant.apply(lower, *values), constant.return_type, typ)
        made = cgutils.alloca_once(builder, value.type)
        builder.store(value, made)
        with builder.if_then(is_there):
            builder.store(layout.read(context, builder, values[0], name), made)
        return builder.load(made)

    return Plan(typ, [this], emit)


def _no_attribute(cls: type, name: str) -> str:
    return f"{cls.__name__!r} object has no attribute {str(name)!r}"


def _binding(this: InstanceType, name: str, after: type | None, may_be_hidden: bool) -> Plan:
    """In `self.run = env.process(self.run())`, the method is hidden from then on."""

    def emit(context: BaseContext, builder: IRBuilder, cell: Any) -> Any:
        if may_be_hidden:
            is_hidden = layout_of_class(this.inferred, *this.classes).has(builder, cell, name)
            problem = f"{this}.{name} has been assigned, and is no longer the method"
            raise_if(context, builder, is_hidden, TypeError, problem)
        return cell

    return emitting(BoundMethod(this, name, after), [this], emit)


def _class_constant(resolver: DrawResolver, this: InstanceType, name: str, member: Any) -> Plan:
    if hasattr(type(member), "__get__"):
        kind = type(member).__name__
        raise refusal(f"{this}.{name} is a {kind}, which cannot be compiled. Use a property.")
    cloner = resolver.dialect.declarations.cloner
    if setting := cloner.plan_setting(*this.classes, name, this):
        return setting
    if type(member) is str:
        return giving(LABEL, [this], member)
    try:
        typ = resolver.resolve_value_type(value := cloner.port(member))
    except ValueError:
        raise unsupported_global(f"{this}.{name}", member) from None
    return giving(typ.copy(readonly=True) if isinstance(typ, types.Array) else typ, [this], value)


def plan_presence(resolver: DrawResolver, owner: InstanceType, name: str) -> Plan:
    """`hasattr(owner, name)`."""

    def plan_for(exact: InstanceType) -> Plan:
        (cls,), inferred = exact.classes, exact.inferred
        if isinstance(member := member_of(cls, name), property):
            raise refusal(f"hasattr() would have to call the property {name}. Read it instead.")
        if member is not MISSING or inferred.attribute(cls, name) is None:
            return giving(types.literal(member is not MISSING), [exact], member is not MISSING)
        return emitting(
            types.boolean,
            [exact],
            lambda context, builder, cell: layout_of_class(inferred, cls).has(builder, cell, name),
        )

    return by_class(resolver, [owner], plan_for)


def assigned_type(inferred: Any, cls: type, name: str, given: Any) -> Any:
    """The type of an attribute that is given such a value."""
    what = f"{cls.__name__}.{name}"
    require_keepable(types.unliteral(given), what)
    require_lasting(given)
    inferred.assign(cls, name, given)
    if (typ := inferred.attribute(cls, name)) is None:
        raise refusal(f"the type of {what} is unknown. Assign it a value of a plain type.")
    require_fit(given, typ, what)
    return typ


def plan_assignment(resolver: DrawResolver, owner: InstanceType, name: str, given: Any) -> Plan:
    """`owner.name = value`."""

    def plan_for(exact: InstanceType) -> Plan | Raising:
        (cls,) = exact.classes
        member = member_of(cls, name)
        if isinstance(member, property) and member.fset:
            inner = plan_function(resolver, member.fset, [exact, given], {})
            return Plan(types.none, inner.args, _dropping(inner))
        is_frozen = getattr(getattr(cls, "__dataclass_params__", None), "frozen", False)
        has_room = cls.__dictoffset__ or inspect.ismemberdescriptor(getattr(cls, name, None))
        if is_frozen or not has_room or hasattr(type(member), "__set__"):
            problem = f"{cls.__name__}.{name} cannot be assigned"
            return Raising(AttributeError, problem, f"{problem}. Its class does not allow that.")
        typ = assigned_type(exact.inferred, cls, name, given)

        def emit(context: BaseContext, builder: IRBuilder, cell: Any, value: Any) -> None:
            value = fitted(context, builder, value, given, typ, f"{exact}.{name}")
            layout_of_class(exact.inferred, cls).write(context, builder, cell, name, value)

        return emitting(types.none, [exact, given], emit)

    return by_class(resolver, [owner, given], plan_for)


def _dropping(inner: Plan) -> Any:
    def emit(lower: Any, sig: Any, values: Any) -> Any:
        lower.decref(inner.return_type, inner.apply(lower, *values))
        return lower.context.get_dummy_value()

    return emit


def plan_field(inferred: Any, this: SelfType, name: str) -> Plan:
    """`self.name`, for an inferred field. Its word refers to a cell with the value, or is 0."""
    if (typ := inferred.attribute(this.cls, name)) is None:
        raise refusal(f"nothing assigns {this}.{name}, so its type is unknown. Assign it in start.")

    def emit(context: BaseContext, builder: IRBuilder, lp: Any) -> Any:
        cell = builder.load(_root_of(builder, this, lp, name))
        if name in this.resources:
            return cell
        is_missing = cgutils.is_null(builder, cell)
        raise_if(context, builder, is_missing, AttributeError, _no_attribute(this.cls, name))
        return load(context, builder, [typ], cell, this=lp)[0]

    return emitting(typ, [this], emit)


def plan_field_assignment(inferred: Any, this: SelfType, name: str, given: Any) -> Plan:
    """`self.name = value`, for an inferred field."""
    typ = assigned_type(inferred, this.cls, name, given)

    def emit(context: BaseContext, builder: IRBuilder, lp: Any, value: Any) -> None:
        value = fitted(context, builder, value, given, typ, f"{this}.{name}")
        cell = value if name in this.resources else store(context, builder, [typ], [value])
        builder.store(cell, _root_of(builder, this, lp, name))

    return emitting(types.none, [this, given], emit)


def _root_of(builder: IRBuilder, this: SelfType, lp: Any, name: str) -> Any:
    return word_at(builder, row_of(builder, this, lp), this.row_fields[name][1] // WORD)
