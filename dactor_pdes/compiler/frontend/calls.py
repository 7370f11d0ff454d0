"""Translating calls."""

import ast
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

from .comprehensions import Items
from .core import CallForm, Instruction, Op, Variable
from .expressions import as_tuple, joined_tuple, named_function
from .functions import define, inline
from .support import Refused, construct
from .translator import Translator

# What may be given a generator expression: with the method of Items that stands for it, or else
# None for one that reads all the items first.
CONSUMERS: dict[Any, Callable[..., Variable] | None] = {
    sum: Items.sum,
    any: Items.any,
    all: Items.all,
    next: Items.next,
    min: Items.min,
    max: Items.max,
    **dict.fromkeys([sorted, list, set, math.fsum]),
}
_CONDITIONS = "any_of", "all_of"
CONSUMING_METHODS = "extend", "join", *_CONDITIONS


@construct(ast.Call)
def _call(translator: Translator, node: ast.Call) -> Variable:
    if any(each.arg is None for each in node.keywords):
        raise Refused("a call cannot unpack with **. Pass each argument by itself.")
    known, method = translator.known(node.func), getattr(node.func, "attr", "")
    if known is super:
        return _parent(translator, node)
    if node.args and isinstance(node.args[0], ast.GeneratorExp):
        if any(known is each for each in CONSUMERS) or method in CONSUMING_METHODS:
            return _consume(translator, node, node.args[0])
    elif method in _CONDITIONS and node.args:  # Its events then keep their own types.
        node = ast.copy_location(ast.Call(node.func, [as_tuple(node.args[0])], node.keywords), node)
    is_starred = any(isinstance(each, ast.Starred) for each in node.args)
    if not is_starred and (function := _inner_function(translator, node.func)):
        arguments = [translator.value(each) for each in node.args]
        keywords = {str(each.arg): translator.value(each.value) for each in node.keywords}
        return inline(translator, function, arguments, keywords)
    node.func.is_called = True  # type: ignore[attr-defined]
    return _plain_call(translator, node, translator.value(node.func), [])


def _inner_function(translator: Translator, node: ast.expr) -> Any:
    if isinstance(node, ast.Lambda):
        return define(translator, node)
    return named_function(translator, node) if isinstance(node, ast.Name) else None


def _plain_call(
    translator: Translator,
    node: ast.Call,
    callee: Variable,
    first: list[Callable[[], Variable]],
) -> Variable:
    """`first` stand for the first arguments, and are worked out after all the others."""
    closures: list[Instruction] = []

    def argument(value: ast.expr) -> Variable:
        found = translator.value(value)
        if (last := translator.last) and last.op is Op.FUNCTION and last.target == found:
            closures.append(last)
        return found

    given = node.args[len(first) :]
    starred = next((n for n, each in enumerate(given) if isinstance(each, ast.Starred)), len(given))
    arguments = [*map(argument, given[:starred])]
    rest = [joined_tuple(translator, given[starred:])] if given[starred:] else []
    named = [argument(each.value) for each in node.keywords]
    form = CallForm(tuple(str(each.arg) for each in node.keywords), bool(rest))
    operands = *(each() for each in first), *arguments, *named, *rest
    is_method = isinstance(node.func, ast.Attribute)
    with translator.at((is_method and node.func.end_lineno) or node.lineno):
        result = translator.emit(Op.CALL, callee, *operands, detail=form)
    translator.arguments.update(closures)
    translator.awaited.update(closures if translator.is_within_yield else ())
    if getattr(node.func, "attr", "") == "get":
        for each in closures:
            translator.filters[each] = translator.temporary()
            translator.copy(translator.filters[each], result)
    return result


def _consume(translator: Translator, node: ast.Call, generator: ast.GeneratorExp) -> Variable:
    consumer = CONSUMERS.get(known) if callable(known := translator.known(node.func)) else None
    if isinstance(node.func, ast.Attribute) and node.func.attr == "extend" and not node.args[1:]:
        target = translator.value(node.func.value)
        return Items(translator, generator).append_to(target)
    if consumer is None:
        callee = translator.value(node.func)
        return _plain_call(translator, node, callee, [Items(translator, generator).listed])
    items = Items(translator, generator)
    arguments = [translator.emit(Op.COPY, translator.value(each)) for each in node.args[1:]]
    keywords = {str(each.arg): _option(translator, each) for each in node.keywords}
    try:
        inspect.signature(consumer).bind(items, *arguments, **keywords)
    except TypeError as error:
        raise Refused(f"{known.__name__}(): {error}. Check its arguments.") from None
    return consumer(items, *arguments, **keywords)


def _option(translator: Translator, keyword: ast.keyword) -> Any:
    """Its variable; or for a `key`, a function that emits a call of it."""
    if keyword.arg != "key":
        return translator.emit(Op.COPY, translator.value(keyword.value))
    if isinstance(keyword.value, ast.Constant) and keyword.value.value is None:
        return None
    if function := _inner_function(translator, keyword.value):
        return lambda item: inline(translator, function, [item], {})
    key = translator.value(keyword.value)
    return functools.partial(translator.emit, Op.CALL, key, detail=CallForm())


def _parent(translator: Translator, node: ast.Call) -> Variable:
    """`super()`, or `super(Class, self)`."""
    if len(node.args) == 2:
        owner, this = translator.known(node.args[0]), translator.value(node.args[1])
    else:
        owner, this = translator.around.names.get("__class__"), translator.around.first
    if len(node.args) == 1 or not inspect.isclass(owner) or not this:
        raise Refused("super() can be compiled only in a method, and with no arguments or two.")
    return translator.emit(Op.PARENT, this, detail=owner)
