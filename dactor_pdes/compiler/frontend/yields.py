"""Splitting each `yield` of a process off into a statement of its own, for both modes.

`total += 2 * (yield event)` becomes three statements, which keep Python's order of evaluation.
A checkpoint of a `jit=False` model names the temporaries, so their numbering must not change.
"""

import ast
import copy
import itertools
from typing import Any

SCOPES = ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda, ast.ClassDef
_CONDITIONAL = ast.BoolOp, ast.IfExp, ast.Dict, ast.Assert, ast.TryStar
Block = list[ast.stmt]


class YieldError(Exception):
    """A process cannot be taken apart. `problem` goes on from the words "the process"."""

    def __init__(self, place: Any, problem: str) -> None:
        super().__init__(problem)
        self.line, self.problem = place.lineno, problem


def enclosing_class(qualname: str) -> str:
    """The name of the innermost class around a function, or "_"."""
    parts = qualname.split(".")
    classes = [a for a, b in itertools.pairwise(parts) if "<locals>" not in (a, b)]
    return classes[-1] if classes else "_"


def has_yield(node: ast.AST) -> bool:
    """Whether it has one of its own, outside any inner function."""
    if isinstance(node, ast.Yield | ast.YieldFrom):
        return True
    return not isinstance(node, SCOPES) and any(map(has_yield, ast.iter_child_nodes(node)))


def fill(template: str, place: Any, **parts: Any) -> Block:
    """Statements on the line of `place`. A part is a name, an expression or a block."""

    class Filler(ast.NodeTransformer):
        def visit_Expr(self, node: ast.Expr) -> Any:
            part = parts.get(getattr(node.value, "id", ""))
            return (
                (part or [ast.Pass(**span_of(place))])
                if isinstance(part, list)
                else self.generic_visit(node)
            )

        def visit_Name(self, node: ast.Name) -> Any:
            part = parts.get(node.id, node)
            return ast.Name(part, node.ctx, **span_of(place)) if isinstance(part, str) else part

    tree = ast.parse(template)
    for node in ast.walk(tree):
        vars(node).update(span_of(place) if "lineno" in node._attributes else {})
    filled: ast.Module = Filler().visit(tree)
    return filled.body


def span_of(place: Any) -> dict[str, Any]:
    line, column = place.lineno, place.col_offset
    return {"lineno": line, "end_lineno": line, "col_offset": column, "end_col_offset": column}


def _read_now(operand: Any, whole: ast.AST) -> Any:
    """Have a `*`, a `**` or a field of an f-string read its value now, which may change later."""
    span = span_of(operand)
    if isinstance(operand, ast.FormattedValue):
        return ast.FormattedValue(ast.JoinedStr([operand], **span), -1, None, **span)
    if isinstance(operand, ast.Starred):
        kind = ast.List if isinstance(whole, ast.List | ast.Set) else ast.Tuple
        return ast.Starred(kind([operand], ast.Load(), **span), ast.Load(), **span)
    if isinstance(operand, ast.keyword) and operand.arg is None:
        operand.value = ast.Dict([None], [operand.value], **span)
    return operand


class YieldSplitter:
    """Rewrites statements. `temporaries` are the locals that it has added."""

    def __init__(self) -> None:
        self.temporaries: list[str] = []

    def block(self, statements: Block) -> Block:
        return [new for each in statements for new in self.statement(each)]

    def temporary(self) -> str:
        self.temporaries.append(f"_pdes_{len(self.temporaries)}")
        return self.temporaries[-1]

    def statement(self, node: Any) -> Block:
        if not has_yield(node):
            return [node]
        if isinstance(node, ast.For):
            return self._for(node)
        if isinstance(node, ast.With):
            return self._with(node)
        if isinstance(node, ast.Try):
            return self._try(node)
        if isinstance(node, ast.Match):
            return self._match(node)
        before: Block = []
        if isinstance(node, ast.If | ast.While):
            if isinstance(node, ast.While) and has_yield(node.test):
                raise YieldError(
                    node, "yields in the test of a while. Use `while True` and `break`"
                )
            node.test = self._hoist(node.test, before)
            node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        elif isinstance(node, ast.AugAssign):
            # Python reads the target before it waits.
            node.target = target = self._hoist_within(node.target, before, spills_all=True)
            read, old = copy.deepcopy(target), self.temporary()
            read.ctx = ast.Load()
            before += fill("OLD = READ", node, OLD=old, READ=read)
            node.value, node.target = (
                self._hoist(node.value, before),
                ast.Name(old, ast.Store(), **span_of(node)),
            )
            return [*before, node, *fill("TARGET = OLD", node, TARGET=target, OLD=old)]
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.Expr | ast.Return) and node.value:
            if any(
                has_yield(each) for each in ast.iter_child_nodes(node) if each is not node.value
            ):
                raise YieldError(
                    node, "yields in the target of an assignment. Yield on a line before"
                )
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
            raise YieldError(
                node, "has a yield that may be skipped. Yield in a statement of its own"
            )
        children = [
            each
            for each in ast.iter_child_nodes(node)
            if isinstance(each, ast.expr | ast.keyword)
            and each is not getattr(node, "target", None)
        ]
        last = max((place for place, each in enumerate(children) if has_yield(each)), default=-1)
        changed: dict[Any, Any] = {}
        for place, child in enumerate(children if spills_all else children[: last + 1]):
            changed[child] = self._hoist(child, before)
            if (spills_all or place < last) and not self._stays(child, node):
                changed[child] = self._spill(_read_now(changed[child], node), before)
        for name, value in ast.iter_fields(node):
            if isinstance(value, list):
                value[:] = [changed.get(each, each) for each in value]
            elif isinstance(value, ast.AST):
                setattr(node, name, changed.get(value, value))
        if any(map(has_yield, ast.iter_child_nodes(node))):
            raise YieldError(node, "yields inside a comprehension. Yield in a statement of its own")
        return node

    def _stays(self, operand: ast.AST, whole: ast.AST) -> bool:
        """True for the name of a function, which the compiler must see, and no yield changes."""
        is_callee = isinstance(operand, ast.Name) and operand is getattr(whole, "func", None)
        return is_callee and not any(isinstance(each, ast.NamedExpr) for each in ast.walk(whole))

    def _spill(self, node: Any, before: Block) -> Any:
        if isinstance(node, ast.keyword | ast.Starred | ast.FormattedValue):
            node.value = self._spill(node.value, before)
        if isinstance(node, ast.keyword | ast.Starred | ast.FormattedValue | ast.Constant):
            return node
        name = self.temporary()
        before += fill("NAME = VALUE", node, NAME=name, VALUE=node)
        return ast.Name(name, ast.Load(), **span_of(node))

    def _match(self, node: ast.Match) -> Block:
        """The cases only note which of them matched, and their bodies follow in an `if`."""
        before: Block = []
        node.subject, chosen, chain = self._hoist(node.subject, before), self.temporary(), Block()
        for number, case in reversed(list(enumerate(node.cases, 1))):
            if case.guard and has_yield(case.guard):
                raise YieldError(case.guard, "yields in the guard of a case. Yield in its body")
            template = f"if CHOSEN == {number}:\n    BODY\nelse:\n    OTHERWISE"
            parts = {"BODY": self.block(case.body), "OTHERWISE": chain}
            chain = fill(template, case.pattern, CHOSEN=chosen, **parts)
            case.body = fill(f"CHOSEN = {number}", case.pattern, CHOSEN=chosen)
        return [*before, *fill("CHOSEN = 0", node, CHOSEN=chosen), node, *chain]

    def _for(self, node: ast.For) -> Block:
        before: Block = []
        node.iter = self._hoist(node.iter, before)
        node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        return [*before, node]

    def _with(self, node: ast.With) -> Block:
        before: Block = []
        first, *others = node.items
        body: Block = [ast.With(others, node.body, **span_of(node))] if others else node.body
        first.context_expr = self._hoist(first.context_expr, before)
        node.items, node.body = [first], self.block(body)
        return [*before, node]

    def _try(self, node: ast.Try) -> Block:
        node.body = self.block(node.body)
        for handler in node.handlers:
            handler.body = self.block(handler.body)
        node.orelse, node.finalbody = self.block(node.orelse), self.block(node.finalbody)
        return [node]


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


def with_yields_split(tree: Any) -> Any:
    """Rewrite a process's definition for the compiler."""
    tree.body = _NotingSplitter().block(tree.body)
    return tree
