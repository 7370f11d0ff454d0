"""Rewriting a generator function as a maker and a step, in Python that Numba can read.

Numba cannot bind an exception, so an interrupt is plain control flow here: a protected block is a
loop that runs once, and is left with a number that says why.
"""

import ast
import types
from collections.abc import Callable
from typing import Any

from ....errors import CompileError, ModelError
from ...processes.events import Interrupt
from ...processes.simplify import Block, OwnScope, Simplifier, as_block, fill, has_yield
from ...processes.state_machine import enclosing_class, parse_definition

_THROW, _RETURN, _BREAK, _CONTINUE = range(1, 5)


def rewrite(
    code: types.CodeType, source: str, evaluate: Callable[[ast.expr], Any]
) -> list[types.CodeType]:
    """The code of the maker and of the step. `evaluate` gives the class that an `except` names."""
    definition = parse_definition(code, source)
    structurer = _Structurer(code.co_filename, code.co_name, evaluate)
    if definition.args.vararg or definition.args.kwarg:
        structurer.refuse(definition, "has * or ** among its parameters. Give each a name")
    body = [_Spellings().visit(each) for each in definition.body]
    body = structurer.block([*body, *fill("return", body[-1])])
    body = [new for each in body for new in as_block(_Ends().visit(each))]
    names = "".join(
        f"{each}, " for each in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    )
    template = f"""
def outer({", ".join(each for each in code.co_freevars if each != "__class__")}):
    class {enclosing_class(code.co_qualname)}:
        def maker():
            return _pdes_start({names})
        def step(_pdes_self, _pdes_frame, _pdes_cell):
            ({names}) = _pdes_arguments(_pdes_cell)
            BODY
"""
    outer: Any = fill(template, definition, BODY=body)[0]
    outer.body[0].body[0].args = definition.args
    for node in ast.walk(definition.args):
        if isinstance(node, ast.arg):
            node.annotation = None
    module = ast.fix_missing_locations(ast.Module([outer], []))
    found = [compile(module, code.co_filename, "exec", dont_inherit=True)]
    for each in found:  # It grows as inner code is met.
        found += [inner for inner in each.co_consts if isinstance(inner, types.CodeType)]
    made = (next(each for each in found if each.co_name == name) for name in ("maker", "step"))
    return [each.replace(co_name=code.co_name, co_qualname=code.co_qualname) for each in made]


def returns_value(code: types.CodeType, source: str) -> bool:
    """Whether a generator function may end with a value."""
    return any(
        isinstance(each, ast.Return) and each.value
        for each in ast.walk(parse_definition(code, source))
    )


def _throw(place: Any, error: str) -> Block:
    (node,) = fill("raise ERROR", place, ERROR=error)
    node.is_throw = True  # type: ignore[attr-defined]
    return [node]


class _Spellings(ast.NodeTransformer):
    """Spells two things in ways that have one type each."""

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        inner = node.value
        if node.attr in ("by", "usage_since") and getattr(inner, "attr", "") == "cause":
            inner.attr = "_pdes_preemption"  # type: ignore[attr-defined]
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        is_condition = getattr(node.func, "attr", "") in ("any_of", "all_of")
        if is_condition and node.args and isinstance(node.args[0], ast.List):
            node.args[0] = ast.copy_location(ast.Tuple(node.args[0].elts, ast.Load()), node.args[0])
        return self.generic_visit(node)


class _Structurer(Simplifier):
    """Leaves no `yield`, and no `with` or `try` around one."""

    def __init__(self, filename: str, name: str, evaluate: Callable[[ast.expr], Any]) -> None:
        super().__init__(filename, name)
        self._evaluate = evaluate

    def refuse(self, place: Any, problem: str) -> Any:
        try:
            super().refuse(place, problem)
        except ModelError as error:
            raise CompileError(
                f"{error}\nOr run it as ordinary Python with Model(jit=False)."
            ) from None

    def needs_rewriting(self, node: ast.stmt) -> bool:
        is_compound = isinstance(node, ast.If | ast.For | ast.While)
        inside = ast.walk(node) if is_compound else [node]
        return has_yield(node) or any(isinstance(each, ast.With) for each in inside)

    def _statement(self, node: Any) -> Block:
        return [new for each in super()._statement(node) for new in self._without_yield(each)]

    def _without_yield(self, node: Any) -> Block:
        if not isinstance(given := getattr(node, "value", None), ast.Yield | ast.YieldFrom):
            return [node]
        how, event, error = (
            "delegate" if isinstance(given, ast.YieldFrom) else "wait",
            self._temporary(),
            self._temporary(),
        )
        template = f"""
EVENT = _pdes_{how}(GIVEN)
if _pdes_has_failed(EVENT):
    ERROR = _pdes_error_of(EVENT)
    THROW
"""
        parts = {"EVENT": event, "ERROR": error, "GIVEN": given.value or ast.Constant(None)}
        waiting = fill(template, given, THROW=_throw(given, error), **parts)
        node.value = fill("_pdes_value_of(EVENT)", given, EVENT=event)[0].value  # type: ignore[attr-defined]
        return waiting if isinstance(node, ast.Expr) else [*waiting, node]

    def _for(self, node: ast.For) -> Block:
        before: Block = []
        node.iter = self._hoist(node.iter, before)
        node.body, node.orelse = self.block(node.body), self.block(node.orelse)
        return [*before, node]

    def _with(self, node: ast.With) -> Block:
        first, *others = node.items
        body: Block = (
            [ast.copy_location(ast.With(others, node.body), node)] if others else node.body
        )
        claim = self._temporary()
        parts = {
            "CLAIM": claim,
            "SOURCE": first.context_expr,
            "TARGET": first.optional_vars or claim,
        }
        opening = self.block(fill("CLAIM = SOURCE\nTARGET = CLAIM", node, **parts))
        return opening + self._protect(
            node, self.block(body), fill("_pdes_exit(CLAIM)", node, CLAIM=claim)
        )

    def _try(self, node: ast.Try) -> Block:
        body = self.block(node.body)
        for handler in node.handlers:
            if handler.type is None or self._evaluate(handler.type) is not Interrupt:
                self.refuse(
                    handler,
                    "can be compiled only if all that it catches around a yield is pdes.Interrupt",
                )
        if node.handlers:
            handler, why, what = node.handlers[0], self._temporary(), self._temporary()
            caught = (
                fill("NAME = _pdes_caught(WHAT)", handler, NAME=handler.name, WHAT=what)
                if handler.name
                else []
            )
            rethrows = _Rethrows(what, handler.name)
            caught += self.block(
                [new for each in handler.body for new in as_block(rethrows.visit(each))]
            )
            template = (
                f"if WHY == {_THROW}:\n    WHY = 0\n    CAUGHT\nelif WHY == 0:\n    OTHERWISE"
            )
            closing = fill(
                template, handler, WHY=why, CAUGHT=caught, OTHERWISE=self.block(node.orelse)
            )
            body = self._protect(node, body, closing, (why, what), is_caught=True)
        return self._protect(node, body, self.block(node.finalbody)) if node.finalbody else body

    def _protect(
        self,
        node: ast.stmt,
        body: Block,
        closing: Block,
        names: tuple[str, str] | None = None,
        is_caught: bool = False,
    ) -> Block:
        """The body, then `closing` however it is left, and then that way out."""
        why, what = names or (self._temporary(), self._temporary())
        exits = _Exits(why, what)
        template = "WHY, WHAT = 0, _pdes_box(None)\nwhile True:\n    BODY\n    break\nCLOSING\n"
        parts = {"BODY": exits.block(body), "CLOSING": closing, "THROW": _throw(node, what)}
        ways = {_THROW: "THROW", _RETURN: "return WHAT", _BREAK: "break", _CONTINUE: "continue"}
        for kind in sorted(exits.kinds - ({_THROW} if is_caught else set())):
            template += f"if WHY == {kind}:\n    {ways[kind]}\n"
        return fill(template, node, WHY=why, WHAT=what, **parts)


class _Rethrows(OwnScope):
    """In an `except`, `raise` and `raise error` throw the interrupt on."""

    def __init__(self, error: str, name: str | None) -> None:
        self._error, self._name = error, name

    def visit_Raise(self, node: ast.Raise) -> Any:
        is_again = node.exc is None or getattr(node.exc, "id", "") == self._name
        return _throw(node, self._error) if is_again else node

    def visit_ExceptHandler(self, node: ast.ExceptHandler) -> ast.ExceptHandler:
        return node


class _Exits(OwnScope):
    """Turns each way out of a block into a `break` of the loop around it."""

    def __init__(self, why: str, what: str) -> None:
        self._names, self._loops, self._count = {"WHY": why, "WHAT": what}, 0, 0
        self.kinds: set[int] = set()

    def block(self, statements: Block) -> Block:
        return [new for each in statements for new in as_block(self.visit(each))]

    def _leave(self, node: ast.stmt, kind: int, value: Any = None) -> Block:
        self.kinds.add(kind)
        self._count += 1
        template = f"WHY, WHAT = {kind}, _pdes_box(VALUE)\nbreak"
        return fill(template, node, VALUE=value or ast.Constant(None), **self._names)

    def visit_Raise(self, node: ast.Raise) -> Any:
        return self._leave(node, _THROW, node.exc) if hasattr(node, "is_throw") else node

    def visit_Return(self, node: ast.Return) -> Block:
        return self._leave(node, _RETURN, node.value)

    def visit_Break(self, node: ast.Break) -> Any:
        return node if self._loops else self._leave(node, _BREAK)

    def visit_Continue(self, node: ast.Continue) -> Any:
        return node if self._loops else self._leave(node, _CONTINUE)

    def visit_While(self, node: ast.While | ast.For) -> Block:
        before, self._loops = self._count, self._loops + 1
        node.body = self.block(node.body)
        is_left, self._loops = self._count > before, self._loops - 1
        node.orelse = self.block(node.orelse)
        return [node, *fill("if WHY:\n    break" * is_left, node, **self._names)]

    visit_For = visit_While


class _Ends(OwnScope):
    """Has each way out of the step finish the generator."""

    def visit_Raise(self, node: ast.Raise) -> Any:
        is_throw = hasattr(node, "is_throw")
        return fill("return _pdes_finish(ERROR, True)", node, ERROR=node.exc) if is_throw else node

    def visit_Return(self, node: ast.Return) -> Block:
        return fill(
            "return _pdes_finish(_pdes_box(VALUE), False)",
            node,
            VALUE=node.value or ast.Constant(None),
        )
