"""Rewriting a generator function until a `yield` stands only in `if`, `while` and a bare `try`."""

import ast
from typing import Any

from ...compiler.frontend.yields import SCOPES, Block, YieldSplitter, fill, span_of


class Leave(BaseException):
    """Stands for a `return`, `break` or `continue` until a `finally` or a `with` has run."""


class Flattener(YieldSplitter):
    """Also rewrites each `for`, `with` and `try` around a yield, so that it can be re-entered."""

    def _stays(self, operand: ast.AST, whole: ast.AST) -> bool:
        return False  # A global may be bound again while the process waits.

    def _for(self, node: ast.For) -> Block:
        template = """
ITEMS = _pdes_iterate(SOURCE, CALLED)
while (_pdes_item := _pdes_next(ITEMS, _pdes_Leave)) is not _pdes_Leave:
    TARGET = _pdes_item
    BODY
else:
    OTHERWISE
ITEMS = None
"""
        function = getattr(node.iter, "func", None)
        called = getattr(function, "attr", None) or getattr(function, "id", None)
        parts = {"SOURCE": node.iter, "TARGET": node.target, "BODY": node.body}
        parts["CALLED"] = ast.Constant(called, **span_of(node))
        return self.block(
            fill(template, node, ITEMS=self.temporary(), OTHERWISE=node.orelse, **parts)
        )

    def _with(self, node: ast.With) -> Block:
        first, *others = node.items
        body: Block = [ast.With(others, node.body, **span_of(node))] if others else node.body
        manager, pending = self.temporary(), self.temporary()
        parts = {
            "MANAGER": manager,
            "SOURCE": first.context_expr,
            "TARGET": first.optional_vars or "_pdes_item",
        }
        opening = fill("MANAGER = SOURCE\nTARGET = MANAGER.__enter__()", node, **parts)
        template = """
if PENDING is None:
    MANAGER.__exit__(None, None, None)
else:
    PENDING = _pdes_close(MANAGER, PENDING)
"""
        closing = fill(template, node, PENDING=pending, MANAGER=manager)
        return self.block(opening) + self._finally(node, self.block(body), closing, pending)

    def _try(self, node: ast.Try) -> Block:
        body = self.block(node.body)
        if node.handlers:
            # The handlers and the `else` are moved out, since a resumed process cannot enter them.
            caught, error, chain = self.temporary(), self.temporary(), self.block(node.orelse)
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
            guarded = ast.Try(body, node.handlers, [], [], **span_of(node))
            body = [*fill("CAUGHT = 0", node, CAUGHT=caught), guarded, *chain]
        if node.finalbody:
            return self._finally(node, body, self.block(node.finalbody), self.temporary())
        return body

    def _finally(self, node: ast.stmt, body: Block, closing: Block, pending: str) -> Block:
        """Python's own would also run when a waiting generator is dropped."""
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
        return node if isinstance(node, SCOPES) else super().visit(node)


class _Reraises(OwnScope):
    """Names the error in each bare `raise` of a handler that has been moved out of its `try`."""

    def __init__(self, error: str) -> None:
        self._error = error

    def visit_Raise(self, node: ast.Raise) -> ast.Raise:
        node.exc = node.exc or ast.Name(self._error, ast.Load(), **span_of(node))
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
            VALUE=value or ast.Constant(None, **span_of(node)),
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
