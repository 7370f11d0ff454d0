"""Settling the branches whose outcome follows from constants and types.

In `if key is None:` or `if isinstance(x, int):`, the other side may not compile for these
arguments. Only a branch becomes a jump, and only blocks that nothing can then reach are dropped.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import ir, ir_utils

from ..library.exceptions import INTRINSICS

_IS_CAUGHT = INTRINSICS["is_caught"]
_UNKNOWN: Any = object()
_COMPARISONS = operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge
TypeOf = Callable[[str], Any]  # a variable's type so far, or None


class Branches:
    """The branches of one function in SSA form, and which of them can go only one way."""

    def __init__(self, code: ir.FunctionIR) -> None:
        self._code = code
        self._values = {
            each.target.name: each.value
            for block in code.blocks.values()
            for each in block.find_insts(ir.Assign)
        }
        self._settled: dict[str, bool] = {}  # by the variable that was tested

    def settle(self, type_of: TypeOf) -> bool:
        """Whether any more could be settled."""
        count = len(self._settled)
        for block in self._code.blocks.values():
            branch = block.terminator
            truth = self._value(branch.cond, type_of) if isinstance(branch, ir.Branch) else _UNKNOWN
            if truth is not _UNKNOWN:
                self._settled[branch.cond.name] = truth
                block.body[-1] = ir.Jump(branch.truebr if truth else branch.falsebr, branch.loc)
        if len(self._settled) > count:
            self._drop_unreachable()
        return len(self._settled) > count

    def still_hold(self, type_of: TypeOf) -> bool:
        """Whether the final types agree. Some were unknown while a dead branch was refused."""
        return all(
            self._value(ir.Var(None, name, self._code.loc), type_of) == truth
            for name, truth in self._settled.items()
            if type_of(name)
        )

    def _value(self, variable: ir.Var, type_of: TypeOf) -> Any:
        value: Any = self._values.get(variable.name)
        typ = type_of(variable.name)
        if isinstance(value, ir.Const | ir.Global | ir.FreeVar):
            is_plain = type(value.value) in (bool, int, float, str, type(None))
            return value.value if is_plain else _UNKNOWN
        if typ == types.none:
            return None
        if isinstance(value, ir.Var):
            return self._value(value, type_of)
        op = getattr(value, "op", "")
        if op == "getattr" and value.attr == "ndim":
            return getattr(type_of(value.value.name), "ndim", _UNKNOWN)
        if op == "unary" and value.fn is operator.not_:
            return self._applied(operator.not_, [value.value], type_of)
        if op == "binop":
            return self._compared(value, type_of)
        if op != "call" or not value.args:
            return _UNKNOWN
        if (
            isinstance(typ, types.BooleanLiteral)
            and getattr(type_of(value.func.name), "function", None) is _IS_CAUGHT
        ):
            return typ.literal_value
        function = getattr(self._values.get(value.func.name), "value", None)
        if function is len and isinstance(given := type_of(value.args[0].name), types.BaseTuple):
            return len(given)
        if function is isinstance or function is hasattr:
            return getattr(typ, "literal_value", _UNKNOWN)
        return self._applied(bool, value.args, type_of) if function is bool else _UNKNOWN

    def _compared(self, expression: ir.Expr, type_of: TypeOf) -> Any:
        sides = [expression.lhs, expression.rhs]
        if expression.fn in _COMPARISONS:
            return self._applied(expression.fn, sides, type_of)
        if expression.fn not in (operator.is_, operator.is_not):
            return _UNKNOWN
        are_none = [self._is_none(each, type_of) for each in sides]
        if _UNKNOWN in are_none or not any(are_none):
            return _UNKNOWN
        return all(are_none) == (expression.fn is operator.is_)

    def _is_none(self, variable: ir.Var, type_of: TypeOf) -> Any:
        if (value := self._value(variable, type_of)) is not _UNKNOWN:
            return value is None
        typ = type_of(variable.name)
        return _UNKNOWN if typ is None or isinstance(typ, types.Optional) else False

    def _applied(self, function: Any, operands: list[ir.Var], type_of: TypeOf) -> Any:
        values = [self._value(each, type_of) for each in operands]
        with contextlib.suppress(TypeError):
            if not any(each is _UNKNOWN for each in values):
                return function(*values)
        return _UNKNOWN

    def _drop_unreachable(self) -> None:
        blocks = self._code.blocks
        sources: dict[int, set[int]] = {min(blocks): set()}
        waiting = [min(blocks)]
        for label in waiting:  # It grows.
            for target in blocks[label].terminator.get_targets():
                waiting += [] if target in sources else [target]
                sources.setdefault(target, set()).add(label)
        self._code.blocks = {label: each for label, each in blocks.items() if label in sources}
        for label, block in self._code.blocks.items():
            for place, each in enumerate(block.body):
                if getattr(getattr(each, "value", None), "op", "") == "phi":
                    old = each.value
                    ways = zip(old.incoming_values, old.incoming_blocks, strict=True)
                    kept = [way for way in ways if way[1] in sources[label]]
                    new = ir.Expr.phi(old.loc)  # A copy of the function may share the old one.
                    new.incoming_values[:], new.incoming_blocks[:] = zip(*kept, strict=True)
                    block.body[place] = ir.Assign(new, each.target, each.loc)
        self._code._definitions = ir_utils.build_definitions(self._code.blocks)
