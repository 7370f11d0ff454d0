"""Rewriting a generator function so that a waiting call of it can be saved, and made again.

The new function is a generator too, with the same lines and variables, so it is as quick and a
debugger shows it as it was written. But all that it knows while it waits is in named variables, one
of which numbers the `yield`. Given those as SAVED, it skips to that `yield` and waits there.
"""

import ast
import types
from typing import Any, NamedTuple

from ...compiler.frontend.scopes import bound_names, parameters_of
from ...compiler.frontend.yields import Block, YieldError, enclosing_class, fill, has_yield
from ...errors import ModelError
from ...model.processes.agenda import current
from ...model.processes.events import Delegation
from .simplify import Flattener, Leave, OwnScope

POINT, SAVED = "_pdes_point", "_pdes_saved"  # variables of the new function


class StateMachine(NamedTuple):
    """A generator function, rewritten. What inner functions share with it is in its closure."""

    key: str  # its name, which holds in other processes too
    code: types.CodeType
    scope: dict[str, Any]
    parameters: list[str]  # those that are not shared
    variables: list[str]  # all that are not shared
    shared: list[str]
    lines: list[int]  # by POINT: that of its `def`, and then of each `yield`

    def function(self, cells: dict[str, types.CellType]) -> Any:
        """The function, over a cell for each shared variable."""
        closure = tuple([cells.get(name) or _HELPERS[name] for name in self.code.co_freevars])
        return types.FunctionType(self.code, self.scope, None, (None,), closure)


def _close(manager: Any, pending: BaseException) -> BaseException | None:
    """The end of a `with` that is left early. Gives what is still pending after it."""
    if type(pending) is Leave:
        manager.__exit__(None, None, None)
        return pending
    return None if manager.__exit__(type(pending), pending, pending.__traceback__) else pending


def _iterate(source: Any, called: str | None) -> Any:
    """The iterator of a `for`. A generator that the loop has just made is the loop's alone."""
    if type(source) is types.GeneratorType and source.__name__ == called:
        return current().ctx._machines.iterator_for(source)
    return iter(source)


_HELPERS = {
    f"_pdes_{each.__name__.lstrip('_')}": types.CellType(each)
    for each in (_iterate, next, BaseException, GeneratorExit, Leave, Delegation, _close)
}


def make_machine(
    key: str, code: types.CodeType, scope: dict[str, Any], definition: Any
) -> StateMachine:
    """From a generator function's code, its globals, and its syntax tree, which is used up."""
    flattener, owner = Flattener(), enclosing_class(code.co_qualname)
    given = [_mangled(name, owner) for name in parameters_of(definition.args)]
    bound = [_mangled(name, owner) for name in bound_names(definition.body)]
    own = dict.fromkeys([*given, *bound])
    shared = [name for name in own if name in code.co_cellvars] + list(code.co_freevars)
    plain = [name for name in own if name in code.co_varnames and name not in shared]
    parameters = [name for name in code.co_varnames if name in given and name in plain]
    try:
        body = flattener.block([_Sharing(given[:1]).visit(each) for each in definition.body])
    except YieldError as error:
        place = f'  File "{code.co_filename}", line {error.line}'
        raise ModelError(f"The process {code.co_name} {error.problem}.\n{place}") from None
    resumer, variables = _Resumer(definition.lineno), plain + flattener.temporaries
    outer = [name for name in shared if name != "__class__"]
    # Within a class of that name, private names are mangled as they were.
    template = f"""
def outer({", ".join([*outer, *_HELPERS])}):
    class ___{owner}:
        def process({", ".join([*parameters, SAVED])}):
            {"nonlocal " + ", ".join(outer) if outer else ""}
            _pdes_at = 0
            if {SAVED}:
                RESTORING
            BODY
"""
    restoring = fill(_restoring(parameters, variables), definition)
    tree = ast.Module(fill(template, definition, RESTORING=restoring, BODY=resumer.block(body)), [])
    made = compile(ast.fix_missing_locations(tree), code.co_filename, "exec", dont_inherit=True)
    for _ in ("outer", "class", "process"):
        (made,) = _inner_codes(made)
    constants = tuple(_as_written(each, code) for each in made.co_consts)
    made = made.replace(co_name=code.co_name, co_qualname=code.co_qualname, co_consts=constants)
    return StateMachine(key, made, scope, parameters, variables, shared, resumer.lines)


def _mangled(name: str, owner: str) -> str:
    is_private = name.startswith("__") and not name.endswith("__") and owner != "_"
    return f"_{owner.lstrip('_')}{name}" if is_private else name


def _restoring(parameters: list[str], variables: list[str]) -> str:
    """The lines that assign the variables which were saved, and leave the others unbound."""
    lines = [f"del {name}" for name in parameters]
    lines += [f"if {name!r} in {SAVED}: {name} = {SAVED}[{name!r}]" for name in variables]
    return "\n".join([*lines, f"_pdes_at = {SAVED}[{POINT!r}]", f"{SAVED} = None"])


def _inner_codes(code: types.CodeType) -> list[types.CodeType]:
    return [each for each in code.co_consts if isinstance(each, types.CodeType)]


def _as_written(constant: Any, original: types.CodeType) -> Any:
    """For an inner function's code, the one in the user's function, which has a name and source."""
    if not isinstance(constant, types.CodeType):
        return constant
    traits = "co_name", "co_firstlineno", "co_freevars"
    alike = [
        each
        for each in _inner_codes(original)
        if all(getattr(each, trait) == getattr(constant, trait) for trait in traits)
    ]
    if len(alike) > 1:  # Lambdas may share a line.
        alike = [each for each in alike if [*each.co_positions()] == [*constant.co_positions()]]
    return alike[0] if len(alike) == 1 else constant


class _Sharing(OwnScope):
    """Rewrites what Python forbids once a function's own variables are `nonlocal`."""

    def __init__(self, first: list[str]) -> None:
        self._first = first

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "id", "") == "super" and not node.args:
            names = "__class__", *self._first
            node.args = [ast.copy_location(ast.Name(each, ast.Load()), node) for each in names]
        return self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        # With no value it still makes the name a local, as a loop over nothing does.
        template = "TARGET = VALUE" if node.value else "for TARGET in (): pass"
        return self.generic_visit(fill(template, node, TARGET=node.target, VALUE=node.value)[0])

    def visit_Nonlocal(self, node: ast.Nonlocal) -> ast.AST:
        return fill("pass", node)[0]


class _Resumer:
    """Numbers the yields in order, and guards each statement so that a resumed call skips it."""

    def __init__(self, first_line: int) -> None:
        self.lines = [first_line]

    def block(self, statements: Block) -> Block:
        """A resumed call enters a block only if its yield is in there."""
        last = max((n for n, each in enumerate(statements) if has_yield(each)), default=-1)
        made: Block = []
        skipped: Block = []
        for place, each in enumerate(statements[: last + 1]):
            if not has_yield(each):
                skipped.append(each)
                continue
            made += fill("if not _pdes_at:\n    BODY", skipped[0], BODY=skipped) if skipped else []
            new, skipped = self._statement(each), []
            guard = f"if _pdes_at < {len(self.lines)}:\n    BODY"
            made += new if place == last else fill(guard, each, BODY=new)
        return made + statements[last + 1 :]

    def _statement(self, node: Any) -> Block:
        if isinstance(node, ast.Try):
            node.body = self.block(node.body)
        elif isinstance(node, ast.If | ast.While):
            node.body = self.block(node.body)
            test: Any = fill(
                f"_pdes_at < {len(self.lines)} if _pdes_at else TEST", node, TEST=node.test
            )
            node.test, node.orelse = test[0].value, self.block(node.orelse)
        else:
            return self._yield(node)
        return [node]

    def _yield(self, node: Any) -> Block:
        given = "_pdes_Delegation(GIVEN)" if isinstance(node.value, ast.YieldFrom) else "GIVEN"
        # A call that is dropped, as by a rollback, must not run the model's `finally` or `with`.
        template = f"""
{POINT} = {len(self.lines)}
try:
    _pdes_value = yield ((_pdes_at := 0) if _pdes_at else {given})
except _pdes_GeneratorExit:
    return
"""
        self.lines.append(node.value.lineno)
        waiting = fill(template, node.value, GIVEN=node.value.value or ast.Constant(None))
        node.value = ast.copy_location(ast.Name("_pdes_value", ast.Load()), node.value)
        return waiting if isinstance(node, ast.Expr) else [*waiting, node]
