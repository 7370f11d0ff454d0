"""The state of one function's translation, and the steps that all constructs share."""

import ast
import builtins
import contextlib
import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from .core import CallForm, Code, Instruction, Label, Op, Variable
from .scopes import InnerFunction, Scope, bound_names
from .support import Refused, translation_of

UNKNOWN: Any = object()
# The instructions that cannot raise, and so need no edge to an `except` or a `finally`.
_SAFE = {Op.ARGUMENT, Op.CONSTANT, Op.GLOBAL, Op.FUNCTION, Op.COPY, Op.FORGET, Op.TUPLE, Op.PART}
_SAFE |= {Op.NEXT_ITEM, Op.HAS_NEXT, Op.JUMP, Op.BRANCH, Op.RETURN, Op.REFUSED, Op.YIELD, Op.PARENT}
_NEVER_FAILING = "is_thrown", "take_thrown", "is_caught", "caught_as"
# What can be thrown. The model's own exceptions go the way of an interrupt.
ERROR, INTERRUPT = "error", "interrupt"


@dataclass(eq=False)
class Surroundings:
    """What a function and the functions within it have in common."""

    names: Mapping[str, Any]  # its globals, and the variables of the functions around it
    owner: str  # the class by which private names are mangled, or ""
    first: Variable  # its first parameter, which `super()` takes, or ""
    rebound: set[str]  # the names that can be deleted, or change within an expression
    is_users: bool
    has_processes: bool
    has_own_exceptions: bool
    numbers: Iterator[int] = field(default_factory=itertools.count)


@dataclass(eq=False)
class Region:
    """A loop, an inner function's body, a `with` or a `try` that is being translated."""

    exits: dict[type[ast.stmt], Label] = field(default_factory=dict)  # by what jumps there
    result: Variable = ""  # of an inner function
    clean_up: Callable[[], None] | None = None  # emits what must run however it is left
    catches: tuple[str, ...] = ()
    landings: dict[str, Label] = field(default_factory=dict)  # for those that have been thrown


class Translator:
    """Appends the instructions of one function's statements to its Code."""

    def __init__(self, code: Code, scope: Scope, around: Surroundings, is_process: bool) -> None:
        self.code, self.scope, self.around, self.is_process = code, scope, around, is_process
        self.line = code.line
        self.regions: list[Region] = []
        self.handling: list[tuple[str, Variable, str | None]] = []  # kind, value, and its name
        self.inlining: list[InnerFunction] = []
        self.enclosing: list[InnerFunction] = []  # those of which this one is made a value
        self.is_within_yield = False
        self.own: set[Variable] = set(scope.variables.values())  # Others are its maker's.
        self.assigned: set[Variable] = set()  # those that surely have a value here
        self.entries: dict[Variable, Label] = {}  # where each inlined call makes its own anew
        self.filters: dict[Instruction, Variable] = {}  # for each store's filter, its latest get
        self.arguments: set[Instruction] = set()  # the functions that are passed straight to a call
        self.awaited: set[Instruction] = set()  # those of them whose call the process waits for
        self._block: list[Instruction] = []
        self.begin(self.label())

    def number(self) -> int:
        return next(self.around.numbers)

    label = number

    def temporary(self) -> Variable:
        self.own.add(name := f"${self.number()}")
        return name

    def begin(self, label: Label) -> None:
        """Go on in a new block, into which the present one runs."""
        if self.code.blocks:
            self.append(Op.JUMP, None, detail=label)
        self._block = self.code.blocks[label] = []

    def emit(
        self, op: Op, *operands: Variable, detail: Any = None, may_fail: bool = False
    ) -> Variable:
        """Add an instruction, and give the temporary that has its value."""
        target = self.temporary()
        may_throw = self.around.has_own_exceptions and op not in _SAFE and op is not Op.INTRINSIC
        is_seen = self._is_error_caught() or (may_throw and self._is_thrown_seen(op))
        is_guarded = (
            (may_fail or op not in _SAFE)
            and is_seen
            and not (op is Op.INTRINSIC and detail in _NEVER_FAILING)
        )
        if is_guarded:
            self.append(Op.INTRINSIC, self.temporary(), detail="begin_try")
        self.append(op, target, *operands, detail=detail)
        if is_guarded:
            status, has_failed = self.temporary(), self.temporary()
            self.append(Op.INTRINSIC, status, detail="end_try")
            self.append(Op.INTRINSIC, has_failed, status, detail="is_error")
            with self.only_if(has_failed):
                if may_throw:
                    with self.only_if(self.intrinsic("is_thrown")):
                        self.throw(INTERRUPT, self.intrinsic("take_thrown"))
                self.throw(ERROR, status)
        return target

    def append(
        self, op: Op, target: Variable | None, *operands: Variable, detail: Any = None
    ) -> None:
        self._block.append(Instruction(op, target, operands, detail, self.line))

    @property
    def last(self) -> Instruction | None:
        return self._block[-1] if self._block else None

    def copy(self, target: Variable, value: Variable) -> None:
        self.append(Op.COPY, target, value)

    def read(self, variable: Variable) -> Variable:
        """A copy of a variable that may have no value, in which case this raises."""
        return self.emit(Op.COPY, variable, may_fail=True)

    def constant(self, value: Any) -> Variable:
        return self.emit(Op.CONSTANT, detail=value)

    def intrinsic(self, name: str, *operands: Variable) -> Variable:
        return self.emit(Op.INTRINSIC, *operands, detail=name)

    def call(self, function: Callable[..., Any], *operands: Variable) -> Variable:
        """Emit a call of a built-in function, even if the user's code has reused its name."""
        callee = self.emit(Op.GLOBAL, detail=(function.__name__, function))
        return self.emit(Op.CALL, callee, *operands, detail=CallForm())

    def call_method(self, owner: Variable, name: str, *operands: Variable) -> Variable:
        method = self.emit(Op.ATTRIBUTE, owner, detail=name)
        return self.emit(Op.CALL, method, *operands, detail=CallForm())

    def end(self, op: Op, *operands: Variable, detail: Any = None) -> None:
        """End the block. What follows cannot be reached until another begins."""
        self.append(op, None, *operands, detail=detail)
        self._block = self.code.blocks[self.label()] = []

    def jump(self, label: Label) -> None:
        self.end(Op.JUMP, detail=label)

    @contextlib.contextmanager
    def only_if(self, truth: Variable) -> Iterator[None]:
        """What is emitted within runs if a variable that holds a bool is true."""
        then, after = self.label(), self.label()
        self.end(Op.BRANCH, truth, detail=(then, after))
        self.begin(then)
        yield
        self.begin(after)

    def test(self, node: ast.expr, if_true: Label, if_false: Label) -> None:
        """Branch on an expression. Its parts are tested once each, and need no common type."""
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            self.test(node.operand, if_false, if_true)
        elif isinstance(node, ast.Constant):
            self.jump(if_true if node.value else if_false)
        elif isinstance(node, ast.BoolOp):
            for each in node.values[:-1]:
                onward = self.label()
                is_and = isinstance(node.op, ast.And)
                self.test(each, *((onward, if_false) if is_and else (if_true, onward)))
                self.begin(onward)
            self.test(node.values[-1], if_true, if_false)
        elif isinstance(node, ast.IfExp):
            first, second = self.label(), self.label()
            self.test(node.test, first, second)
            for label, each in (first, node.body), (second, node.orelse):
                self.begin(label)
                self.test(each, if_true, if_false)
        else:
            value = self.value(node)
            with self.at(node.lineno):
                self.end(Op.BRANCH, self.call(bool, value), detail=(if_true, if_false))

    @contextlib.contextmanager
    def at(self, line: int) -> Iterator[None]:
        outer, self.line = self.line, line
        try:
            yield
        finally:
            self.line = outer

    @contextlib.contextmanager
    def within(self, scope: Scope | None = None, region: Region | None = None) -> Iterator[None]:
        outer = self.scope, self.regions
        self.scope, self.regions = scope or self.scope, [*self.regions, *filter(None, [region])]
        try:
            yield
        finally:
            self.scope, self.regions = outer

    def value(self, node: ast.expr) -> Variable:
        """Translate an expression. A refusal is noted in its place, and the rest goes on."""
        with self.at(node.lineno):
            try:
                found: Variable = translation_of(node)(self, node)
            except Refused as refusal:
                return self._note(refusal)
            return found

    def block(self, statements: list[ast.stmt]) -> None:
        outer = self.assigned
        for node in statements:
            before, self.assigned = self.assigned, set(self.assigned)
            with self.at(node.lineno):
                try:
                    translation_of(node)(self, node)
                except Refused as refusal:
                    unknown = self._note(refusal)
                    for name in bound_names([node]):
                        if scope := self.scope.owner_of(name):
                            self.copy(scope.variables[name], unknown)
            if not isinstance(node, ast.Assign | ast.AnnAssign):
                self.assigned = before
        self.assigned = outer

    def _note(self, refusal: Refused) -> Variable:
        with self.at(getattr(refusal.node, "lineno", self.line)):
            return self.emit(Op.REFUSED, detail=str(refusal))

    def mangled(self, name: str) -> str:
        is_private = name.startswith("__") and not name.endswith("__") and self.around.owner
        return f"_{self.around.owner}{name}" if is_private else name

    def known(self, node: ast.expr) -> Any:
        """What a global, or a dotted name in a module or a class, stands for; or UNKNOWN."""
        if isinstance(node, ast.Attribute):
            owner = self.known(node.value)
            is_fixed = inspect.ismodule(owner) or inspect.isclass(owner)
            return getattr(owner, self.mangled(node.attr), UNKNOWN) if is_fixed else UNKNOWN
        if not isinstance(node, ast.Name) or self.scope.owner_of(node.id):
            return UNKNOWN
        name = self.mangled(node.id)
        return self.around.names.get(name, getattr(builtins, name, UNKNOWN))

    def store(self, target: ast.expr, value: Variable) -> None:
        """Assign to a name, an attribute, an item, or a tuple of those."""
        if isinstance(target, ast.Name):
            self.copy(variable := self.assignable(target.id), value)
            self.assigned.add(variable)
        elif isinstance(target, ast.Attribute):
            owner = self.value(target.value)
            self.emit(Op.SET_ATTRIBUTE, owner, value, detail=self.mangled(target.attr))
        elif isinstance(target, ast.Subscript):
            self.emit(Op.SET_ITEM, self.value(target.value), self.value(target.slice), value)
        elif isinstance(target, ast.Tuple | ast.List):
            if any(isinstance(each, ast.Starred) for each in target.elts):
                raise Refused("a starred name cannot be assigned. Index or slice the sequence.")
            whole = self.emit(Op.UNPACK, value, detail=len(target.elts))
            for place, each in enumerate(target.elts):
                self.store(each, self.emit(Op.PART, whole, detail=place))

    def assignable(self, name: str) -> Variable:
        scope = self.scope.owner_of(name)
        if scope is None:
            raise Refused(
                "a handler cannot change a global, or a variable from outside the model, as each "
                "processor has its own. Keep it in a field."
            )
        if scope.variables[name] not in self.own:
            raise Refused(
                f"a function that assigns its maker's {name!r} can only be called, and not passed "
                "on. Return the value."
            )
        return scope.variables[name]

    def leave(self, kind: type[ast.stmt]) -> Region | None:
        """Clean up on the way to the region that a `break`, `continue` or `return` leaves.

        Gives that region, or None if it is the function itself.
        """
        outer = self.regions
        try:
            while self.regions:
                *self.regions, region = self.regions
                if kind in region.exits:
                    return region
                if region.clean_up:
                    region.clean_up()
            return None
        finally:
            self.regions = outer

    def throw(self, kind: str, value: Variable) -> None:
        """Go to the nearest region that must see an error or an interrupt, or else return."""
        for depth, region in reversed(list(enumerate(self.regions))):
            if kind in region.catches or region.clean_up:
                self.copy(self.thrown(kind, depth), value)
                self.jump(region.landings.setdefault(kind, self.label()))
                return
        if kind == ERROR:
            self.append(Op.INTRINSIC, self.temporary(), value, detail="raise_again")
            self.end(Op.UNREACHABLE)
        elif not self.is_process:
            self.append(Op.INTRINSIC, self.temporary(), value, detail="pass_up")
            self.end(Op.UNREACHABLE)
        else:
            self.end(Op.RETURN, self.intrinsic("finish", value, self.constant(True)))

    def thrown(self, kind: str, depth: int) -> Variable:
        """The variable in which a region at this depth is given what has been thrown."""
        self.own.add(name := f"${kind}{depth}")
        return name

    def _is_thrown_seen(self, op: Op) -> bool:
        """A process ends with what a call raises, for those that wait for it to catch."""
        return (self.is_process and op is Op.CALL) or any(
            INTERRUPT in each.catches for each in self.regions
        )

    def _is_error_caught(self) -> bool:
        """An error that a process does not catch ends the run, so nothing need be cleaned up."""
        return any(
            ERROR in each.catches or (each.clean_up and not self.is_process)
            for each in self.regions
        )
