"""Translating `raise`, `try`, `with` and `yield`.

An error and an interrupt are plain jumps here. An error's value is the status of the instruction
that failed, and an interrupt's is the cell that the scheduler gave to the `yield`.
"""

import ast
import inspect
import sys
from collections.abc import Callable

from ...model.processes.events import Interrupt
from .core import Op, Variable
from .support import Refused, construct
from .translator import ERROR, INTERRUPT, Region, Translator
from .yields import has_yield

_NO_CATCH = "an except clause can catch only Exception, unnamed. Write `except Exception:`."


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
        translator.throw(INTERRUPT, translator.intrinsic("error_of", event))
    return event if hasattr(node, "is_unused") else translator.intrinsic("value_of", event)


@construct(ast.Raise)
def _raise(translator: Translator, node: ast.Raise) -> None:
    for kind, value, name in reversed(translator.handling):
        if node.exc is None or (name and getattr(node.exc, "id", None) == name):
            translator.throw(kind, value)
            return
    called = node.exc if isinstance(node.exc, ast.Call) else None
    cls = node.exc and translator.known(called.func if called else node.exc)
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
    handlers: dict[str, ast.ExceptHandler] = {}
    for handler in node.handlers:
        try:
            handlers.setdefault(_kind_caught(translator, handler, node), handler)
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
        handler, outer = handlers[kind], translator.handling
        with translator.at(handler.lineno):
            value = translator.emit(Op.COPY, translator.thrown(kind, len(translator.regions)))
            if handler.name:
                caught = translator.intrinsic("caught", value)
                translator.copy(translator.assignable(handler.name), caught)
        translator.handling = [*outer, (kind, value, handler.name)]
        translator.block(handler.body)
        translator.handling = outer
    translator.begin(after)


def _kind_caught(translator: Translator, handler: ast.ExceptHandler, node: ast.Try) -> str:
    cls = translator.known(handler.type) if handler.type else Exception
    if cls is Interrupt:
        return INTERRUPT
    names = [name for kind, _, name in translator.handling if kind == INTERRUPT]
    raises = (each for part in node.body for each in ast.walk(part) if isinstance(each, ast.Raise))
    may_raise_it = names and any(
        each.exc is None or getattr(each.exc, "id", "") in names for each in raises
    )
    if translator.is_process and (may_raise_it or any(map(has_yield, node.body))):
        raise Refused(
            "around a yield, a compiled process can catch only pdes.Interrupt. Catch that, and "
            "test for other faults beforehand."
        )
    if handler.name or not (cls is Exception or cls is BaseException):
        raise Refused(_NO_CATCH)
    return ERROR
