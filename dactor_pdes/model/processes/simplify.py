"""Rewriting a generator function until a `yield` stands only in `if`, `while` and a bare `try`."""

import ast
import copy
from typing import Any, NoReturn

from ...errors import ModelError

_SCOPES = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef
_CONDITIONAL = ast.BoolOp, ast.IfExp, ast.Dict, ast.Assert, ast.Match, ast.TryStar
Block = list[ast.stmt]


class Leave(BaseException):
    """Stands for a `return`, `break` or `continue` until a `finally` or a `with` has run."""


def has_yield(node: ast.AST) -> bool:
    """Whether it has one of its own, outside any inner function."""
    if isinstance(node, ast.Yield | ast.YieldFrom):
        return True
    return not isinstance(node, _SCOPES) and any(map(has_yield, ast.iter_child_nodes(node)))


def fill(template: str, place: Any, **parts: Any) -> Block:
    """Statements on the line of `place`. A part is a name, an expression or a block."""

    class Filler(ast.NodeTransformer):
        def visit_Expr(self, node: ast.Expr) -> Any:
            part = parts.get(getattr(node.value, "id", ""))
            return (
                (part or [ast.Pass(**_span(place))])
                if isinstance(part, list)
                else self.generic_visit(node)
            )

        def visit_Name(self, node: ast.Name) -> Any:
            part = parts.get(node.id, node)
            return ast.Name(part, node.ctx, **_span(place)) if isinstance(part, str) else part

    tree = ast.parse(template)
    for node in ast.walk(tree):
        vars(node).update(_span(place) if "lineno" in node._attributes else {})
    filled: ast.Module = Filler().visit(tree)
    return filled.body


def _span(place: Any) -> dict[str, Any]:
    line, column = place.lineno, place.col_offset
    return {"lineno": line, "end_lineno": line, "col_offset": column, "end_col_offset": column}


class Simplifier:
    """`temporaries` are the locals that it has added."""

    def __init__(self, filename: str, name: str) -> None:
        self._filename, self._name = filename, name
        self.temporaries: list[str] = []

    def refuse(self, place: Any, problem: str) -> NoReturn:
        raise ModelError(
            f'The process {self._name} {problem}.\n  File "{self._filename}", line {place.lineno}'
        )

    def block(self, statements: Block) -> Block:
        return [new for each in statements for new in self._statement(each)]

    def needs_rewriting(self, node: ast.stmt) -> bool:
        return has_yield(node)

    def _temporary(self) -> str:
        self.temporaries.append(f"_pdes_{len(self.temporaries)}")
        return self.temporaries[-1]

    def _statement(self, node: Any) -> Block:
        if not self.needs_rewriting(node):
            return [node]
        if isinstance(node, ast.For):
            return self._for(node)
        if isinstance(node, ast.With):
            return self._with(node)
        if isinstance(node, ast.Try):
            return self._try(node)
        before: Block = []
        if isinstance(node, ast.If | ast.While):
            if isinstance(node, ast.While) and has_yield(node.test):
                self.refuse(node, "yields in the test of a while. Use `while True` and `break`")
            node.test = self._hoist(node.test, before)
            node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        elif isinstance(node, ast.AugAssign):
            # Python reads the target before it waits.
            node.target = target = self._hoist_within(node.target, before, spills_all=True)
            read, old = copy.deepcopy(target), self._temporary()
            read.ctx = ast.Load()
            before += fill("OLD = READ", node, OLD=old, READ=read)
            node.value, node.target = (
                self._hoist(node.value, before),
                ast.Name(old, ast.Store(), **_span(node)),
            )
            return [*before, node, *fill("TARGET = OLD", node, TARGET=target, OLD=old)]
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.Expr | ast.Return) and node.value:
            if any(
                has_yield(each) for each in ast.iter_child_nodes(node) if each is not node.value
            ):
                self.refuse(node, "yields in the target of an assignment. Yield on a line before")
            if isinstance(node, ast.Return) or not isinstance(
                node.value, ast.Yield | ast.YieldFrom
            ):
                node.value = self._hoist(node.value, before)
            else:
                self._hoist_within(node.value, before)
        else:
            self._hoist_within(node, before)
        return [*before, node]

    def _hoist(self, node: Any, before: Block) -> Any:
        """The expression without its yields, which become statements in `before`."""
        if not has_yield(node):
            return node
        node = self._hoist_within(node, before)
        return self._spill(node, before) if isinstance(node, ast.Yield | ast.YieldFrom) else node

    def _hoist_within(self, node: Any, before: Block, spills_all: bool = False) -> Any:
        """Operands are worked out in Python's order, so those left of a yield go before it too."""
        is_chain = isinstance(node, ast.Compare) and len(node.ops) > 1
        if is_chain or isinstance(node, _CONDITIONAL):
            self.refuse(node, "has a yield that may be skipped. Yield in a statement of its own")
        children = [
            each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr | ast.keyword)
        ]
        last = max((place for place, each in enumerate(children) if has_yield(each)), default=-1)
        changed: dict[Any, Any] = {}
        for place, child in enumerate(children if spills_all else children[: last + 1]):
            changed[child] = self._hoist(child, before)
            if spills_all or place < last:
                changed[child] = self._spill(changed[child], before)
        for name, value in ast.iter_fields(node):
            if isinstance(value, list):
                value[:] = [changed.get(each, each) for each in value]
            elif isinstance(value, ast.AST):
                setattr(node, name, changed.get(value, value))
        if any(map(has_yield, ast.iter_child_nodes(node))):
            self.refuse(node, "yields inside a comprehension. Yield in a statement of its own")
        return node

    def _spill(self, node: Any, before: Block) -> Any:
        if isinstance(node, ast.keyword | ast.Starred | ast.FormattedValue):
            node.value = self._spill(node.value, before)
        if isinstance(node, ast.keyword | ast.Starred | ast.FormattedValue | ast.Constant):
            return node
        name = self._temporary()
        before += fill("NAME = VALUE", node, NAME=name, VALUE=node)
        return ast.Name(name, ast.Load(), **_span(node))

    def _for(self, node: ast.For) -> Block:
        template = """
ITEMS = _pdes_iter(SOURCE)
while (_pdes_item := _pdes_next(ITEMS, _pdes_Leave)) is not _pdes_Leave:
    TARGET = _pdes_item
    BODY
else:
    OTHERWISE
"""
        parts = {"SOURCE": node.iter, "TARGET": node.target, "BODY": node.body}
        return self.block(
            fill(template, node, ITEMS=self._temporary(), OTHERWISE=node.orelse, **parts)
        )

    def _with(self, node: ast.With) -> Block:
        first, *others = node.items
        body: Block = [ast.With(others, node.body, **_span(node))] if others else node.body
        manager, pending = self._temporary(), self._temporary()
        parts = {
            "MANAGER": manager,
            "SOURCE": first.context_expr,
            "TARGET": first.optional_vars or "_pdes_item",
        }
        opening = fill("MANAGER = SOURCE\nTARGET = MANAGER.__enter__()", node, **parts)
        closing = fill(
            "PENDING = _pdes_close(MANAGER, PENDING)", node, PENDING=pending, MANAGER=manager
        )
        return self.block(opening) + self._finally(node, self.block(body), closing, pending)

    def _try(self, node: ast.Try) -> Block:
        body = self.block(node.body)
        if node.handlers:
            # The handlers and the `else` are moved out, since a resumed process cannot enter them.
            caught, error, chain = self._temporary(), self._temporary(), self.block(node.orelse)
            for number, handler in reversed(list(enumerate(node.handlers, 1))):
                binding = (
                    fill("NAME = ERROR", handler, NAME=handler.name, ERROR=error)
                    if handler.name
                    else []
                )
                moved = binding + self.block(
                    [_Reraises(error).visit(each) for each in handler.body]
                )
                template = f"if CAUGHT == {number}:\n    BODY\nelse:\n    OTHERWISE"
                chain = fill(template, handler, CAUGHT=caught, BODY=moved, OTHERWISE=chain)
                handler.name, template = "_pdes_error", f"CAUGHT, ERROR = {number}, _pdes_error"
                handler.body = fill(template, handler, CAUGHT=caught, ERROR=error)
            guarded = ast.Try(body, node.handlers, [], [], **_span(node))
            body = [*fill("CAUGHT = 0", node, CAUGHT=caught), guarded, *chain]
        if node.finalbody:
            return self._finally(node, body, self.block(node.finalbody), self._temporary())
        return body

    def _finally(self, node: ast.stmt, body: Block, closing: Block, pending: str) -> Block:
        """Python's own would also run when the process is suspended."""
        exits = _Exits()
        body = [new for each in body for new in as_block(exits.visit(each))]
        template = """
PENDING = None
try:
    BODY
except _pdes_BaseException as _pdes_error:
    PENDING = _pdes_error
CLOSING
if PENDING is not None:
    if PENDING.__class__ is not _pdes_Leave:
        raise PENDING
"""
        for kind in sorted(exits.kinds):
            way = "return PENDING.args[1]" if kind == "return" else kind
            template += f"    if PENDING.args[0] == {kind!r}:\n        {way}\n"
        filled: Any = fill(template, node, PENDING=pending, BODY=body, CLOSING=closing)
        filled[1].is_finally = True
        return list(filled)


def as_block(result: Any) -> Block:
    """What a transformer has made of a statement, as a list."""
    return result if isinstance(result, list) else [result]


class OwnScope(ast.NodeTransformer):
    """Leaves inner functions and classes alone."""

    def visit(self, node: ast.AST) -> Any:
        return node if isinstance(node, _SCOPES) else super().visit(node)


class _Reraises(OwnScope):
    """Names the error in each bare `raise` of a handler that has been moved out of its `try`."""

    def __init__(self, error: str) -> None:
        self._error = error

    def visit_Raise(self, node: ast.Raise) -> ast.Raise:
        node.exc = node.exc or ast.Name(self._error, ast.Load(), **_span(node))
        return node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.ExceptHandler:
        return node


class _Exits(OwnScope):
    """Turns each way out of a block into a Leave."""

    def __init__(self) -> None:
        self.kinds: set[str] = set()
        self._loops = 0

    def _leave(self, node: ast.stmt, kind: str, value: Any = None) -> Block:
        self.kinds.add(kind)
        return fill(
            f"raise _pdes_Leave({kind!r}, VALUE)",
            node,
            VALUE=value or ast.Constant(None, **_span(node)),
        )

    def visit_Return(self, node: ast.Return) -> Block:
        return self._leave(node, "return", node.value)

    def visit_Break(self, node: ast.Break) -> Any:
        return node if self._loops else self._leave(node, "break")

    def visit_Continue(self, node: ast.Continue) -> Any:
        return node if self._loops else self._leave(node, "continue")

    def visit_While(self, node: ast.While | ast.For) -> ast.AST:
        self._loops += 1
        node.body = [new for each in node.body for new in as_block(self.visit(each))]
        self._loops -= 1
        node.orelse = [new for each in node.orelse for new in as_block(self.visit(each))]
        return node

    visit_For = visit_While

    def visit_Try(self, node: ast.Try) -> ast.AST:
        """The user's own handlers must let a Leave pass."""
        self.generic_visit(node)
        if node.handlers and not getattr(node, "is_finally", False):
            passing: Any = fill("try:\n    pass\nexcept _pdes_Leave:\n    raise", node)[0]
            node.handlers.insert(0, passing.handlers[0])
        return node
