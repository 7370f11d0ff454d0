"""The core: blocks of simple instructions over named variables, in Python's order of evaluation.

A variable of the user's keeps its name. One in a comprehension or an inner function gets a suffix
after a dot, and a temporary starts with `$`.
"""

import ast
import enum
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

Variable = str
Label = int


class Op(enum.Enum):
    """What an instruction does. The comment names its `detail`."""

    ARGUMENT = enum.auto()  # its place
    CONSTANT = enum.auto()  # the value
    GLOBAL = enum.auto()  # the name and the value
    INTRINSIC = enum.auto()  # a call of one of the back end's own functions, by name
    FUNCTION = enum.auto()  # a Closure, whose operands are the values that it keeps
    REFUSED = enum.auto()  # the reason
    PARENT = enum.auto()  # `super()`, in a method of this class
    COPY = enum.auto()
    FORGET = enum.auto()  # the variable that has no value from here on
    ATTRIBUTE = enum.auto()  # its name
    SET_ATTRIBUTE = enum.auto()  # its name
    ITEM = enum.auto()
    SET_ITEM = enum.auto()
    DELETE_ITEM = enum.auto()
    UNPACK = enum.auto()  # into a tuple of this length
    PART = enum.auto()  # of such a tuple, at this place
    UNARY = enum.auto()  # the function of `operator`
    BINARY = enum.auto()  # the same
    IN_PLACE = enum.auto()  # the same, and the one that makes a new value
    CALL = enum.auto()  # a CallForm
    TUPLE = enum.auto()
    LIST = enum.auto()
    SET = enum.auto()
    DICT = enum.auto()  # Its operands are a key, a value, a key and so on.
    ITERATE = enum.auto()
    ADVANCE = enum.auto()  # gives a pair
    NEXT_ITEM = enum.auto()  # of that pair
    HAS_NEXT = enum.auto()
    RAISE = enum.auto()  # the class, which is given the operands
    YIELD = enum.auto()  # in a generator that a loop reads
    JUMP = enum.auto()  # the label
    BRANCH = enum.auto()  # the labels for true and for false
    RETURN = enum.auto()
    UNREACHABLE = enum.auto()  # after an instruction that always raises


class Called(str):
    """The name of an attribute that is called at once."""


class CallForm(NamedTuple):
    """A call's operands are the function, its positional arguments, and then these."""

    keywords: tuple[str, ...] = ()
    has_rest: bool = False  # a tuple of further positional arguments, after the keywords


@dataclass(eq=False)
class Instruction:
    """One step. Only the last of a block jumps, branches or returns."""

    op: Op
    target: Variable | None
    operands: tuple[Variable, ...]
    detail: Any
    line: int

    @property
    def successors(self) -> tuple[Label, ...]:
        labels: tuple[Label, ...] = (self.detail,) if self.op is Op.JUMP else self.detail
        return labels if self.op in (Op.JUMP, Op.BRANCH) else ()


@dataclass(eq=False)
class Code:
    """One function. Its first block is its entry."""

    name: str
    line: int
    parameters: list[Variable] = field(default_factory=list)
    blocks: dict[Label, list[Instruction]] = field(default_factory=dict)
    # What the user has said that a new list or dict will hold.
    annotations: dict[Variable, ast.expr] = field(default_factory=dict)

    def instructions(self) -> Iterator[Instruction]:
        return itertools.chain.from_iterable(self.blocks.values())

    def reachable_from(self, *labels: Label, ending: Label | None = None) -> set[Label]:
        """These blocks, and all to which they lead without going through `ending`."""
        found, waiting = set(labels), [each for each in labels if each != ending]
        while waiting:
            for label in self.blocks[waiting.pop()][-1].successors:
                waiting += [] if label in found or label == ending else [label]
                found.add(label)
        return found - {ending}


@dataclass(eq=False)
class Closure:
    """An inner function as a value. Its code takes the variables that it uses, then its own."""

    code: Code
    arguments: ast.arguments
    captured: int  # how many variables it uses
    defaults: tuple[str, ...]  # the parameters that have one. Their values follow the variables.
    may_be_kept: bool = True  # false if a variable may change while it has the old value
    step: Code | None = None  # For a generator, `code` is the maker of this process.
    returns_value: bool = False
