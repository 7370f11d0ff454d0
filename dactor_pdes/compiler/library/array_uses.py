"""Which array fields a model changes in place. Those that it never does may share an array."""

import collections
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from numba import types
from numba.core import ir

from ..diagnosis import refusal
from .self_type import SelfType

_VIEWS = "asarray ascontiguousarray atleast_1d atleast_2d diagonal enumerate expand_dims flip "
_VIEWS += "fliplr flipud iter nditer ravel reshape split swapaxes transpose view zip"
_CHANGING = "copyto fill fill_diagonal put putmask shuffle sort"
_UNKNOWN = None  # stands for any field that has left the function that read it

Root = tuple[SelfType, str] | None


@dataclass
class ArrayUses:
    """What one function, or a whole model, does with array fields."""

    changed: set[Root] = field(default_factory=set)
    passed_on: set[Root] = field(default_factory=set)
    given_constants: dict[Root, Any] = field(default_factory=dict)  # with the place of each

    def add(self, other: "ArrayUses") -> None:
        """Take in those of another function."""
        self.changed |= other.changed
        self.passed_on |= other.passed_on
        self.given_constants |= other.given_constants

    def changed_fields(self, this: SelfType) -> set[str]:
        """The names of the fields of a class that may be changed in place."""
        roots = self.changed | (self.passed_on if _UNKNOWN in self.changed else set())
        names = {root[1] for root in roots if root and root[0] == this}
        for name in names:
            if place := self.given_constants.get((this, name)):
                raise refusal(
                    f"{this}.{name} is changed in place, so it cannot be an array that all LPs "
                    "share, as those of params and globals are. Assign a .copy().",
                    place,
                )
        return names


def find_uses(code: ir.FunctionIR, typemap: Any) -> ArrayUses:
    """Follows each array back to the fields that it may be, or be a view of."""
    statements = [statement for block in code.blocks.values() for statement in block.body]
    sources, uses = collections.defaultdict(list), ArrayUses()
    for statement in statements:
        if isinstance(statement, ir.Assign):
            sources[statement.target.name].append(statement.value)

    def roots(variables: Iterable[Any]) -> Iterator[Root]:
        names = [each.name for each in variables if isinstance(each, ir.Var)]
        for name in names:  # It grows as sources are met.
            for value in [] if isinstance(typemap[name], types.Number) else sources[name]:
                if getattr(value, "op", "") == "getattr":
                    if isinstance(owner := typemap[value.value.name], SelfType):
                        yield (owner, value.attr) if value.attr in owner.row_fields else _UNKNOWN
                elif isinstance(value, ir.Arg) or _calls_user(value, typemap):
                    yield _UNKNOWN
                names += {each.name for each in _viewed(value, typemap)} - set(names)

    for statement in statements:
        value: Any = getattr(statement, "value", None)
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            uses.changed.update(roots([statement.target]))
        elif isinstance(statement, ir.Return):
            uses.passed_on.update(roots([value]))
        elif isinstance(statement, ir.SetAttr):
            if isinstance(given := typemap[value.name], types.Array) and not given.mutable:
                uses.given_constants[typemap[statement.target.name], statement.attr] = statement.loc
        elif getattr(value, "op", "") == "inplace_binop":
            if isinstance(typemap[value.lhs.name], types.Array):
                uses.changed.update(roots([value.lhs]))
        elif _calls_user(value, typemap):
            callee = getattr(typemap[value.func.name], "dispatcher", None)
            is_opaque = callee and not hasattr(callee.py_func, "written_as")  # an @njit function
            (uses.changed if is_opaque else uses.passed_on).update(roots(_arguments(value)))
        elif getattr(value, "op", "") == "call":
            uses.changed.update(roots(_changed_by(value, typemap[value.func.name])))
    return uses


def _name(callee: Any) -> str:
    key = getattr(callee, "typing_key", "")
    return str(getattr(key, "__name__", key[-1] if isinstance(key, tuple) else key)).split(".")[-1]


def _arguments(call: Any) -> list[Any]:
    return [*call.args, *dict(call.kws).values(), call.vararg]


def _calls_user(value: Any, typemap: Any) -> bool:
    if getattr(value, "op", "") != "call":
        return False
    callee = typemap[value.func.name]
    is_method = hasattr(getattr(callee, "this", None), "members")
    return is_method or isinstance(callee, types.Dispatcher | types.RecursiveCall)


def _changed_by(call: Any, callee: Any) -> list[Any]:
    if isinstance(callee, types.BoundFunction):
        shuffled = call.args[:1] if _name(callee) == "shuffle" else []
        return [call.func, *shuffled] if _name(callee) in (*_CHANGING.split(), "shuffle") else []
    if _name(callee) in _CHANGING.replace("sort", "").split():
        return list(call.args[:1])
    inputs = getattr(getattr(callee, "typing_key", None), "nin", len(call.args))
    return [*call.args[inputs:], dict(call.kws).get("out")]


def _viewed(value: Any, typemap: Any) -> list[Any]:
    """The variables whose memory a value may share."""
    if not isinstance(value, ir.Expr):
        return [value] if isinstance(value, ir.Var) else []
    if value.op == "call" and _name(typemap[value.func.name]) not in _VIEWS.split():
        return []
    if value.op == "getattr" and isinstance(typemap[value.value.name], SelfType):
        return []
    if value.op in ("inplace_binop", "getitem"):
        return [value.lhs if value.op == "inplace_binop" else value.value]
    return [] if value.op in ("binop", "unary") else list(value.list_vars())
