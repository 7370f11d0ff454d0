"""Translating assignments, branches, loops and the ways out of them."""

import ast
import operator

from .comprehensions import advance, iterate
from .core import Label, Op, Variable
from .expressions import BINARY
from .functions import as_value, define
from .scopes import bound_names
from .support import Refused, construct
from .translator import Region, Translator


@construct(ast.Pass, ast.Global, ast.Nonlocal)
def _nothing(translator: Translator, node: ast.stmt) -> None:
    """Declarations are read when a scope is made."""


@construct(ast.Expr)
def _expression(translator: Translator, node: ast.Expr) -> None:
    if not isinstance(node.value, ast.Constant):
        translator.value(node.value)


@construct(ast.Assign)
def _assign(translator: Translator, node: ast.Assign) -> None:
    first, *others = node.targets
    if isinstance(node.value, ast.Lambda) and isinstance(first, ast.Name) and not others:
        _bind_function(translator, first.id, node.value)
    elif not others and _are_parallel(first, node.value):
        values = [translator.emit(Op.COPY, translator.value(each)) for each in node.value.elts]  # type: ignore[attr-defined]
        for target, value in zip(first.elts, values, strict=True):  # type: ignore[attr-defined]
            translator.store(target, value)
    else:
        value = translator.value(node.value)
        value = translator.emit(Op.COPY, value) if others else value
        for target in node.targets:
            translator.store(target, value)


def _are_parallel(target: ast.expr, value: ast.expr) -> bool:
    """True for `a, b = c, d`, which needs no tuple."""
    if not (isinstance(target, ast.Tuple | ast.List) and isinstance(value, ast.Tuple)):
        return False
    is_starred = any(isinstance(each, ast.Starred) for each in (*target.elts, *value.elts))
    return len(target.elts) == len(value.elts) and not is_starred


@construct(ast.AnnAssign)
def _annotated(translator: Translator, node: ast.AnnAssign) -> None:
    if node.value:
        value = translator.value(node.value)
        if isinstance(node.value, ast.List | ast.Dict) and node.simple:
            translator.code.annotations[value] = node.annotation
        translator.store(node.target, value)


@construct(ast.AugAssign)
def _augmented(translator: Translator, node: ast.AugAssign) -> None:
    def changed(old: Variable) -> Variable:
        plain, in_place = BINARY[type(node.op)]
        return translator.emit(
            Op.IN_PLACE, old, translator.value(node.value), detail=(in_place, plain)
        )

    target = node.target
    if isinstance(target, ast.Name):
        variable = translator.assignable(target.id)
        translator.copy(variable, changed(translator.value(target)))
    elif isinstance(target, ast.Attribute):
        owner, name = translator.value(target.value), translator.mangled(target.attr)
        new = changed(translator.emit(Op.ATTRIBUTE, owner, detail=name))
        translator.emit(Op.SET_ATTRIBUTE, owner, new, detail=name)
    else:
        place = translator.value(target.value), translator.value(target.slice)
        translator.emit(Op.SET_ITEM, *place, changed(translator.emit(Op.ITEM, *place)))


@construct(ast.Delete)
def _delete(translator: Translator, node: ast.Delete) -> None:
    targets = list(node.targets)
    while targets:
        target = targets.pop(0)
        if isinstance(target, ast.Tuple | ast.List):
            targets[:0] = target.elts
        elif isinstance(target, ast.Subscript):
            translator.emit(Op.DELETE_ITEM, *map(translator.value, (target.value, target.slice)))
        elif isinstance(target, ast.Name):
            translator.read(variable := translator.assignable(target.id))
            translator.append(Op.FORGET, None, detail=variable)
        else:
            raise Refused("an attribute cannot be deleted. Assign it a value that means none.")


@construct(ast.FunctionDef)
def _definition(translator: Translator, node: ast.FunctionDef) -> None:
    _bind_function(translator, node.name, node)


def _bind_function(translator: Translator, name: str, node: ast.FunctionDef | ast.Lambda) -> None:
    variable, scope = translator.assignable(name), translator.scope
    if name not in scope.functions:
        translator.copy(variable, as_value(translator, define(translator, node)))
        return
    del scope.functions[name]  # If it is refused, its uses need not be.
    scope.functions[name] = define(translator, node)
    translator.copy(variable, translator.constant(None))


@construct(ast.If)
def _if(translator: Translator, node: ast.If) -> None:
    then, otherwise, after = translator.label(), translator.label(), translator.label()
    translator.test(node.test, then, otherwise)
    translator.begin(then)
    translator.block(node.body)
    translator.jump(after)
    translator.begin(otherwise)
    translator.block(node.orelse)
    translator.begin(after)


@construct(ast.While)
def _while(translator: Translator, node: ast.While) -> None:
    head, body, exhausted = translator.label(), translator.label(), translator.label()
    translator.begin(head)
    if translator.around.is_users:
        translator.append(Op.INTRINSIC, translator.temporary(), detail="serve_ctrl_c")
    translator.test(node.test, body, exhausted)
    translator.begin(body)
    _loop(translator, node, head, exhausted)


@construct(ast.For)
def _for(translator: Translator, node: ast.For) -> None:
    iterator = iterate(translator, node.iter)
    head, exhausted = translator.label(), translator.label()
    translator.begin(head)
    item = advance(translator, iterator, exhausted)
    translator.store(node.target, item)
    _loop(translator, node, head, exhausted)


def _loop(translator: Translator, node: ast.For | ast.While, head: Label, exhausted: Label) -> None:
    after = translator.label()
    with translator.within(region=Region({ast.Break: after, ast.Continue: head})):
        translator.block(node.body)
    translator.jump(head)
    translator.begin(exhausted)
    translator.assigned -= {
        translator.assignable(name) for name in bound_names([getattr(node, "target", ast.Pass())])
    }
    translator.block(node.orelse)
    translator.begin(after)


@construct(ast.Break, ast.Continue)
def _break_or_continue(translator: Translator, node: ast.Break | ast.Continue) -> None:
    loop = translator.leave(type(node))
    assert loop
    translator.jump(loop.exits[type(node)])


@construct(ast.Return)
def _return(translator: Translator, node: ast.Return) -> None:
    value = translator.value(node.value) if node.value else translator.constant(None)
    ends_process = translator.is_process and not translator.inlining
    # A `finally` may change the variable, but not what is returned.
    value = translator.intrinsic("box", value) if ends_process else translator.emit(Op.COPY, value)
    if inlined := translator.leave(ast.Return):
        translator.copy(inlined.result, value)
        translator.jump(inlined.exits[ast.Return])
    elif ends_process:
        translator.end(Op.RETURN, translator.intrinsic("finish", value, translator.constant(False)))
    else:
        translator.end(Op.RETURN, value)


@construct(ast.Match)
def _match(translator: Translator, node: ast.Match) -> None:
    subject, after = translator.emit(Op.COPY, translator.value(node.subject)), translator.label()
    for case in node.cases:
        body, onward = translator.label(), translator.label()
        with translator.at(case.pattern.lineno):
            _pattern(translator, case.pattern, subject, onward)
        if case.guard:
            translator.test(case.guard, body, onward)
        translator.begin(body)
        translator.block(case.body)
        translator.jump(after)
        translator.begin(onward)
    translator.begin(after)


def _pattern(
    translator: Translator, node: ast.pattern, subject: Variable, otherwise: Label
) -> None:
    """Go on if the subject matches."""
    matched = translator.label()
    if isinstance(node, ast.MatchValue | ast.MatchSingleton):
        if isinstance(node, ast.MatchValue):
            sign, value = operator.eq, translator.value(node.value)
        else:
            sign, value = operator.is_, translator.constant(node.value)
        is_same = translator.call(bool, translator.emit(Op.BINARY, subject, value, detail=sign))
        translator.end(Op.BRANCH, is_same, detail=(matched, otherwise))
    elif isinstance(node, ast.MatchOr):
        for each in node.patterns:
            _pattern(translator, each, subject, another := translator.label())
            translator.jump(matched)
            translator.begin(another)
        translator.jump(otherwise)
    elif isinstance(node, ast.MatchAs):
        if node.pattern:
            _pattern(translator, node.pattern, subject, otherwise)
        if node.name:
            translator.copy(translator.assignable(node.name), subject)
    else:
        translator.emit(
            Op.REFUSED, detail="this pattern cannot be matched. Write it with if and elif."
        )
        translator.end(Op.BRANCH, translator.constant(True), detail=(matched, otherwise))
    translator.begin(matched)
