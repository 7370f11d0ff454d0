"""What can be told of a user's plain class without running it."""

import abc
import ast
import collections
import dataclasses
import enum
import functools
import inspect
import itertools
import types
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..model.lp import LP
from ..probing import attribute
from ..type_hints import Annotations, annotations_of, is_named_tuple, layout_of
from .ownership import is_users_code
from .source import capture
from .walk import MISSING as MISSING

_EMPTY_BASES = object, abc.ABC, typing.Generic, Exception, BaseException
_IN_THE_HEAP = collections.deque, collections.defaultdict, collections.Counter, itertools.count


def is_plain_class(cls: Any) -> bool:
    """Whether its objects are just their attributes, as no library has a part in them."""
    if type(cls) not in (type, abc.ABCMeta) or issubclass(cls, LP | enum.Enum):
        return False
    own = [each for each in cls.__mro__ if each not in _EMPTY_BASES and not is_builtin_error(each)]
    return bool(own) and all(map(is_users_code, own))


def is_builtin_error(cls: type) -> bool:
    """True for ValueError and its like."""
    return cls.__module__ == "builtins" and issubclass(cls, Exception)


def is_generated(function: Any) -> bool:
    """Whether Python itself, or `dataclass`, wrote this method."""
    code = getattr(inspect.unwrap(function), "__code__", None)
    return code is None or "__create_fn__" in code.co_qualname


def member_of(cls: type, name: str, after: type | None = None) -> Any:
    """What a class or its bases define under a name, or MISSING. `after` is for `super()`."""
    bases = cls.__mro__[cls.__mro__.index(after) + 1 :] if after else cls.__mro__
    found = next((vars(each)[name] for each in bases if name in vars(each)), MISSING)
    return MISSING if inspect.ismemberdescriptor(found) else found  # That is one of `__slots__`.


def makes_objects(reached: list[Any]) -> bool:
    """Whether a function among these calls a class among them, or makes a deque or its like."""
    classes = (each for each in reached if isinstance(each, type))
    names = {
        each.__name__
        for each in classes
        if each in _IN_THE_HEAP or (is_plain_class(each) and not issubclass(each, BaseException))
    }
    names.add("default_rng")
    functions = filter(inspect.isfunction, reached)
    return any(names & _summary_of(each.__code__).called for each in functions)


def handles_own_exceptions(reached: list[Any]) -> bool:
    """Whether a function among these catches an exception class among them, or calls `fail`."""
    own = {e.__name__ for e in reached if is_plain_class(e) and issubclass(e, Exception)}
    summaries = (
        _summary_of(e.__code__) for e in filter(inspect.isfunction, reached if own else ())
    )
    return any(own & each.caught or "fail" in each.called for each in summaries)


def ways_of_assigning(reached: list[Any]) -> dict[str, bool]:
    """The attributes that these functions assign, each with whether it may get a text they make."""
    found: dict[str, bool] = {}
    for function in filter(inspect.isfunction, reached):
        for name, gets_text in _summary_of(function.__code__).assigned:
            found[name] = gets_text or found.get(name, False)
    return found


class _Summary(NamedTuple):
    """The names that a function calls and catches, and its assignments to attributes."""

    called: set[str]
    caught: set[str]
    assigned: list[tuple[str, bool]]


@functools.lru_cache(maxsize=4096)
def _summary_of(code: types.CodeType) -> _Summary:
    nodes = list(ast.walk(source.original)) if (source := capture(code)) else []
    called = {_last_name(each.func) for each in nodes if isinstance(each, ast.Call)}
    texts, assigned = set[Any](), []
    for node in nodes:
        if isinstance(node, ast.Assign | ast.AugAssign | ast.AnnAssign) and node.value:
            makes_text = isinstance(node, ast.AugAssign) or any(
                isinstance(each, ast.JoinedStr | ast.BinOp)
                or _last_name(getattr(each, "func", each)) in ("format", "str", "join", *texts)
                for each in ast.walk(node.value)
            )
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                if isinstance(target, ast.Attribute):
                    assigned.append((target.attr, makes_text))
                elif makes_text and isinstance(target, ast.Name):
                    texts.add(target.id)
    handlers = (each.type for each in nodes if isinstance(each, ast.ExceptHandler) and each.type)
    return _Summary(called, {_last_name(e) for each in handlers for e in ast.walk(each)}, assigned)


def _last_name(node: ast.AST) -> str:
    return getattr(node, "id", None) or getattr(node, "attr", "")


def leading_attributes(cls: type) -> list[str]:
    """Those that `__init__` always assigns, in order, before other code can see the object."""
    names: list[str] = []
    _follow_init(cls, None, names)
    return list(dict.fromkeys(names))


def _follow_init(cls: type, after: type | None, names: list[str]) -> bool:
    """Add to the names. Gives whether it got to the end of that `__init__`."""
    bases = cls.__mro__[cls.__mro__.index(after) + 1 :] if after else cls.__mro__
    owner = next(each for each in bases if "__init__" in vars(each))
    init = vars(owner)["__init__"]
    if is_generated(init):
        fields = dataclasses.fields(owner) if is_dataclass(owner) else ()
        names += (each.name for each in fields if each.init)
        return not fields
    source = capture(init.__code__) if inspect.isfunction(init) else None
    tree: Any = source and source.original
    if not isinstance(tree, ast.FunctionDef) or not tree.args.args or tree.args.posonlyargs:
        return False
    this = tree.args.args[0].arg
    for statement in tree.body:
        call = statement.value if isinstance(statement, ast.Expr) else None
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "super().__init__":
            given = (*call.args, *call.keywords)
            if any(_lets_out(each, this, names) for each in given):
                return False
            if not _follow_init(cls, owner, names):
                return False
        elif assigned := [*_assigned_by(statement, this, cls)]:
            if _lets_out(statement.value, this, names):  # type: ignore[attr-defined]
                return False
            names += assigned
        elif _lets_out(statement, this, names):
            return False
    return True


def _assigned_by(statement: ast.stmt, this: str, cls: type) -> Iterator[str]:
    """The attributes, if it assigns only to those, and no property has a say."""
    if not (isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value):
        return
    targets: Any = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
    targets = [each for target in targets for each in getattr(target, "elts", [target])]
    names = [each.attr for each in targets if _is_attribute_of(each, this)]
    are_plain = (not n.startswith("__") and member_of(cls, n) is MISSING for n in names)
    if len(names) == len(targets) and all(are_plain):
        yield from names


def _is_attribute_of(node: ast.AST, this: str) -> bool:
    return isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == this


def _lets_out(node: ast.AST, this: str, names: list[str]) -> bool:
    """Whether it may return, or do more with the object than use those attributes."""
    if _is_attribute_of(node, this) and node.attr in names:  # type: ignore[attr-defined]
        return False
    if isinstance(node, ast.Return) or getattr(node, "id", None) in (this, "super"):
        return True
    return any(_lets_out(each, this, names) for each in ast.iter_child_nodes(node))


def gather_annotations(roots: list[Any]) -> Annotations:
    """Collect the annotations of the dataclasses and NamedTuples that these roots lead to.

    They travel with a model, since a worker may lack the modules in which they were written.
    """
    found: Annotations = {}
    scope = {each.__name__: each for each in roots if isinstance(each, type)}
    for each in roots:  # It grows.
        roots += typing.get_args(each)
        if (is_dataclass(each) or is_named_tuple(each)) and each not in found:
            is_plain = is_named_tuple(each) and layout_of(each).is_scalar
            found[each] = {} if is_plain else annotations_of(each, scope)
            roots += found[each].values()
    return {cls: each for cls, each in found.items() if each}


def is_dataclass(cls: Any) -> bool:
    """Whether this is a dataclass, and not an LP class."""
    if not isinstance(cls, type) or issubclass(cls, LP):
        return False
    return attribute(cls, "__dataclass_fields__") is not None
