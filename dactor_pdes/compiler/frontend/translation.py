"""The front end's entry: a function's syntax tree in, its core out."""

import ast
import collections
import contextlib
from collections.abc import Mapping
from types import FunctionType
from typing import Any, NamedTuple

from ...errors import is_engine_file
from ...usercode.source import Definition
from . import calls, comprehensions, exceptions, expressions, statements  # noqa: F401
from .core import Code, Op
from .functions import complete, complete_maker, complete_step
from .scopes import body_of, function_scope, names_rebound_within, parameters_of
from .translator import Surroundings, Translator
from .yields import enclosing_class, with_yields_split


class Traits(NamedTuple):
    """What the whole model has, and so the front end must allow for."""

    has_processes: bool = False
    has_own_exceptions: bool = False  # that it catches, or gives to `fail`


NO_TRAITS = Traits()


def translate(function: FunctionType, tree: Definition, traits: Traits = NO_TRAITS) -> Code:
    """The core of a handler, a method or a plain function."""
    translator = _begin(function, tree, traits, is_process=False)
    translator.block(body_of(tree))
    translator.end(Op.RETURN, translator.constant(None))
    return complete(translator, parameters_of(tree.args))


def translate_maker(function: FunctionType, tree: Definition, traits: Traits) -> Code:
    """The core of a call of a process's function."""
    translator = _begin(function, tree, traits, is_process=False)
    if tree.args.vararg or tree.args.kwarg:
        translator.emit(Op.REFUSED, detail="a process cannot have * or **. Name each parameter.")
    return complete_maker(translator, parameters_of(tree.args))


def translate_step(function: FunctionType, tree: Any, traits: Traits) -> Code:
    """The core of a process."""
    translator = _begin(function, with_yields_split(tree), traits, is_process=True)
    translator.block([*tree.body, ast.copy_location(ast.Return(None), tree.body[-1])])
    return complete_step(translator, parameters_of(tree.args))


def names_seen_by(function: FunctionType) -> Mapping[str, Any]:
    """A function's globals, and the variables of the functions within which it was defined."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # It is not filled yet.
            cells[name] = cell.cell_contents
    return collections.ChainMap(cells, function.__globals__)


def _begin(
    function: FunctionType, tree: Definition, traits: Traits, is_process: bool
) -> Translator:
    code = function.__code__
    around = Surroundings(
        names_seen_by(function),
        enclosing_class(code.co_qualname).lstrip("_"),
        [*parameters_of(tree.args), ""][0],
        names_rebound_within(tree),
        not is_engine_file(code.co_filename),
        *traits,
    )
    scope = function_scope(tree, None, "")
    translator = Translator(Code(code.co_name, tree.lineno), scope, around, is_process)
    translator.assigned.update(parameters_of(tree.args))
    return translator
