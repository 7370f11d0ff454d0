"""Type inference for users' functions: Numba's own, with a resolver of ours as its context."""

import ast
import contextlib
import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from numba import types
from numba.core import errors, ir, typeinfer

from ...errors import is_engine_file
from ..diagnosis import all_refusals, describe, is_explained, locate, refusal, unsupported_global
from ..library.containers import lists, records
from ..library.containers.rules import for_numba
from ..library.draw_calls import DrawResolver
from ..types.coercion import fits, require_fit
from ..types.scalars import plain
from ..types.stored_types import (
    UNKNOWN,
    ContainerType,
    DictType,
    ListType,
    RecordType,
    SetType,
    present,
)
from .branches import Branches, TypeOf
from .resolver import Resolver, item_type

_EMPTY = {
    "build_list": ListType(UNKNOWN),
    "build_map": DictType(UNKNOWN, UNKNOWN),
    "build_set": SetType(UNKNOWN, types.none),
}


class _Unpacking(typeinfer.ExhaustIterConstraint):
    """In `x, y = array`, the items are NumPy's numbers."""

    def __call__(self, inferer: Any) -> None:
        source = inferer.typevars[self.iterator.name].type
        if isinstance(source, ContainerType):
            lists.known(source)
        if not isinstance(source, types.Array) or not isinstance(inferer.context, Resolver):
            return super().__call__(inferer)
        items = types.UniTuple(item_type(source.iterator_type), self.count)
        return inferer.add_type(self.target, items, loc=self.loc)


class _Building:
    """Types a list or a dict that is written out, in a model with a heap."""

    def __init__(self, target: Any, expr: Any) -> None:
        self.target, self.expr, self.loc = target, expr, expr.loc

    def __call__(self, inferer: Any) -> None:
        entries = [
            [inferer.type_of(each.name) for each in entry] for entry in entries_of(self.expr)
        ]
        entries = [[*each, types.none] if self.expr.op == "build_set" else each for each in entries]
        if any(None in each for each in entries):
            return
        try:
            made = self._type(inferer, _EMPTY[self.expr.op], entries)
        except errors.TypingError as error:
            raise locate(error, self.loc) from None
        inferer.add_type(self.target.name, made, loc=self.loc)

    def _type(self, inferer: Any, empty: Any, entries: list[list[Any]]) -> Any:
        resolver, place = inferer.context, inferer.place_of(self.target.name)
        inferred = resolver.dialect.declarations.inferred
        made = (place and inferred.display(place, empty, entries)) or empty
        if isinstance(made, RecordType):
            return records.checked(made, entries)
        if type(made) is DictType and not inferred.is_used and records.could_be_one(entries):
            inferred.require()
        for entry in entries:
            made = lists.grown(resolver, made, *entry)
        return made


def entries_of(display: Any) -> list[tuple[Any, ...]]:
    """The variables of each item of a list or a set, or of each key and value."""
    return list(display.items if display.op == "build_map" else zip(display.items))


class _Refining:
    """Gives a list or a dict the type that a statement needs of it, as its argument at `place`."""

    def __init__(self, variable: Any, statement: ir.Stmt, place: int) -> None:
        self.variable, self.statement, self.place, self.loc = (
            variable,
            statement,
            place,
            statement.loc,
        )

    def __call__(self, inferer: Any) -> None:
        own, sig = (
            inferer.typevars[self.variable.name].type,
            getattr(self.statement, "signature", None),
        )
        is_open = isinstance(own, ContainerType) and not own.is_declared
        if is_open and sig and fits(own, wanted := present(sig.args[self.place])):
            inferer.add_type(self.variable.name, wanted, loc=self.loc, unless_locked=True)
            inferer.propagate_refined_type(self.variable.name, wanted)


class _ItemSource(NamedTuple):
    """In `rows[0].append(x)`, what refines the item refines its container."""

    container: Any

    def refine(self, inferer: Any, item: Any) -> None:
        own = inferer.typevars[self.container.name].type
        if (
            isinstance(item, ContainerType)
            and isinstance(own, ContainerType)
            and not own.is_declared
        ):
            refined = own.with_parts(*own.parts[:-1], item)
            inferer.add_type(self.container.name, refined, self.container.loc, unless_locked=True)


class _Inferer(typeinfer.TypeInferer):
    """A recursive function is typed before all of it is known, so it keeps to Numba's types."""

    is_recursive = False
    annotated: dict[str, Any]  # the types of empty lists and dicts
    form: Any = None  # in a model that is inferred whole: a user's function, and its arguments
    _token: Any = None
    promised: Any = None  # the result that a call of it from one of its callees counts on

    def place_of(self, name: str) -> Any:
        """What tells the containers that an expression makes from all others, or None."""
        return self.form and name.startswith("$") and (self.form, name)

    @property
    def is_outdated(self) -> bool:
        """Whether a type of the whole model that it has used has since changed."""
        return bool(getattr(getattr(self.context, "inferred", None), "is_outdated", False))

    def get_state_token(self) -> Any:
        """Going on from outdated types would mix them with the new ones."""
        if not (self.is_outdated and self._token):
            self._token = super().get_state_token()
        return self._token

    def resolve_call(self, callee: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(callee, types.RecursiveCall):
            arguments = tuple(map(plain, arguments))
            keywords = {name: plain(typ) for name, typ in keywords.items()}
        return super().resolve_call(callee, arguments, keywords)

    def return_types_from_partial(self) -> Any:
        self.is_recursive = True
        return super().return_types_from_partial()

    def get_return_type(self, typemap: Any) -> Any:
        returned = [typemap[each.name] for each in self._get_return_vars()]
        if self.promised is not None:
            for each in returned:
                require_fit(each, self.promised, "The result of this recursive method")
            return self.promised
        try:
            unified = super().get_return_type(typemap)
        except errors.TypingError:
            listing = " or ".join(dict.fromkeys(map(describe, returned)))
            reason = f"this function may return {listing}. Make each return give the same type."
            raise refusal(reason, self._get_return_vars()[-1].loc) from None
        if self.is_recursive or not returned or isinstance(unified, types.Optional):
            return unified
        return functools.reduce(self.context.unify_pairs, returned)

    def add_type(self, name: str, typ: types.Type, loc: Any, unless_locked: bool = False) -> None:
        if place := self.place_of(name):
            given, typ = typ, self.context.dialect.declarations.inferred.adopt(place, typ)
            require_fit(given, typ, "This value")
        try:
            super().add_type(name, typ, loc, unless_locked)
        except errors.TypingError:
            raise _mixed(name, self.typevars[name].type, typ, loc) from None

    def copy_type(self, source: str, name: str, loc: Any) -> None:
        try:
            super().copy_type(source, name, loc)
        except errors.TypingError:
            other = self.typevars[source]
            raise _mixed(name, self.typevars[name].type, other.type, other.define_loc) from None

    def typeof_expr(self, statement: ir.Stmt, target: Any, expr: Any) -> None:
        if expr.op == "exhaust_iter":
            self.constraints.append(_Unpacking(target.name, expr.count, expr.value, expr.loc))
        elif target.name in self.annotated and not expr.items:
            self.add_type(target.name, self.annotated[target.name], expr.loc)
        elif expr.op in _EMPTY and (self.form if expr.op == "build_set" else self._has_heap):
            self.constraints.append(_Building(target, expr))
        else:
            super().typeof_expr(statement, target, expr)
        if expr.op in ("getitem", "static_getitem") and self._has_heap:
            self.refine_map[target.name] = _ItemSource(expr.value)

    @property
    def _has_heap(self) -> bool:
        return isinstance(self.context, Resolver) and self.context.dialect.has_heap

    def constrain_statement(self, statement: ir.Stmt) -> None:
        super().constrain_statement(statement)
        if self._has_heap and isinstance(statement, ir.SetItem | ir.StaticSetItem | ir.SetAttr):
            last, is_given = self.constraints.constraints[-1], isinstance(statement, ir.SetAttr)
            self.constraints.append(
                _Refining(statement.value if is_given else statement.target, last, is_given)
            )

    def typeof_global(self, statement: ir.Stmt, target: Any, variable: Any) -> None:
        try:
            # Numba's method would put its own words in place of a refusal's.
            self.resolve_value_type(statement, variable.value)
            super().typeof_global(statement, target, variable)
        except errors.TypingError as error:
            if variable.value is ir.UNDEFINED:
                cause = refusal(f"the name {variable.name!r} is not defined. Check its spelling.")
            else:
                known = is_explained(error)
                cause = error if known else unsupported_global(variable.name, variable.value)
            self.constraints.append(_Failing(cause, statement.loc))

    def sentry_modified_builtin(self, statement: ir.Stmt, variable: Any) -> None:
        """A global may be called `range`, since nothing here goes by that name."""

    def propagate_refined_type(self, name: str, typ: types.Type) -> None:
        """Back through any number of copies."""
        seen = set()
        while name not in seen and (source := self.refine_map.get(name)):
            source.refine(self, typ)
            seen.add(name)
            name = source.src if isinstance(source, typeinfer.Propagate) else name

    def type_of(self, name: str) -> Any:
        """A variable's type so far, or None."""
        return self.typevars[name].type if name in self.typevars else None


class _Failing(NamedTuple):
    """Refuses a global together with all else."""

    error: Exception
    loc: ir.Loc

    def __call__(self, inferer: Any) -> None:
        raise self.error


def _mixed(name: str, first: Any, second: Any, place: Any) -> Exception:
    subject = "this value" if name.startswith("$") else repr(name.partition(".")[0])
    return refusal(
        f"{subject} may be {describe(first)} or {describe(second)}. Give it one type on every "
        "path, or use two names.",
        place,
    )


Check = Callable[[ir.FunctionIR, TypeOf], Iterable[Exception]]


def infer(state: Any, resolver: DrawResolver, check: Check = lambda code, type_of: ()) -> None:
    """Find the type of each variable of the function that is being compiled.

    All its refusals are raised at once, with those that `check` finds among the types.
    """
    branches = Branches(state.func_ir)
    branches.settle(functools.partial(_type_if_argument, state))
    try:
        _infer_with(state, resolver, check, branches, {})
    except errors.TypingError:
        if not (annotated := _annotated_types(state, resolver)):
            raise
        _infer_with(state, resolver, check, branches, annotated)


def _infer_with(
    state: Any, resolver: DrawResolver, check: Check, branches: Branches, annotated: dict[str, Any]
) -> None:
    with _propagating(state, resolver, branches, annotated) as (inferer, found):
        code = state.func_ir
        if found := [*found, *check(code, inferer.type_of)] or _never_assigned(code, inferer):
            raise all_refusals(found)
        state.typemap, state.return_type, state.calltypes = inferer.unify()


def infer_loosely(state: Any, resolver: Resolver, check: Check) -> tuple[Any, list[Any]]:
    """The function's result, or None, and the types of its variables, as far as they are known."""
    branches = Branches(state.func_ir)
    branches.settle(functools.partial(_type_if_argument, state))
    with _propagating(state, resolver, branches, {}) as (inferer, _):
        list(
            check(state.func_ir, inferer.type_of)
        )  # What a declared field is given takes its type.
        returned = [inferer.type_of(each.name) for each in inferer._get_return_vars()]
        known = [
            types.unliteral(e) if isinstance(e, types.Literal) else e
            for e in returned
            if e is not None
        ]
        result = functools.reduce(
            lambda one, other: one and resolver.unify_pairs(one, other),
            known or [None if returned else types.none],
        )
        return result, [each.type for each in inferer.typevars.values() if each.type is not None]


@contextlib.contextmanager
def _propagating(
    state: Any, resolver: DrawResolver, branches: Branches, annotated: dict[str, Any]
) -> Iterator[tuple[_Inferer, list[Exception]]]:
    """Gives the inferer that has gone as far as it can, and what it could not type."""
    code, failures = state.func_ir, list[Exception]()
    while True:
        inferer = _Inferer(resolver, code, errors.WarningsFixer(errors.NumbaWarning))
        inferer.annotated, inferer.form = annotated, _form_of(state)
        with resolver.callstack.register(state.targetctx.target, inferer, code.func_id, state.args):
            for index, (name, typ) in enumerate(zip(code.arg_names, state.args, strict=True)):
                inferer.seed_argument(name, index, typ)
            if state.return_type is not None:
                inferer.seed_return(state.return_type)
            for name, typ in state.locals.items():
                inferer.seed_type(name, typ)
            inferer.build_constraint()
            found = inferer.propagate(raise_errors=False) or []
            if literals := [each for each in found if isinstance(each, errors.ForceLiteralArg)]:
                raise functools.reduce(operator.or_, literals)
            if inferer.is_outdated or not branches.settle(inferer.type_of):
                yield inferer, found or ([] if branches.still_hold(inferer.type_of) else failures)
                return
            failures = found or failures


def _form_of(state: Any) -> Any:
    function = state.func_id.func
    inferred = hasattr(function, "dialect") and function.dialect.declarations.inferred
    if not (inferred and inferred.is_used) or is_engine_file(function.__code__.co_filename):
        return None
    machine = getattr([None, *state.args][-1], "machine", None)
    return function, *map(inferred.final, machine.arguments if machine else state.args)


def _never_assigned(code: ir.FunctionIR, inferer: _Inferer) -> list[Exception]:
    """The refusal of the first local whose only values come from itself."""
    for statement in (each for block in code.blocks.values() for each in block.body):
        for variable in statement.list_vars():
            if not (variable.is_temp or inferer.type_of(variable.name) is not None):
                name = variable.name.partition(".")[0]
                cause = refusal(f"{name!r} is read before it is assigned. Assign it earlier.")
                return [locate(cause, statement.loc)]
    return []


def _type_if_argument(state: Any, name: str) -> Any:
    (value, *others) = state.func_ir._definitions.get(name) or [None]
    typ = state.args[value.index] if isinstance(value, ir.Arg) and not others else None
    return (types.none if typ.value is None else None) if isinstance(typ, types.Omitted) else typ


def _annotated_types(state: Any, resolver: DrawResolver) -> dict[str, Any]:
    """Read the annotations of empty lists and dicts, for use where inference cannot tell."""
    function, found = state.func_id.func, {}
    for name, node in function.core().annotations.items() if hasattr(function, "core") else ():
        with contextlib.suppress(Exception):  # Python never evaluates a local's annotation.
            written = eval(ast.unparse(node), {}, function.names)
            written = eval(written, {}, function.names) if isinstance(written, str) else written
            typ = function.dialect.declarations.checked(written)
            if isinstance(typ, ListType) and not function.dialect.has_heap:
                found[name] = for_numba(typ)
            elif isinstance(typ, ContainerType) and function.dialect.has_heap:
                found[name] = typ
    return found
