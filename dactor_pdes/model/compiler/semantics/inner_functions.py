"""Generator expressions, and lambdas that use their maker's variables. Numba has neither."""

import functools
import math
import types as python_types
from collections.abc import Callable, Iterator
from typing import Any

from numba import types
from numba.core import inline_closurecall, ir, ir_utils
from numba.extending import register_model

from ....kernels.processes import cells
from ..diagnosis import refusal
from ..state.calls import field, raise_if
from ..state.iterables import first_of
from ..state.primitives import Primitive, emitting, viewing
from .dead_code import remove_inlined_functions
from .operations import Plan

_CONSUMERS = sum, min, max, sorted, list, set, any, all, next, math.fsum
_CONSUMING_METHODS = "join", "extend", "any_of", "all_of", "fsum"


def _assignments(code: Any) -> Iterator[tuple[Any, int, Any]]:
    for block in [*code.blocks.values()]:
        for place, statement in enumerate(block.body):
            if isinstance(statement, ir.Assign):
                yield block, place, statement


def _is(statement: Any, operation: str) -> bool:
    return getattr(statement.value, "op", "") == operation


def _definition(code: Any, variable: Any) -> Any:
    return ir_utils.guard(ir_utils.get_definition, code, variable)


def _user_of(code: Any, variable: Any) -> Any:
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


class _Writer:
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
    inner = (each for each in code.co_consts if isinstance(each, python_types.CodeType))
    return code.co_name == "<genexpr>" or any(map(_has_expression, inner))


def inline_expressions(code: Any) -> None:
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
        consumer = _consumer(code, statement) if is_expression else None
        scope = code.func_id.func.__globals__
        inlined, _ = inline_closurecall.inline_closure_call(code, scope, block, place, made)
        if is_expression:
            _fill_list(code, block, inlined, statement.target, consumer)
        code._definitions = ir_utils.build_definitions(code.blocks)
        remove_inlined_functions(code)
        code.blocks = ir_utils.rename_labels(code.blocks)


def _consumer(code: Any, statement: Any) -> Any:
    user = _user_of(code, statement.target)
    callee = user and _definition(code, user.value.func)
    function = getattr(callee, "value", None)
    if not (
        any(function is each for each in _CONSUMERS)
        or getattr(callee, "attr", "") in _CONSUMING_METHODS
    ):
        raise refusal(
            "a generator expression must be written as the argument of sum, min, max, sorted, "
            "list, any, all or next. Put it in square brackets, to make a list.",
            statement.loc,
        )
    if function is next:
        callee.name, callee.value = "first_of", first_of
    return function


def _fill_list(code: Any, before: Any, inlined: dict[int, Any], target: Any, consumer: Any) -> None:
    opening = _Writer(before.scope, target.loc)
    items = opening.assign(ir.Expr.build_list([], target.loc))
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
                _Writer(block.scope, statement.loc),
                statement.value.value,
            )
            head = _Writer(block.scope, statement.loc)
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


def _add_block(code: Any, like: Any, body: list[Any]) -> int:
    label: int = ir_utils.next_label()
    code.blocks[label] = ir.Block(like.scope, like.loc)
    code.blocks[label].body = body
    return label


class ClosureType(types.Type):
    """A function of one argument. Its value is the tuple of its free variables and defaults."""

    description = "a function"

    def __init__(self, dispatcher: Any, held_as: Any) -> None:
        self.dispatcher, self.held_as = dispatcher, held_as
        super().__init__(f"closure {dispatcher.py_func.__code__.co_firstlineno} {held_as}")

    @property
    def key(self) -> Any:
        return self.dispatcher, self.held_as

    def unified(self, other: Any, inner: Any) -> Any:
        held_as = (
            inner(self.held_as, other.held_as) if self.dispatcher is other.dispatcher else None
        )
        return None if held_as is None else ClosureType(self.dispatcher, held_as)

    def plan_use(self, resolver: Any, arguments: Any) -> Plan:
        """Its dispatcher takes one tuple: of the argument and the closure's own."""
        if len(arguments) != 1:
            raise refusal(
                "a function that uses its maker's variables is passed on with one argument."
            )
        packed = types.Tuple([resolver.passed_as(arguments[0]), self.held_as])
        inner = resolver.plan_dispatch(self.dispatcher, [packed], {})

        def emit(lower: Any, sig: Any, values: Any) -> Any:
            return inner.apply(
                lower, lower.context.make_tuple(lower.builder, inner.args[0], values[::-1])
            )

        return Plan(inner.return_type, [self, packed[0]], emit)


register_model(ClosureType)(lambda manager, typ: manager[typ.held_as])


def close_functions(code: Any, jit: Callable[[Any], Any]) -> None:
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
        function.is_closure = True
        writer = _Writer(block.scope, statement.loc)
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
        if getattr(_definition(code, user.value.func), "attr", "") == "get":
            _guard_filter(code, user, {each.name for each in _items_of(code, made.closure)})
        code._definitions = ir_utils.build_definitions(code.blocks)


def _items_of(code: Any, variable: Any) -> list[Any]:
    found = variable if isinstance(variable, tuple | None) else _definition(code, variable)
    return list(getattr(found, "items", None) or getattr(found, "value", found) or ())


def _close(dispatcher: Any, resolver: Any, kept: Any) -> Plan:
    return viewing(ClosureType(dispatcher, kept), kept)


def open_closure(code: Any) -> None:
    """In such a function, read the argument, the free variables and the defaults from its tuple."""
    first, free = code.blocks[min(code.blocks)], len(code.func_id.code.co_freevars)
    opening = _Writer(first.scope, first.loc)
    packed = opening.assign(ir.Arg(code.arg_names[0], 0, first.loc))
    kept = opening.item(packed, 1)
    for block in code.blocks.values():
        writer = _Writer(block.scope, block.loc)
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


@Primitive
def _require_served(resolver: Any, claim: Any) -> Plan:
    def emit(context: Any, builder: Any, value: Any) -> None:
        if claim == types.none or getattr(claim, "type", claim).name != "event":
            return
        last = context.make_helper(
            builder,
            types.Optional(event := getattr(claim, "type", claim)),
            context.cast(builder, value, claim, types.Optional(event)),
        )
        with builder.if_then(last.valid):
            header = field(builder, last.data, cells.Cell, "header")
            is_waiting = builder.icmp_signed(
                "==",
                builder.and_(header, header.type(cells.TRIGGERED | cells.WITHDRAWN)),
                header.type(0),
            )
            problem = (
                "a get still waits, and its filter uses this variable, whose new value compiled "
                "code would not see. Bind it, as in lambda item, size=size: ..., or cancel the get"
            )
            raise_if(context, builder, is_waiting, RuntimeError, problem)

    return emitting(types.none, [claim], emit)


def _guard_filter(code: Any, getting: Any, names: set[str]) -> None:
    """A store calls a filter later, when Python would see its variables as they are then."""
    first = code.blocks[min(code.blocks)]
    opening = _Writer(first.scope, first.loc)
    last = opening.assign(ir.Const(None, first.loc), first.scope.redefine("_pdes_get", first.loc))
    for block in code.blocks.values():
        body = opening.body if block is first else []
        for statement in block.body:
            writer = _Writer(block.scope, statement.loc)
            if statement is getting:
                writer.assign(getting.target, last)
            elif isinstance(statement, ir.Assign) and statement.target.unversioned_name in names:
                writer.call(_require_served, last)
            body += [statement, *writer.body]
        block.body = body
