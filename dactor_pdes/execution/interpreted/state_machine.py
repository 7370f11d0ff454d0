"""Turning a generator function into a function that takes one step of it.

`step(frame, value, error)` skips to the `yield` that `frame.RESUME_AT` names, goes on from there
with the value or the error, and gives what the next `yield` gives. Once the generator has returned,
RESUME_AT is FINISHED, and the step gives what it returned. All locals are attributes of the frame.
"""

import ast
import types
from collections.abc import Callable
from typing import Any, NamedTuple

from ...compiler.frontend.yields import Block, YieldError, enclosing_class, fill, has_yield
from ...errors import ModelError
from ...model.processes.events import FINISHED, Delegation
from .simplify import Flattener, Leave

OWNER = "_pdes_class"  # the frame's name for `__class__`, which `super()` needs


class StateMachine(NamedTuple):
    """A generator function, taken apart."""

    step: Callable[[Any, Any, BaseException | None], Any]
    name: str
    filename: str
    lines: list[int]  # by RESUME_AT: that of its `def`, and then of each `yield`


def _close(manager: Any, pending: BaseException | None) -> BaseException | None:
    """The end of a `with`. Gives what is still pending after it."""
    if pending is None or type(pending) is Leave:
        manager.__exit__(None, None, None)
        return pending
    return None if manager.__exit__(type(pending), pending, pending.__traceback__) else pending


def _assign(frame: Any, name: str, value: Any) -> Any:
    setattr(frame, name, value)
    return value


_HELPERS = {
    f"_pdes_{each.__name__.lstrip('_')}": each
    for each in (iter, next, BaseException, Leave, Delegation, _close, _assign)
}


def make_machine(code: types.CodeType, scope: dict[str, Any], definition: Any) -> StateMachine:
    """From a generator function's code, its globals, and its syntax tree, which is used up."""
    flattener, owner = Flattener(), enclosing_class(code.co_qualname)
    try:
        body = flattener.block([*definition.body, *fill("return", definition.body[-1])])
        names = {*code.co_varnames, *code.co_cellvars, *code.co_freevars, *flattener.temporaries}
        renamer = _Locals(names, owner, code.co_varnames[: min(1, code.co_argcount)])
        body = renamer.visit(ast.Module(body, [])).body
    except YieldError as error:
        place = f'  File "{code.co_filename}", line {error.line}'
        raise ModelError(f"The process {code.co_name} {error.problem}.\n{place}") from None
    resumer = _Resumer(definition.lineno)
    # Within a class of the same name, private names are mangled as they were.
    template = f"""
def make(_pdes_steps, {", ".join(_HELPERS)}):
    class {owner}:
        def step(_pdes_frame, _pdes_value, _pdes_thrown):
            _pdes_at = _pdes_frame.RESUME_AT
            BODY
        _pdes_steps.append(step)
"""
    module = ast.Module(fill(template, definition, BODY=resumer.block(body)), [])
    compiled = compile(
        ast.fix_missing_locations(module), code.co_filename, "exec", dont_inherit=True
    )
    (make,) = (each for each in compiled.co_consts if isinstance(each, types.CodeType))
    steps: list[Any] = []
    types.FunctionType(make, scope)(steps, *_HELPERS.values())
    (step,) = steps
    step.__code__ = step.__code__.replace(co_name=code.co_name, co_qualname=code.co_qualname)
    return StateMachine(step, code.co_name, code.co_filename, resumer.lines)


class _Resumer:
    """Numbers the yields in order, and guards each statement so that a resumed step skips it."""

    def __init__(self, first_line: int) -> None:
        self.lines = [first_line]

    def block(self, statements: Block) -> Block:
        """A resumed step enters a block only if its yield is in there."""
        last = max((n for n, each in enumerate(statements) if has_yield(each)), default=-1)
        made: Block = []
        skipped: Block = []
        for place, each in enumerate(statements[: last + 1]):
            if not has_yield(each):
                skipped.append(_Returns().visit(each))
                continue
            made += fill("if not _pdes_at:\n    BODY", skipped[0], BODY=skipped) if skipped else []
            new, skipped = self._statement(each), []
            guard = f"if _pdes_at < {len(self.lines)}:\n    BODY"
            made += new if place == last else fill(guard, each, BODY=new)
        return made + [_Returns().visit(each) for each in statements[last + 1 :]]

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
        template = f"""
if not _pdes_at:
    _pdes_value = {given}
    _pdes_frame.RESUME_AT = {len(self.lines)}
    return _pdes_value
_pdes_at = 0
if _pdes_thrown is not None:
    raise _pdes_thrown
"""
        self.lines.append(node.value.lineno)
        waiting = fill(template, node.value, GIVEN=node.value.value or ast.Constant(None))
        node.value = ast.Name("_pdes_value", ast.Load())
        return waiting if isinstance(node, ast.Expr) else [*waiting, node]


class _Returns(ast.NodeTransformer):
    """Has each `return` mark the frame as finished, once its value is worked out."""

    def visit_Return(self, node: ast.Return) -> ast.Return:
        template = f"return (VALUE, _pdes_assign(_pdes_frame, 'RESUME_AT', {FINISHED}))[0]"
        made: Any = fill(template, node, VALUE=node.value or ast.Constant(None))
        node.value = made[0].value
        return node

    def visit_FunctionDef(self, node: ast.AST) -> ast.AST:
        return node

    visit_AsyncFunctionDef = visit_ClassDef = visit_FunctionDef


class _Locals(ast.NodeTransformer):
    """Makes the function's locals attributes of its frame, also where inner functions read them."""

    def __init__(self, names: set[str], owner: str, first: tuple[str, ...]) -> None:
        self._names, self._owner, self._first = names, owner, first
        self._is_inner = False

    def _mangled(self, name: str) -> str:
        is_private = name.startswith("__") and not name.endswith("__") and self._owner != "_"
        return f"_{self._owner.lstrip('_')}{name}" if is_private else name

    def visit_Name(self, node: ast.Name) -> ast.expr:
        if self._mangled(node.id) not in self._names:
            return node
        frame, name = (
            ast.Name("_pdes_frame", ast.Load()),
            OWNER if node.id == "__class__" else node.id,
        )
        return ast.copy_location(
            ast.Attribute(ast.copy_location(frame, node), name, node.ctx), node
        )

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "id", "") == "super" and not node.args and not self._is_inner:
            names = "__class__", *self._first
            node.args = [ast.copy_location(ast.Name(each, ast.Load()), node) for each in names]
        return self.generic_visit(node)

    def visit_NamedExpr(self, node: ast.NamedExpr) -> Any:
        node.value = self.visit(node.value)
        if (name := self._mangled(node.target.id)) not in self._names:
            return node
        made: Any = fill(f"_pdes_assign(_pdes_frame, {name!r}, VALUE)", node, VALUE=node.value)
        return made[0].value

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        template, parts = (
            "TARGET = VALUE" if node.value else "pass",
            {"TARGET": node.target, "VALUE": node.value},
        )
        return [self.visit(each) for each in fill(template, node, **parts)]

    def visit_Nonlocal(self, node: ast.Nonlocal) -> Any:
        if not self._is_inner:
            raise YieldError(node, "uses nonlocal, which cannot be rolled back. Use a field")
        node.names = [each for each in node.names if self._mangled(each) not in self._names]
        return node if node.names else fill("pass", node)

    def visit_match_case(self, node: ast.match_case) -> ast.AST:
        """A pattern binds plain names, which its guard then copies to the frame."""
        parts = ast.walk(node.pattern)
        bound = {getattr(each, "name", None) or getattr(each, "rest", "") or "" for each in parts}
        self.generic_visit(node)
        for name in sorted(each for each in bound if self._mangled(each) in self._names):
            copy = f"_pdes_assign(_pdes_frame, {self._mangled(name)!r}, {name}) is {name} and GUARD"
            made: Any = fill(copy, node.pattern, GUARD=node.guard or "_pdes_frame")
            node.guard = made[0].value
        return node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.AST:
        self.generic_visit(node)
        node.body[:0] = self._copy_to_frame(node, [node.name] if node.name else [])
        return node

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> Block:
        names = [each.asname or each.name.partition(".")[0] for each in node.names]
        return [node, *self._copy_to_frame(node, names)]

    visit_ImportFrom = visit_Import

    def visit_FunctionDef(self, node: ast.FunctionDef | ast.ClassDef) -> Block:
        return [self._visit_scope(node), *self._copy_to_frame(node, [node.name])]

    visit_ClassDef = visit_FunctionDef

    def _copy_to_frame(self, place: Any, names: list[str]) -> Block:
        """After a statement that can bind only a plain name."""
        own = [each for each in names if self._mangled(each) in self._names]
        return fill("\n".join(f"_pdes_frame.{each} = {each}" for each in own), place)

    def _visit_scope(self, node: Any) -> Any:
        """An inner scope's own names hide the function's, but for what is worked out outside it."""
        outer, was_inner = self._names, self._is_inner
        if loops := getattr(node, "generators", None):
            first, loops[0].iter = self.visit(loops[0].iter), ast.Constant(None)
            binders = [part for loop in loops for part in ast.walk(loop.target)]
            self._names = outer - set(map(self._mangled, _bound_by(binders)))
            self.generic_visit(node)
            loops[0].iter = first
        else:
            body, node.body = node.body, [] if isinstance(node.body, list) else ast.Constant(None)
            self.generic_visit(node)
            inside = body if isinstance(body, list) else [body]
            binders = [*ast.walk(getattr(node, "args", ast.Pass())), *_own_nodes(inside)]
            shared = {
                name for each in binders if isinstance(each, ast.Nonlocal) for name in each.names
            }
            self._names, self._is_inner = (
                outer - set(map(self._mangled, _bound_by(binders) - shared)),
                True,
            )
            node.body = (
                self.visit(ast.Module(body, [])).body
                if isinstance(body, list)
                else self.visit(body)
            )
        self._names, self._is_inner = outer, was_inner
        return node

    visit_Lambda = visit_ListComp = visit_SetComp = visit_DictComp = _visit_scope
    visit_GeneratorExp = _visit_scope


def _own_nodes(nodes: list[Any]) -> list[Any]:
    """Walk these nodes, but not into inner scopes."""
    found = list(nodes)
    for each in found:  # It grows.
        if not isinstance(each, ast.FunctionDef | ast.Lambda | ast.ClassDef | ast.comprehension):
            found += ast.iter_child_nodes(each)
    return found


def _bound_by(nodes: list[Any]) -> set[str]:
    names = set()
    for each in nodes:
        if isinstance(each, ast.Name) and not isinstance(each.ctx, ast.Load):
            names.add(each.id)
        elif isinstance(each, ast.arg):
            names.add(each.arg)
        elif isinstance(each, ast.FunctionDef | ast.ClassDef | ast.ExceptHandler) and each.name:
            names.add(each.name)
        elif isinstance(each, ast.Global):
            names.update(each.names)
    return names
