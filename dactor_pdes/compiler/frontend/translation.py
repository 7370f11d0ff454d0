"""The front end's entry: a function's syntax tree in, its core out."""

import ast
import collections
import contextlib
from collections.abc import Mapping
from types import FunctionType
from typing import Any

from ...errors import is_engine_file
from ...usercode.source import Definition
from . import calls, comprehensions, exceptions, expressions, statements  # noqa: F401
from .core import Code, Op
from .functions import complete
from .scopes import body_of, function_scope, names_rebound_within, parameters_of
from .translator import Surroundings, Translator
from .yields import YieldError, YieldSplitter, enclosing_class


def translate(function: FunctionType, tree: Definition) -> Code:
    """The core of a handler, a method or a plain function."""
    translator = _begin(function, tree, is_process=False)
    translator.block(body_of(tree))
    translator.end(Op.RETURN, translator.constant(None))
    return complete(translator, parameters_of(tree.args))


def translate_maker(function: FunctionType, tree: Definition) -> Code:
    """The core of a call of a process's function, which only puts its arguments in a cell."""
    translator, parameters = _begin(function, tree, is_process=False), parameters_of(tree.args)
    if tree.args.vararg or tree.args.kwarg:
        translator.emit(Op.REFUSED, detail="a process cannot have * or **. Name each parameter.")
    translator.end(Op.RETURN, translator.intrinsic("start", *parameters))
    return complete(translator, parameters)


def translate_step(function: FunctionType, tree: Any) -> Code:
    """The core of a process, which is given `self`, the running frame, and its own cell."""
    tree.body = _NotingSplitter().block(tree.body)
    translator, parameters = _begin(function, tree, is_process=True), ["$lp", "$frame", "$cell"]
    names = parameters_of(tree.args)
    given = translator.emit(
        Op.UNPACK, translator.intrinsic("arguments", "$cell"), detail=len(names)
    )
    for place, name in enumerate(names):
        translator.copy(name, translator.emit(Op.PART, given, detail=place))
    translator.block([*tree.body, ast.copy_location(ast.Return(None), tree.body[-1])])
    return complete(translator, parameters)


def names_seen_by(function: FunctionType) -> Mapping[str, Any]:
    """A function's globals, and the variables of the functions within which it was defined."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not filled yet.
            cells[name] = cell.cell_contents
    return collections.ChainMap(cells, function.__globals__)


def _begin(function: FunctionType, tree: Definition, is_process: bool) -> Translator:
    code = function.__code__
    around = Surroundings(
        names_seen_by(function),
        enclosing_class(code.co_qualname).lstrip("_"),
        [*parameters_of(tree.args), ""][0],
        names_rebound_within(tree),
        not is_engine_file(code.co_filename),
    )
    scope = function_scope(tree, None, "")
    translator = Translator(Code(code.co_name, tree.lineno), scope, around, is_process)
    translator.assigned.update(parameters_of(tree.args))
    return translator


class _NotingSplitter(YieldSplitter):
    """Marks a statement whose yield cannot be split off, so that it is refused with all others."""

    def statement(self, node: ast.stmt) -> list[ast.stmt]:
        try:
            split = super().statement(node)
        except YieldError as error:
            node.refusal, node.lineno = f"this process {error.problem}.", error.line  # type: ignore[attr-defined]
            return [node]
        for each in split:
            if isinstance(each, ast.Expr):
                each.value.is_unused = True  # type: ignore[attr-defined]
        return split
