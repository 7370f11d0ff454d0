"""Generator expressions, and lambdas that use variables, in a function without source.

Numba has neither, and the front end needs source. So here they are rewritten in Numba's IR.
"""

import dis
import functools
import types as python_types
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from numba import types
from numba.core import inline_closurecall, ir, ir_utils
from numba.core.lowering import Lower
from numba.core.typing import Signature
from numba.extending import register_model

from ...usercode.source import codes_in
from ..diagnosis import refusal
from ..frontend.calls import CONSUMERS, CONSUMING_METHODS
from ..frontend.support import WAYS_OUT
from ..library.closures import ClosureType
from ..library.numbers.operations import Plan
from ..library.primitives import Primitive, plain_python, viewing
from .dead_code import remove_inlined_functions

_CONSUMING_ATTRIBUTES = *CONSUMING_METHODS, "fsum"  # In bytecode, `math.fsum` is an attribute.
_ACTIVE = "call", "make_function"


def _assignments(code: ir.FunctionIR) -> Iterator[tuple[Any, int, Any]]:
    for block in [*code.blocks.values()]:
        for place, statement in enumerate(block.body):
            if isinstance(statement, ir.Assign):
                yield block, place, statement


def _is(statement: ir.Stmt, operation: str) -> bool:
    return getattr(statement.value, "op", "") == operation


def _definition(code: ir.FunctionIR, variable: Any) -> Any:
    return ir_utils.guard(ir_utils.get_definition, code, variable)


def _user_of(code: ir.FunctionIR, variable: Any) -> Any:
    """The assignment of the call that takes a value as an argument, where it is written."""
    named = *code.func_id.code.co_varnames, *code.func_id.code.co_cellvars
    for _, _, each in _assignments(code):
        for given in (
            (*each.value.args, *dict(each.value.kws).values()) if _is(each, "call") else ()
        ):
            if given.unversioned_name not in named and _definition(code, given) is _definition(
                code, variable
            ):
                return each
    return None


class _Statements:
    """Makes statements."""

    def __init__(self, scope: Any, place: Any) -> None:
        self._scope, self._place, self.body = scope, place, list[Any]()

    def assign(self, value: Any, target: Any = None) -> Any:
        self.body.append(
            ir.Assign(value, target or self._scope.redefine("$made", self._place), self._place)
        )
        return self.body[-1].target

    def call(self, function: Any, *arguments: Any, target: Any = None) -> Any:
        if not isinstance(function, ir.Var):
            function = self.assign(ir.Global(function.__name__, function, self._place))
        return self.assign(ir.Expr.call(function, list(arguments), (), self._place), target)

    def item(self, source: Any, index: int, target: Any = None) -> Any:
        constant = self.assign(ir.Const(index, self._place))
        return self.assign(ir.Expr.static_getitem(source, index, constant, self._place), target)


def _has_expression(code: python_types.CodeType) -> bool:
    return any(each.co_name == "<genexpr>" for each in codes_in(code))


def _makes_calls(code: python_types.CodeType) -> bool:
    steps = (step.opname for each in codes_in(code) for step in dis.get_instructions(each))
    return any(name.startswith("CALL") and "INTRINSIC" not in name for name in steps)


@plain_python
def _first(items: Any) -> Any:
    if not items:
        raise StopIteration
    return items[0]


_first_or = plain_python(lambda items, default: items[0] if items else default)


def inline_expressions(code: ir.FunctionIR) -> None:
    """Turn each generator expression into a loop that fills a list as far as it is read."""
    while found := [
        (block, place, each, made)
        for block, place, each in _assignments(code)
        if _is(each, "call")
        and getattr(made := _definition(code, each.value.func), "op", "") == "make_function"
        and _has_expression(made.code)
    ]:
        block, place, statement, made = found[0]
        is_expression = made.code.co_name == "<genexpr>"
        consumer = _consumer(code, statement, made.code) if is_expression else None
        scope = code.func_id.func.__globals__
        inlined, _ = inline_closurecall.inline_closure_call(code, scope, block, place, made)
        if is_expression:
            _fill_list(code, block, inlined, statement.target, consumer)
        code._definitions = ir_utils.build_definitions(code.blocks)
        remove_inlined_functions(code)
        code.blocks = ir_utils.rename_labels(code.blocks)


def _consumer(code: ir.FunctionIR, statement: ir.Stmt, expression: python_types.CodeType) -> Any:
    """The function that reads a generator expression, or the variable of the list it extends."""
    user = _user_of(code, statement.target)
    callee = user and _definition(code, user.value.func)
    function = getattr(callee, "value", None)
    if not (
        any(function is each for each in CONSUMERS)
        or getattr(callee, "attr", "") in _CONSUMING_ATTRIBUTES
    ):
        raise refusal(WAYS_OUT["GeneratorExp"], statement.loc)
    if getattr(callee, "attr", "") == "extend":
        user.value = ir.Const(None, user.loc)
        return callee.value
    # Python works out the other arguments before the items, and calls a key between them.
    for given in (*user.value.args[1:], *dict(user.value.kws).values()):
        other = _definition(code, given)
        is_quiet_key = hasattr(other, "code") and not _makes_calls(other.code)
        is_fixed = isinstance(other, ir.Const) or (
            isinstance(other, ir.Global) and function is next
        )
        may_interleave = _makes_calls(expression) or getattr(other, "op", "") in _ACTIVE
        if function is not sorted and not (is_quiet_key or is_fixed) and may_interleave:
            raise refusal(
                "this function has no source, so a generator expression cannot be compiled beside "
                "this other argument. Run it from a file, or use square brackets.",
                statement.loc,
            )
    if function is next:
        callee.name, callee.value = "first_of", _first_or if user.value.args[1:] else _first
    return function


def _fill_list(
    code: ir.FunctionIR, before: Any, inlined: dict[int, Any], target: Any, consumer: Any
) -> None:
    opening = _Statements(before.scope, target.loc)
    is_given = isinstance(consumer, ir.Var)
    items = consumer if is_given else opening.assign(ir.Expr.build_list([], target.loc))
    before.body[-1:-1] = opening.body
    blocks = [*inlined.values()]
    ends = [
        each
        for each in blocks
        if each.body[-2:-1] and getattr(each.body[-2], "target", None) is target
    ]
    for block in ends:
        block.body[-2].value = items
    for block in blocks:
        for place, statement in enumerate(block.body):
            if not isinstance(getattr(statement, "value", None), ir.Yield):
                continue
            rest, adding, item = (
                block.body[place + 1 :],
                _Statements(block.scope, statement.loc),
                statement.value.value,
            )
            head = _Statements(block.scope, statement.loc)
            item = head.call(bool, item) if consumer in (any, all) else item
            adding.call(adding.assign(ir.Expr.getattr(items, "append", statement.loc)), item)
            if consumer not in (any, all, next):
                block.body[place:] = adding.body + rest
                break
            adding.assign(items, target)
            stop = _add_block(
                code, block, [*adding.body, ir.Jump(ends[0].terminator.target, statement.loc)]
            )
            onward = _add_block(code, block, rest)
            ways = (onward, stop) if consumer is all else (stop, onward)
            test = (
                head.assign(ir.Const(True, statement.loc, use_literal_type=False))
                if consumer is next
                else item
            )
            block.body[place:] = [*head.body, ir.Branch(test, *ways, statement.loc)]
            break


def _add_block(code: ir.FunctionIR, like: Any, body: list[Any]) -> int:
    label: int = ir_utils.next_label()
    code.blocks[label] = ir.Block(like.scope, like.loc)
    code.blocks[label].body = body
    return label


class _PackedClosureType(ClosureType):
    """A function of one argument. Its dispatcher takes one tuple: of that and the closure's own."""

    def plan_use(self, resolver: Any, arguments: Sequence[Any], keywords: dict[str, Any]) -> Plan:
        if keywords or len(arguments) != 1:
            raise refusal(
                "a function that uses its maker's variables is passed on with one argument."
            )
        packed = types.Tuple([resolver.passed_as(arguments[0]), self.held_as])
        inner = resolver.plan_dispatch(self.dispatcher, [packed], {})

        def emit(lower: Lower, sig: Signature, values: Any) -> Any:
            return inner.apply(
                lower, lower.context.make_tuple(lower.builder, inner.args[0], values[::-1])
            )

        return Plan(inner.return_type, [self, packed[0]], emit)


register_model(_PackedClosureType)(lambda manager, typ: manager[typ.held_as])


def close_functions(code: ir.FunctionIR, jit: Callable[[Any], Any]) -> None:
    """Give each function that is written as an argument the variables that it uses."""
    for block, _, statement in [
        each for each in _assignments(code) if _is(each[2], "make_function")
    ]:
        made, user = statement.value, _user_of(code, statement.target)
        kept = [*_items_of(code, made.closure), *_items_of(code, made.defaults)]
        defaults = len(kept) - len(made.code.co_freevars)
        if not (user and kept) or made.code.co_argcount - defaults != 1:
            continue
        empty = tuple(python_types.CellType(None) for _ in made.code.co_freevars)
        function: Any = python_types.FunctionType(
            made.code, code.func_id.func.__globals__, None, (None,) * defaults, empty
        )
        function.is_closure, function.number = True, id(made.code)
        writer = _Statements(block.scope, statement.loc)
        values = [
            each if isinstance(each, ir.Var) else writer.assign(ir.Const(each, statement.loc))
            for each in kept
        ]
        closing = Primitive(
            functools.update_wrapper(functools.partial(_close, jit(function)), _close)
        )
        writer.call(
            closing,
            writer.assign(ir.Expr.build_tuple(values, statement.loc)),
            target=statement.target,
        )
        place = block.body.index(statement)
        block.body[place : place + 1] = writer.body
        code._definitions = ir_utils.build_definitions(code.blocks)


def _items_of(code: ir.FunctionIR, variable: Any) -> list[Any]:
    found = variable if isinstance(variable, tuple | None) else _definition(code, variable)
    return list(getattr(found, "items", None) or getattr(found, "value", found) or ())


def _close(dispatcher: Any, resolver: Any, kept: Any) -> Plan:
    return viewing(_PackedClosureType(dispatcher, kept, may_be_kept=False), kept)


def open_closure(code: ir.FunctionIR) -> None:
    """In such a function, read the argument, the free variables and the defaults from its tuple."""
    first, free = code.blocks[min(code.blocks)], len(code.func_id.code.co_freevars)
    opening = _Statements(first.scope, first.loc)
    packed = opening.assign(ir.Arg(code.arg_names[0], 0, first.loc))
    kept = opening.item(packed, 1)
    for block in code.blocks.values():
        writer = _Statements(block.scope, block.loc)
        for statement in block.body:
            value = getattr(statement, "value", None)
            if isinstance(value, ir.Arg) and not value.index:
                writer.item(packed, 0, statement.target)
            elif isinstance(value, ir.Arg | ir.FreeVar):
                writer.item(
                    kept, value.index + (free - 1) * isinstance(value, ir.Arg), statement.target
                )
            else:
                writer.body.append(statement)
        block.body = (opening.body if block is first else []) + writer.body
    code._definitions = ir_utils.build_definitions(code.blocks)
