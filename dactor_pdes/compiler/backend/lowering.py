"""Turning a user's typed function into machine code, with our operations and its lines."""

import operator
import zlib
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import callconv, cgutils, errors, ir
from numba.core.lowering import Lower, _VarArgItem
from numba.core.typing import Signature
from numba.np.numpy_support import as_dtype

from ...errors import is_engine_file
from ..diagnosis import locate
from ..frontend.core import Called
from ..library import control
from ..library.containers import lists, records
from ..library.containers.rules import may_change_lists
from ..library.draw_calls import Foreign
from ..library.numbers import arrays, bindings, operations
from ..library.numbers.operations import Plan
from ..library.processes.steps import dispatch_on_point
from ..library.recursion import require_stack
from ..library.self_type import SelfType
from ..linkage import culprits
from ..types import coercion, kept_arrays
from ..types.constant_lists import ConstantListType
from ..types.context_type import FRAME, ContextType
from ..types.scalars import kinds_of, plain
from ..types.stored_types import Holder, ListType, RecordType, present
from .inference import entries_of
from .resolver import Retyped

# LLVM's own threshold is 250, which the error paths of even a one-line helper exceed.
_INLINING = '"function-inline-threshold"="1500"'
_FIRST_CODE = callconv.FIRST_USEREXC + 1
# Numba takes any positive return code to mean an exception, so the code can name the line.
# It is a hash of the file, line and function, since it must hold in other processes.
PLACES: dict[int, tuple[str, int, str]] = {}


class _LineBuilder(llvm.IRBuilder):
    """Puts the user's line into each return with an exception that has none yet.

    Within a `try`, such a return becomes a jump.
    """

    lower: Lower
    attempt: control.Attempt | None = None

    def ret(self, value: Any) -> Any:
        if not isinstance(value, llvm.Constant):
            has_no_line = self.icmp_signed("==", value, callconv.RETCODE_USEREXC)
            value = self.select(has_no_line, self.lower.failure_code(), value)
        elif value.constant == callconv.FIRST_USEREXC:
            value = self.lower.failure_code()
        if self.attempt:
            self.store(value, self.attempt.code)
            return self.branch(self.attempt.landing)
        return super().ret(value)


class PlanLower(Lower):
    """Numba's lowering, but for the calls that have a Plan."""

    def lower_assign(self, typ: types.Type, statement: ir.Stmt) -> Any:
        """The value of an assignment."""
        if isinstance(typ, Foreign):
            return self.context.get_dummy_value()
        return super().lower_assign(typ, statement)

    def lower_expr(self, typ: types.Type, expr: Any) -> Any:
        """The value of an expression."""
        if expr.op == "getattr" and isinstance(typ, types.Dispatcher):
            return self.context.get_constant_generic(self.builder, typ, typ.dispatcher)
        if expr.op == "exhaust_iter" and isinstance(self.typeof(expr.value.name), types.Array):
            return self.context.cast(
                self.builder, super().lower_expr(plain(typ), expr), plain(typ), typ
            )
        if expr.op in ("build_list", "build_map", "build_set") and isinstance(typ, Holder):
            names = [[each.name for each in entry] for entry in entries_of(expr)]
            parts = [([*map(self.typeof, each)], [*map(self.loadvar, each)]) for each in names]
            build = records.build if isinstance(typ, RecordType) else lists.build
            return build(self.context, self.builder, typ, parts)
        if expr.op in ("getitem", "static_getitem"):
            self.check_bounds(*self._operands(expr))
        sig = self.fndesc.calltypes.get(expr)
        if isinstance(sig, Plan):
            operands = self._operands(expr)
            this = [self.loadvar(expr.func.name)] if len(operands) < len(sig.args) else []
            value = sig.apply(self, *this, *map(self._cast_var, operands, sig.args[len(this) :]))
        elif isinstance(sig, Retyped):
            dict.__setitem__(self.fndesc.calltypes, expr, sig.inner)
            value = super().lower_expr(sig.inner.return_type, expr)
            value = self.context.cast(self.builder, value, sig.inner.return_type, sig.return_type)
        else:
            return super().lower_expr(typ, expr)
        return self.context.cast(self.builder, value, sig.return_type, typ)

    def check_bounds(self, target: Any, index: Any) -> None:
        """Numba's own check of an array's index does not name it."""
        owner, kind = self.typeof(target.name), index and self.typeof(index.name)
        parts = list(kind) if isinstance(kind, types.BaseTuple) else [kind]
        is_plain = all(each and types.unliteral(plain(each)) == types.int64 for each in parts)
        if not (self.context.enable_boundscheck and isinstance(owner, types.Array) and is_plain):
            return
        builder, array = (
            self.builder,
            self.context.make_array(owner)(self.context, self.builder, self.loadvar(target.name)),
        )
        given = self.context.cast(
            builder,
            self.loadvar(index.name),
            kind,
            types.UniTuple(types.int64, len(parts)) if parts != [kind] else types.int64,
        )
        places = cgutils.unpack_tuple(builder, given) if parts != [kind] else [given]
        for axis, (place, size) in enumerate(
            zip(places, cgutils.unpack_tuple(builder, array.shape), strict=False)
        ):
            wrapped = builder.select(
                cgutils.is_neg_int(builder, place), builder.add(place, size), place
            )
            with builder.if_then(builder.icmp_unsigned(">=", wrapped, size), likely=False):
                culprits.note(builder, [place, size])
                problem = f"index <int 0> is out of bounds for axis {axis} with size <int 1>"
                if isinstance(owner, ConstantListType):
                    problem = "list index out of range"
                self.context.call_conv.return_user_exc(builder, IndexError, (problem,))

    def _operands(self, expr: Any) -> list[Any]:
        if expr.op in ("getitem", "static_getitem"):
            return [expr.value, expr.index if expr.op == "getitem" else expr.index_var]
        if expr.op != "call":
            return [expr.value] if expr.op in ("unary", "getiter") else [expr.lhs, expr.rhs]
        count = len(self.typeof(expr.vararg.name)) if expr.vararg else 0
        starred = [_VarArgItem(expr.vararg, index) for index in range(count)]
        return [*expr.args, *starred, *dict(expr.kws).values()]


class HandlerLower(PlanLower):
    """Lowers a handler, a method or a plain function."""

    def setup_function(self, fndesc: Any) -> None:
        """Begin the LLVM function."""
        super().setup_function(fndesc)
        set.add(self.function.attributes, _INLINING)  # llvmlite's own `add` knows no such name.
        self.loc: Any = self.func_ir.loc
        if not is_engine_file(self.loc.filename):
            self.builder = _LineBuilder(self.entry_block)
            self.builder.lower = self
        self._dialect = self.func_ir.func_id.func.dialect
        self.builder.declarations = self._dialect.declarations

    def lower_expr(self, typ: types.Type, expr: Any) -> Any:
        """The value of an expression. A new array that the heap may keep is moved to it."""
        if expr.op == "getattr":
            key = self.typeof(expr.value.name), expr.attr, isinstance(expr.attr, Called)
            if plan := self._dialect.attributes.get(key):
                owner = self.loadvar(expr.value.name)
                if isinstance(key[0], types.Optional):
                    owner = self.context.cast(self.builder, owner, key[0], key[0].type)
                return self.context.cast(
                    self.builder, plan.apply(self, owner), plan.return_type, typ
                )
        value = super().lower_expr(typ, expr)
        is_kept = (
            isinstance(typ, types.Array)
            and typ.dtype in self._dialect.declarations.inferred.kept_dtypes
        )
        if is_kept and expr.op != "cast" and isinstance(self.builder, _LineBuilder):
            return kept_arrays.moved_to_cell(self.context, self.builder, typ, value)
        return value

    def init(self) -> None:
        """Where a step resumes, or an error skips an assignment, each variable needs a place."""
        super().init()
        self.machine = getattr([None, *self.fndesc.argtypes][-1], "machine", None)
        self.resumptions: list[Any] = []  # the blocks at which a step can begin
        self.turns: Any = None  # the variable that counts those of its loops
        values = (
            each.value for block in self.blocks.values() for each in block.find_insts(ir.Assign)
        )
        begin_try = control.INTRINSICS["begin_try"]
        if self.machine or any(
            isinstance(each, ir.Global) and each.value is begin_try for each in values
        ):
            self._singly_assigned_vars: set[str] = set()

    def lower_function_body(self) -> Any:
        """Gives the block that is to lead to the first statement."""
        for typ, value in zip(self.fndesc.argtypes, self.fnargs, strict=True):
            if isinstance(typ, ContextType) or typ == FRAME:
                self.builder.frame = value
        entry = super().lower_function_body()
        return dispatch_on_point(self, entry) if self.machine else entry

    def failure_code(self) -> Any:
        """The return code that names the line being lowered."""
        place = self.loc.filename, self.loc.line, self.func_ir.func_id.func_name
        code = _FIRST_CODE + zlib.crc32(ascii(place).encode()) // 4
        PLACES[code] = place
        return callconv.errcode_t(code)

    def lower_inst(self, statement: ir.Stmt) -> None:
        """Emit one statement."""
        self.statement, self._lent = statement, list[tuple[Any, ...]]()
        if statement.is_terminator and getattr(self.builder, "attempt", None):
            # Numba has inlined a function of its own here, whose errors are then not caught.
            control.raise_again(self.builder, control.end_attempt(self))
        value: Any = statement.value if isinstance(statement, ir.Assign) else None
        is_call = getattr(value, "op", "") == "call"
        if is_call and isinstance(self.typeof(value.func.name), types.RecursiveCall):
            require_stack(self.context, self.builder)
        try:
            is_change = isinstance(statement, ir.DelItem | ir.SetAttr)
            if isinstance(plan := is_change and self.fndesc.calltypes.get(statement), Plan):
                other = statement.index if isinstance(statement, ir.DelItem) else statement.value
                plan.apply(self, *map(self._cast_var, (statement.target, other), plan.args))
            elif not (isinstance(statement, ir.SetAttr) and self._bind_array(statement)):
                super().lower_inst(statement)
            self._take_back()
        except (errors.NumbaError, NotImplementedError, TypeError, AssertionError) as error:
            raise locate(error, statement.loc) from None

    def _cast_var(self, variable: Any, wanted: types.Type) -> Any:
        """Numba's own functions, and the user's @njit ones, borrow a copy of a list of the heap."""
        given = present(self.typeof(variable.name)) if isinstance(variable, ir.Var) else None
        if not (isinstance(given, ListType) and isinstance(wanted, types.List)):
            return super()._cast_var(variable, wanted)
        cell = super()._cast_var(variable, given)
        if not (same := [each for each in self._lent if each[0] == variable.name]):
            copy = coercion.lend(self.context, self.builder, given, wanted, cell)
            self._lent += (same := [(variable.name, wanted, given, copy, cell)])
        return same[0][3]

    def _take_back(self) -> None:
        for _, kind, own, copy, cell in self._lent:
            callee = getattr(self.statement.value, "func", None)
            if callee is not None and may_change_lists(self.typeof(callee.name)):
                coercion.refill(self.context, self.builder, kind, own, copy, cell)
            self.decref(kind, copy)

    def _bind_array(self, statement: ir.Stmt) -> bool:
        owner, name, value = self.typeof(statement.target.name), statement.attr, statement.value
        is_field = isinstance(owner, SelfType) and name in owner.row_fields
        if is_array := is_field and isinstance(owner.field_type(name), types.Array):
            this, given = self.loadvar(statement.target.name), self.typeof(value.name)
            bindings.bind(self, owner, this, name, given, self.loadvar(value.name))
        return is_array

    def lower_setitem(self, target: Any, index: Any, value: Any, sig: Signature) -> Any:
        """Emit `target[index] = value`."""
        self.check_bounds(target, index)
        if isinstance(sig, Plan):
            return sig.apply(self, *map(self._cast_var, (target, index, value), sig.args))
        owner, given = self.typeof(target.name), self.typeof(value.name)
        if not arrays.is_numeric(owner) or not (kinds_of(given) or arrays.is_numeric(given)):
            return super().lower_setitem(target, index, value, sig)
        array, item = self.loadvar(target.name), self.loadvar(value.name)
        if kinds_of(given):
            conversion = operations.plan_store(as_dtype(owner.dtype), given)
            given, item = owner.dtype, conversion.apply(self, item)
        else:
            arrays.require_storable(self, owner, given, item)
            given, item = arrays.unshared(self, owner, array, given, item)
        typing = self.context.typing_context
        callee = typing.resolve_value_type(operator.setitem)
        sig = callee.get_call_type(typing, (*sig.args[:2], given), {})
        converted = self.context.cast(self.builder, item, given, sig.args[2])
        arguments = array, self._cast_var(index, sig.args[1]), converted
        self.context.get_function(callee, sig)(self.builder, arguments)
        return self.decref(given, item)
