"""Writing a function's core as Numba's IR, one statement for each instruction."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from numba.core import interpreter, ir, ir_utils

from ..frontend.core import Closure, Code, Instruction, Op, Variable
from ..library import control, exceptions, formatting
from ..library.primitives import Primitive
from ..library.self_type import parent_view

_INTRINSICS = control.INTRINSICS | exceptions.INTRINSICS | formatting.INTRINSICS


class Linkage(NamedTuple):
    """What the names in a core stand for."""

    port: Callable[[Any], Any]  # gives a global as compiled code can use it
    intrinsics: Mapping[str, Primitive]
    close: Callable[[Closure], Primitive]  # gives the call that makes an inner function's value


def write(code: Code, identity: Any, linkage: Linkage) -> ir.FunctionIR:
    """`identity` is Numba's FunctionIdentity of the function."""
    writer = _Writer(code, identity, linkage)
    blocks = {writer.labels[label]: writer.block(each) for label, each in code.blocks.items()}
    definitions, names = ir_utils.build_definitions(blocks), identity.arg_names
    place = ir.Loc(identity.filename, code.line)
    return ir.FunctionIR(
        blocks, identity.is_generator, identity, place, definitions, len(names), names
    )


class _Writer:
    """Has a method for each Op, which gives its value or its statement."""

    def __init__(self, code: Code, identity: Any, linkage: Linkage) -> None:
        self._filename, self._parameters = identity.filename, identity.arg_names
        self._linkage, self._place = linkage, ir.Loc(identity.filename, code.line)
        self._scope = ir.Scope(ir.Scope(None, self._place), self._place)
        self._body: list[ir.Stmt] = []
        self.labels = {label: number for number, label in enumerate(code.blocks)}
        self._constants = {
            each.target: each.detail for each in code.instructions() if each.op is Op.CONSTANT
        }

    def block(self, instructions: list[Instruction]) -> ir.Block:
        block = ir.Block(self._scope, ir.Loc(self._filename, instructions[0].line))
        self._body = block.body
        for each in instructions:
            self._place = ir.Loc(self._filename, each.line)
            write_op = getattr(self, f"write_{each.op.name.lower()}")
            made = write_op(each.detail, *map(self._variable, each.operands))
            if not isinstance(made, ir.Stmt):
                assert each.target
                made = ir.Assign(made, self._variable(each.target), self._place)
            self._body.append(made)
        return block

    def _variable(self, name: Variable) -> ir.Var:
        if name not in self._scope.localvars:
            self._scope.define(name, self._place)
        return ir.Var(self._scope, name, self._place)

    def _held(self, value: Any) -> ir.Var:
        target = self._scope.redefine(f"$held{len(self._scope.localvars)}", self._place)
        self._body.append(ir.Assign(value, target, self._place))
        return target

    def _calling(self, function: Any, *operands: ir.Var) -> ir.Expr:
        callee = self._held(ir.Global(function.__name__, function, self._place))
        return ir.Expr.call(callee, list(operands), (), self._place)

    def write_argument(self, place: int) -> ir.Arg:
        return ir.Arg(self._parameters[place], place, self._place)

    def write_constant(self, value: Any) -> ir.Const:
        return ir.Const(value, self._place)

    def write_global(self, named: tuple[str, Any]) -> ir.Global:
        return ir.Global(named[0], self._linkage.port(named[1]), self._place)

    def write_intrinsic(self, name: str, *operands: ir.Var) -> ir.Expr:
        return self._calling(self._linkage.intrinsics.get(name) or _INTRINSICS[name], *operands)

    def write_function(self, closure: Closure, *kept: ir.Var) -> ir.Expr:
        return self._calling(self._linkage.close(closure), *kept)

    def write_refused(self, reason: str) -> ir.Expr:
        return self._calling(control.refusing(reason))

    def write_parent(self, owner: type, this: ir.Var) -> ir.Expr:
        return self._calling(parent_view(owner), this)

    def write_copy(self, _: None, value: ir.Var) -> ir.Var:
        return value

    def write_forget(self, name: Variable) -> ir.Del:
        return ir.Del(name, self._place)

    def write_attribute(self, name: str, owner: ir.Var) -> ir.Expr:
        return ir.Expr.getattr(owner, name, self._place)

    def write_set_attribute(self, name: str, owner: ir.Var, value: ir.Var) -> ir.SetAttr:
        return ir.SetAttr(owner, name, value, self._place)

    def write_item(self, _: None, owner: ir.Var, index: ir.Var) -> ir.Expr:
        return ir.Expr.getitem(owner, index, self._place)

    def write_set_item(self, _: None, owner: ir.Var, index: ir.Var, value: ir.Var) -> ir.SetItem:
        return ir.SetItem(owner, index, value, self._place)

    def write_delete_item(self, _: None, owner: ir.Var, index: ir.Var) -> ir.DelItem:
        return ir.DelItem(owner, index, self._place)

    def write_unpack(self, count: int, value: ir.Var) -> ir.Expr:
        return ir.Expr.exhaust_iter(value, count, self._place)

    def write_part(self, place: int, whole: ir.Var) -> ir.Expr:
        return ir.Expr.static_getitem(whole, place, None, self._place)

    def write_unary(self, sign: Any, value: ir.Var) -> ir.Expr:
        return ir.Expr.unary(sign, value, self._place)

    def write_binary(self, sign: Any, left: ir.Var, right: ir.Var) -> ir.Expr:
        return ir.Expr.binop(sign, left, right, self._place)

    def write_in_place(self, signs: tuple[Any, Any], left: ir.Var, right: ir.Var) -> ir.Expr:
        return ir.Expr.inplace_binop(*signs, left, right, self._place)

    def write_call(self, form: Any, callee: ir.Var, *operands: ir.Var) -> ir.Expr:
        given = list(operands)
        rest = given.pop() if form.has_rest else None
        first = len(given) - len(form.keywords)
        keywords = list(zip(form.keywords, given[first:], strict=True))
        return ir.Expr.call(callee, given[:first], keywords, self._place, vararg=rest)

    def write_tuple(self, _: None, *items: ir.Var) -> ir.Expr:
        return ir.Expr.build_tuple(list(items), self._place)

    def write_list(self, _: None, *items: ir.Var) -> ir.Expr:
        return ir.Expr.build_list(list(items), self._place)

    def write_set(self, _: None, *items: ir.Var) -> ir.Expr:
        return ir.Expr.build_set(list(items), self._place)

    def write_dict(self, _: None, *parts: ir.Var) -> ir.Expr:
        """With constant keys, Numba's own dict may have values of several types."""
        entries = list(zip(parts[::2], parts[1::2], strict=True))
        literal, places = None, {}
        if all(key.name in self._constants for key, _ in entries):
            is_constant = all(value.name in self._constants for _, value in entries)
            literal = {}
            for place, (key, value) in enumerate(entries):
                known = (
                    self._constants[value.name]
                    if is_constant
                    else interpreter._UNKNOWN_VALUE(value)
                )
                literal[self._constants[key.name]], places[self._constants[key.name]] = known, place
        return ir.Expr.build_map(entries, len(entries), literal, places, self._place)

    def write_iterate(self, _: None, value: ir.Var) -> ir.Expr:
        return ir.Expr.getiter(value, self._place)

    def write_advance(self, _: None, iterator: ir.Var) -> ir.Expr:
        return ir.Expr.iternext(iterator, self._place)

    def write_next_item(self, _: None, pair: ir.Var) -> ir.Expr:
        return ir.Expr.pair_first(pair, self._place)

    def write_has_next(self, _: None, pair: ir.Var) -> ir.Expr:
        return ir.Expr.pair_second(pair, self._place)

    def write_raise(self, cls: type[BaseException], *arguments: ir.Var) -> ir.Expr:
        known = [self._constants.get(each.name, control.AT_RUN_TIME) for each in arguments]
        varying = (each for each in arguments if each.name not in self._constants)
        return self._calling(control.raising(cls, known), *varying)

    def write_yield(self, _: None, value: ir.Var) -> ir.Yield:
        return ir.Yield(value, self._place, None)

    def write_jump(self, label: int) -> ir.Jump:
        return ir.Jump(self.labels[label], self._place)

    def write_branch(self, labels: tuple[int, int], truth: ir.Var) -> ir.Branch:
        return ir.Branch(truth, self.labels[labels[0]], self.labels[labels[1]], self._place)

    def write_return(self, _: None, value: ir.Var) -> ir.Return:
        return ir.Return(self._held(ir.Expr.cast(value, self._place)), self._place)

    def write_unreachable(self, _: None) -> ir.StaticRaise:
        return ir.StaticRaise(AssertionError, None, self._place)
