"""Translating names, constants, operators, displays and formats."""

import ast
import contextlib
import operator
from collections.abc import Callable
from typing import Any

from .core import Called, Op, Variable
from .functions import as_value, define
from .support import Refused, construct
from .translator import UNKNOWN, Translator

Operator = Callable[..., Any]
_UNARY: dict[type[ast.AST], Operator] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
    ast.Not: operator.not_,
}
BINARY: dict[type[ast.AST], tuple[Operator, Operator]] = {  # and its form that works in place
    ast.Add: (operator.add, operator.iadd),
    ast.Sub: (operator.sub, operator.isub),
    ast.Mult: (operator.mul, operator.imul),
    ast.Div: (operator.truediv, operator.itruediv),
    ast.FloorDiv: (operator.floordiv, operator.ifloordiv),
    ast.Mod: (operator.mod, operator.imod),
    ast.Pow: (operator.pow, operator.ipow),
    ast.MatMult: (operator.matmul, operator.imatmul),
    ast.LShift: (operator.lshift, operator.ilshift),
    ast.RShift: (operator.rshift, operator.irshift),
    ast.BitAnd: (operator.and_, operator.iand),
    ast.BitOr: (operator.or_, operator.ior),
    ast.BitXor: (operator.xor, operator.ixor),
}
_COMPARISONS: dict[type[ast.AST], Operator] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
}
_CONVERSIONS: dict[str, Operator] = {"s": str, "r": repr}
_MOST_FOLDED_POWER, _MOST_FOLDED_TEXT = 128, 4096  # as CPython's own limits


def folded(node: ast.expr) -> Any:
    """The value of an expression of literals, as Python works it out beforehand; or UNKNOWN."""
    if isinstance(node, ast.Constant):
        return node.value
    with contextlib.suppress(ArithmeticError, TypeError, ValueError):
        if isinstance(node, ast.UnaryOp) and (operand := folded(node.operand)) is not UNKNOWN:
            return _UNARY[type(node.op)](operand)
        if not isinstance(node, ast.BinOp) or (right := folded(node.right)) is UNKNOWN:
            return UNKNOWN
        if (left := folded(node.left)) is not UNKNOWN and not _is_huge(left, node.op, right):
            return BINARY[type(node.op)][0](left, right)
    return UNKNOWN


def _is_huge(left: Any, sign: ast.operator, right: Any) -> bool:
    if isinstance(sign, ast.Pow | ast.LShift):
        is_whole = isinstance(left, int) and isinstance(right, int)
        return is_whole and right > _MOST_FOLDED_POWER
    has_text = isinstance(left, str | bytes) or isinstance(right, str | bytes)
    counts = [each for each in (left, right) if isinstance(each, int)]
    is_long = max(counts, default=0) > _MOST_FOLDED_TEXT
    return has_text and (is_long or isinstance(sign, ast.Mod))


@construct(ast.Constant)
def _constant(translator: Translator, node: ast.Constant) -> Variable:
    return _literal(translator, node.value)


def _literal(translator: Translator, value: Any) -> Variable:
    if isinstance(value, int) and not -(2**63) <= value < 2**64:
        raise Refused("a compiled int has 64 bits, and this one needs more. Use a float.")
    return translator.constant(value)


@construct(ast.Name)
def _name(translator: Translator, node: ast.Name) -> Variable:
    scope = translator.scope.owner_of(node.id)
    if scope is None:
        if (value := translator.known(node)) is UNKNOWN:
            raise Refused(f"the name {node.id!r} is not defined. Check its spelling.")
        return translator.emit(Op.GLOBAL, detail=(node.id, value))
    if node.id in scope.functions:
        return as_value(translator, named_function(translator, node))
    variable = scope.variables[node.id]
    is_steady = variable in translator.assigned and node.id not in translator.around.rebound
    return variable if is_steady else translator.read(variable)


def named_function(translator: Translator, node: ast.Name) -> Any:
    """The inner function that a name stands for, if it stands for one."""
    scope = translator.scope.owner_of(node.id)
    if scope is None or node.id not in scope.functions:
        return None
    if scope.functions[node.id] is None:
        raise Refused(f"{node.id}() is used above its definition. Define it earlier.")
    translator.read(scope.variables[node.id])  # It raises if the `def` was skipped.
    return scope.functions[node.id]


@construct(ast.Lambda)
def _lambda(translator: Translator, node: ast.Lambda) -> Variable:
    return as_value(translator, define(translator, node))


@construct(ast.NamedExpr)
def _named(translator: Translator, node: ast.NamedExpr) -> Variable:
    value = translator.value(node.value)
    translator.store(node.target, value)
    return value


@construct(ast.Attribute)
def _attribute(translator: Translator, node: ast.Attribute) -> Variable:
    inner, name = node.value, translator.mangled(node.attr)
    is_of_cause = isinstance(inner, ast.Attribute) and inner.attr == "cause"
    if translator.is_process and is_of_cause and name in ("by", "usage_since"):
        # An interrupt's cause has one type if it is a number, and another for a pre-emption.
        inner = ast.copy_location(ast.Attribute(inner.value, "_pdes_preemption"), inner)  # type: ignore[attr-defined]
    owner = translator.value(inner)
    with translator.at(node.end_lineno or node.lineno):
        return translator.emit(
            Op.ATTRIBUTE, owner, detail=Called(name) if hasattr(node, "is_called") else name
        )


@construct(ast.Subscript)
def _subscript(translator: Translator, node: ast.Subscript) -> Variable:
    return translator.emit(Op.ITEM, translator.value(node.value), translator.value(node.slice))


@construct(ast.Slice)
def _slice(translator: Translator, node: ast.Slice) -> Variable:
    parts = node.lower, node.upper, *filter(None, [node.step])
    ends = [translator.value(each) if each else translator.constant(None) for each in parts]
    return translator.call(slice, *ends)


@construct(ast.UnaryOp)
def _unary(translator: Translator, node: ast.UnaryOp) -> Variable:
    if (value := folded(node)) is not UNKNOWN:
        return _literal(translator, value)
    return translator.emit(Op.UNARY, translator.value(node.operand), detail=_UNARY[type(node.op)])


@construct(ast.BinOp)
def _binary(translator: Translator, node: ast.BinOp) -> Variable:
    if (value := folded(node)) is not UNKNOWN:
        return _literal(translator, value)
    operands = translator.value(node.left), translator.value(node.right)
    return translator.emit(Op.BINARY, *operands, detail=BINARY[type(node.op)][0])


@construct(ast.BoolOp)
def _and_or(translator: Translator, node: ast.BoolOp) -> Variable:
    result, after = translator.temporary(), translator.label()
    for each in node.values[:-1]:
        _settle_if(translator, translator.value(each), isinstance(node.op, ast.Or), result, after)
    translator.copy(result, translator.value(node.values[-1]))
    translator.begin(after)
    return result


def _settle_if(
    translator: Translator, value: Variable, truth: bool, result: Variable, after: int
) -> None:
    """If a value has this truth it is the result, and the other operands are skipped."""
    settled, onward = translator.label(), translator.label()
    ways = (settled, onward) if truth else (onward, settled)
    translator.end(Op.BRANCH, translator.call(bool, value), detail=ways)
    translator.begin(settled)
    translator.copy(result, value)
    translator.jump(after)
    translator.begin(onward)


@construct(ast.Compare)
def _compare(translator: Translator, node: ast.Compare) -> Variable:
    left = translator.value(node.left)
    result, after = translator.temporary(), translator.label()
    for place, (sign, each) in enumerate(zip(node.ops, node.comparators, strict=True), 1):
        if isinstance(sign, ast.In | ast.NotIn):
            right = translator.value(as_tuple(each, ast.List | ast.Set))
            outcome = translator.emit(Op.BINARY, right, left, detail=operator.contains)
            if isinstance(sign, ast.NotIn):
                outcome = translator.emit(Op.UNARY, outcome, detail=operator.not_)
        else:
            right = translator.value(each)
            outcome = translator.emit(Op.BINARY, left, right, detail=_COMPARISONS[type(sign)])
        if len(node.ops) == 1:
            return outcome
        if place < len(node.ops):
            _settle_if(translator, outcome, False, result, after)
        left = right
    translator.copy(result, outcome)
    translator.begin(after)
    return result


def as_tuple(node: ast.expr, kinds: Any = ast.List) -> ast.expr:
    """A display that is only searched or looped over needs no list."""
    items = getattr(node, "elts", [])
    if isinstance(node, kinds) and not any(isinstance(each, ast.Starred) for each in items):
        return ast.copy_location(ast.Tuple(items, ast.Load()), node)
    return node


@construct(ast.IfExp)
def _conditional(translator: Translator, node: ast.IfExp) -> Variable:
    result, after = translator.temporary(), translator.label()
    first, second = translator.label(), translator.label()
    translator.test(node.test, first, second)
    for label, each in (first, node.body), (second, node.orelse):
        translator.begin(label)
        translator.copy(result, translator.value(each))
        translator.jump(after)
    translator.begin(after)
    return result


@construct(ast.Tuple)
def _tuple(translator: Translator, node: ast.Tuple) -> Variable:
    return joined_tuple(translator, node.elts)


def joined_tuple(translator: Translator, items: list[ast.expr]) -> Variable:
    """A tuple of these items, of which a starred one must be a tuple itself."""
    pieces: list[Variable] = []
    plain: list[Variable] = []
    for each in items:
        if isinstance(each, ast.Starred):
            pieces += [translator.emit(Op.TUPLE, *plain)] if plain else []
            pieces.append(translator.intrinsic("starred", _as_fixed(translator, each.value)))
            plain = []
        else:
            plain.append(translator.value(each))
    whole, *others = pieces + ([translator.emit(Op.TUPLE, *plain)] if plain or not pieces else [])
    for piece in others:
        whole = translator.emit(Op.BINARY, whole, piece, detail=operator.add)
    return whole


def _as_fixed(translator: Translator, node: ast.expr) -> Variable:
    """A global list never changes, so it can be unpacked as a tuple is."""
    if type(known := translator.known(node)) is list:
        return translator.emit(Op.GLOBAL, detail=(ast.unparse(node), tuple(known)))
    return translator.value(node)


@construct(ast.List, ast.Set)
def _list_or_set(translator: Translator, node: ast.List | ast.Set) -> Variable:
    op, add, add_all = (
        (Op.LIST, "append", "extend") if isinstance(node, ast.List) else (Op.SET, "add", "update")
    )
    starred = (place for place, each in enumerate(node.elts) if isinstance(each, ast.Starred))
    first = next(starred, len(node.elts))
    made = translator.emit(op, *map(translator.value, node.elts[:first]))
    for each in node.elts[first:]:
        if isinstance(each, ast.Starred):
            translator.call_method(made, add_all, translator.value(each.value))
        else:
            translator.call_method(made, add, translator.value(each))
    return made


@construct(ast.Dict)
def _dict(translator: Translator, node: ast.Dict) -> Variable:
    entries = list(zip(node.keys, node.values, strict=True))
    first = node.keys.index(None) if None in node.keys else len(entries)
    parts = [translator.value(each) for entry in entries[:first] for each in entry if each]
    made = translator.emit(Op.DICT, *parts)
    for key, value in entries[first:]:
        if key is None:
            translator.call_method(made, "update", translator.value(value))
        else:
            translator.emit(Op.SET_ITEM, made, translator.value(key), translator.value(value))
    return made


@construct(ast.JoinedStr, ast.FormattedValue)
def _joined_text(translator: Translator, node: ast.JoinedStr | ast.FormattedValue) -> Variable:
    if (constant := _constant_text(node)) is not None:
        return translator.constant(constant)
    start = place = translator.intrinsic("begin_text")
    for each in getattr(node, "values", [node]):
        is_field = isinstance(each, ast.FormattedValue)
        value, how = (
            _formatted(translator, each) if is_field else (translator.value(each), ("", ""))
        )
        place = translator.intrinsic("write", place, value, *map(translator.constant, how))
    return translator.intrinsic("finish_text", start, place)


def _constant_text(node: Any) -> str | None:
    parts = [each.value for each in (getattr(node, "values", [node]) if node else ())]
    return "".join(parts) if all(isinstance(each, str) for each in parts) else None


def _formatted(
    translator: Translator, node: ast.FormattedValue
) -> tuple[Variable, tuple[str, str]]:
    """A field's value, and its conversion and specification."""
    value, conversion = (
        translator.value(node.value),
        chr(node.conversion) if node.conversion > 0 else "",
    )
    if conversion == "a":
        raise Refused("an f-string cannot have !a when it is compiled. Use !r.")
    if (specification := _constant_text(node.format_spec)) is not None:
        return value, (conversion, specification)
    made = translator.value(node.format_spec)  # type: ignore[arg-type]
    value = translator.call(_CONVERSIONS[conversion], value) if conversion else value
    return translator.call(format, value, made), ("", "")
