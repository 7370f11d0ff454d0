"""Translating `raise`, `try`, `with` and `yield`.

An error and an interrupt are plain jumps here. An error's value is the status of the instruction
that failed, and an interrupt's is the cell that the scheduler gave to the `yield`.
"""

import ast
import inspect
import sys
from collections.abc import Callable
from typing import Any

from ...model.processes.events import Interrupt
from ...usercode.classes import is_plain_class
from .core import CallForm, Op, Variable
from .support import Refused, construct
from .translator import ERROR, INTERRUPT, UNKNOWN, Region, Translator
from .yields import has_yield

_NO_CATCH = (
    "an except clause can catch only exceptions of your own classes, or else Exception, unnamed. "
    "Write `except Exception:`."
)


@construct(ast.Yield, ast.YieldFrom)
def _yield(translator: Translator, node: ast.Yield | ast.YieldFrom) -> Variable:
    if isinstance(node, ast.YieldFrom) and not translator.is_process:
        raise Refused("only a process can use yield from. Loop over it, and yield each item.")
    translator.is_within_yield = translator.is_process
    given = translator.value(node.value) if node.value else translator.constant(None)
    translator.is_within_yield = False
    if not translator.is_process:
        return translator.emit(Op.YIELD, given)
    # In a block of its own, the variables that it must keep are those that the next block needs.
    translator.begin(translator.label())
    event = translator.intrinsic("delegate" if isinstance(node, ast.YieldFrom) else "wait", given)
    with translator.only_if(translator.intrinsic("has_failed", event)):
        translator.throw(INTERRUPT, translator.intrinsic("error_of"))
    return event if hasattr(node, "is_unused") else translator.intrinsic("value_of", event)


@construct(ast.Raise)
def _raise(translator: Translator, node: ast.Raise) -> None:
    for kind, value, name in reversed(translator.handling):
        if node.exc is None or (name and getattr(node.exc, "id", None) == name):
            translator.throw(kind, value)
            return
    called = node.exc if isinstance(node.exc, ast.Call) else None
    cls = node.exc and translator.known(called.func if called else node.exc)
    if translator.around.has_own_exceptions and node.exc and (_is_own(cls) or cls is UNKNOWN):
        error = translator.value(node.exc)
        if _is_own(cls) and not called:
            error = translator.emit(Op.CALL, error, detail=CallForm())
        translator.throw(INTERRUPT, translator.intrinsic("throwing", error))
        return
    if not (inspect.isclass(cls) and issubclass(cls, BaseException)) or (
        called and called.keywords
    ):
        raise Refused("this cannot be raised. Raise a class with a message, as ValueError('...').")
    if issubclass(cls, Interrupt):
        raise Refused("an Interrupt cannot be made when compiled. Call a process's interrupt().")
    arguments = [*map(translator.value, called.args if called else ())]
    if node.cause and not isinstance(node.cause, ast.Constant | ast.Name):
        translator.value(node.cause)
    translator.emit(Op.RAISE, *arguments, detail=cls)
    translator.end(Op.UNREACHABLE)


def _is_own(cls: object) -> bool:
    return isinstance(cls, type) and is_plain_class(cls) and issubclass(cls, Exception)


@construct(ast.Assert)
def _assert(translator: Translator, node: ast.Assert) -> None:
    if not sys.flags.optimize:
        holds, fails = translator.label(), translator.label()
        translator.test(node.test, holds, fails)
        translator.begin(fails)
        translator.emit(
            Op.RAISE, *map(translator.value, filter(None, [node.msg])), detail=AssertionError
        )
        translator.end(Op.UNREACHABLE)
        translator.begin(holds)


@construct(ast.With)
def _with(translator: Translator, node: ast.With) -> None:
    if not translator.is_process:
        raise Refused(
            "a with statement can only hold a request, in a process. Start the function with "
            "ctx.process, or do without it."
        )

    def hold(items: list[ast.withitem]) -> None:
        if not items:
            translator.block(node.body)
            return
        claim = translator.emit(Op.COPY, translator.value(items[0].context_expr))
        if items[0].optional_vars:
            translator.store(items[0].optional_vars, claim)

        def release() -> None:
            with translator.at(node.lineno):
                translator.intrinsic("exit", claim)

        _finally(translator, lambda: hold(items[1:]), release)

    hold(node.items)


@construct(ast.Try)
def _try(translator: Translator, node: ast.Try) -> None:
    if not node.finalbody:
        _catching(translator, node)
        return
    scope, handling, inlining = translator.scope, translator.handling, translator.inlining

    def clean_up() -> None:
        inner = translator.handling, translator.inlining
        translator.handling, translator.inlining = handling, inlining
        with translator.within(scope):
            translator.block(node.finalbody)
        translator.handling, translator.inlining = inner

    _finally(translator, lambda: _catching(translator, node), clean_up)


def _finally(
    translator: Translator, body: Callable[[], None], clean_up: Callable[[], None]
) -> None:
    """The body, and then a copy of the clean-up on each way out of it."""
    region, after = Region(clean_up=clean_up), translator.label()
    with translator.within(region=region):
        body()
    clean_up()
    for kind, label in region.landings.items():
        translator.jump(after)
        translator.begin(label)
        value = translator.emit(Op.COPY, translator.thrown(kind, len(translator.regions)))
        clean_up()
        translator.throw(kind, value)
    translator.begin(after)


def _catching(translator: Translator, node: ast.Try) -> None:
    handlers: dict[str, list[ast.ExceptHandler]] = {}
    for handler in node.handlers:
        try:
            for kind in _kinds_caught(translator, handler, node):
                handlers.setdefault(kind, []).append(handler)
        except Refused as refusal:
            with translator.at(handler.lineno):
                translator.emit(Op.REFUSED, detail=str(refusal))
    region, after = Region(catches=tuple(handlers)), translator.label()
    with translator.within(region=region):
        translator.block(node.body)
    translator.block(node.orelse)
    for kind, label in region.landings.items():
        translator.jump(after)
        translator.begin(label)
        with translator.at(handlers[kind][0].lineno):
            value = translator.emit(Op.COPY, translator.thrown(kind, len(translator.regions)))
        if kind == ERROR or not translator.around.has_own_exceptions:
            _handle(translator, handlers[kind][0], kind, value, "caught")
            continue
        for handler in handlers[kind]:
            with translator.at(handler.lineno):
                classes = [
                    translator.emit(Op.GLOBAL, detail=(e.__name__, e))
                    for e in _classes_of(translator, handler)
                ]
                is_caught = translator.intrinsic("is_caught", value, *classes)
            with translator.only_if(is_caught):
                _handle(translator, handler, kind, value, "caught_as", *classes)
                translator.jump(after)
        translator.throw(kind, value)
    translator.begin(after)


def _handle(
    translator: Translator, handler: ast.ExceptHandler, kind: str, value: Variable, *how: str
) -> None:
    """`how` is the intrinsic that gives what is caught, and its further operands."""
    if handler.name:
        with translator.at(handler.lineno):
            caught = translator.intrinsic(how[0], value, *how[1:])
            translator.copy(translator.assignable(handler.name), caught)
    outer, translator.handling = (
        translator.handling,
        [*translator.handling, (kind, value, handler.name)],
    )
    translator.block(handler.body)
    translator.handling = outer


def _classes_of(translator: Translator, handler: ast.ExceptHandler) -> list[Any]:
    named = getattr(handler.type, "elts", [handler.type])
    return [translator.known(each) if each else Exception for each in named]


def _kinds_caught(translator: Translator, handler: ast.ExceptHandler, node: ast.Try) -> list[str]:
    cls, *others = classes = _classes_of(translator, handler)
    has_own = translator.around.has_own_exceptions
    if all(each is Interrupt or (has_own and _is_own(each)) for each in classes):
        return [INTERRUPT]
    names = [name for kind, _, name in translator.handling if kind == INTERRUPT]
    raises = (each for part in node.body for each in ast.walk(part) if isinstance(each, ast.Raise))
    may_raise_it = names and any(
        each.exc is None or getattr(each.exc, "id", "") in names for each in raises
    )
    if translator.is_process and (may_raise_it or any(map(has_yield, node.body))):
        raise Refused(
            "around a yield, a compiled process can catch only pdes.Interrupt and "
            "exceptions of your own classes. Catch those, and test for other faults beforehand."
        )
    if handler.name or others or not (cls is Exception or cls is BaseException):
        raise Refused(_NO_CATCH)
    return [ERROR, INTERRUPT] if has_own else [ERROR]
