"""Making a Generator or a SeedSequence in compiled code. NumPy itself mixes the seed."""

import functools
from typing import Any

import numpy as np
from numba import types
from numba.core.lowering import Lower

from ....kernels.native.structs import I64
from ...diagnosis import describe, refusal
from ...linkage import numpy_random
from ...types.generator_type import NUMPY_GENERATOR, SEED_SEQUENCE
from ...types.scalars import kinds_of, plain
from ...types.stored_types import ListType, present
from ...types.words import change, load, store, word_at
from .. import python_calls
from ..numbers.operations import Plan
from ..slow_calls import FOR_DRAWS
from .planning import Whole, emitting, planner

_UNSEEDED = (
    "a random generator with no seed draws from a stream that the run's seed does not fix. Give "
    "it one, as in np.random.default_rng(ctx.randrange(2**32)), and keep it in an object"
)
_CHILDREN = 1  # the place of their count in a SeedSequence's cell


def _given(seed: Any) -> Any:
    if seed is None:
        raise ValueError(_UNSEEDED)
    return seed


def _new_generator(seed: Any) -> tuple[int, ...]:
    return tuple(NUMPY_GENERATOR.to_words(np.random.default_rng(_given(seed))))


def _generator_of_sequence(words: Any) -> tuple[int, ...]:
    return _new_generator(SEED_SEQUENCE.from_words(words))


def _new_sequence(entropy: Any) -> tuple[int, ...]:
    return tuple(SEED_SEQUENCE.to_words(np.random.SeedSequence(_given(entropy))))


def _child_of_sequence(words: Any) -> tuple[int, ...]:
    return tuple(SEED_SEQUENCE.to_words(*SEED_SEQUENCE.from_words(words).spawn(1)))


def _words_type(cell: Any) -> Any:
    return types.UniTuple(types.int64, cell.word_count)


def _made_by_python(result: Any, function: Any, given: Any) -> Plan:
    """The Plan of a new cell with the words that Python gives. It gets a cell as words too."""
    passed = _words_type(given) if given == SEED_SEQUENCE else given
    words = _words_type(result)
    call = Plan(
        words, [passed], functools.partial(python_calls.call, function, (), advice=FOR_DRAWS)
    )

    def emit(lower: Lower, value: Any) -> Any:
        if given == SEED_SEQUENCE:
            (value,) = load(lower.context, lower.builder, [passed], value)
        return store(lower.context, lower.builder, [words], [call.apply(lower, value)])

    return emitting(result, [given], emit)


def _seed_type(resolver: Any, seed: Any) -> Any:
    """The type in which Python gets an int, or several."""
    if seed == types.none:
        raise refusal(f"{_UNSEEDED}.")
    if not resolver.dialect.has_heap:
        raise refusal(
            "a generator can be made only in a model that has processes, or that keeps lists or "
            "objects. Draw from ctx, or keep it in a field that is annotated np.random.Generator."
        )
    typ = present(seed)
    if isinstance(typ, types.BaseAnonymousTuple):
        items = [types.unliteral(plain(each)) for each in typ]
        passed = types.BaseTuple.from_types(items)
    elif isinstance(typ, ListType):
        items, passed = [typ.item], types.List(typ.item)
    elif isinstance(typ, types.Array):
        items, passed = [typ.dtype], typ
    else:
        items, passed = [types.unliteral(plain(typ))], seed if kinds_of(seed) else plain(seed)
    if not all(isinstance(each, types.Integer) for each in items):
        raise refusal(f"a seed must be an int or several, not {describe(seed)}. Use int().")
    return passed


@planner
def default_rng(resolver: Any, seed: Any = types.none) -> Plan:
    """`np.random.default_rng(seed)`."""
    if not numpy_random.is_exported():
        raise refusal("this build of NumPy hides the code of its Generator. Draw from ctx.")
    if present(seed) == NUMPY_GENERATOR:
        return emitting(NUMPY_GENERATOR, [NUMPY_GENERATOR], lambda lower, cell: cell)
    if present(seed) == SEED_SEQUENCE:
        return _made_by_python(NUMPY_GENERATOR, _generator_of_sequence, SEED_SEQUENCE)
    return _made_by_python(NUMPY_GENERATOR, _new_generator, _seed_type(resolver, seed))


@planner
def seed_sequence(resolver: Any, entropy: Any = types.none) -> Plan:
    """`np.random.SeedSequence(entropy)`."""
    return _made_by_python(SEED_SEQUENCE, _new_sequence, _seed_type(resolver, entropy))


@planner
def _next_child(resolver: Any, parent: Any) -> Plan:
    child = _made_by_python(SEED_SEQUENCE, _child_of_sequence, parent)

    def emit(lower: Lower, cell: Any) -> Any:
        builder, made = lower.builder, child.apply(lower, cell)
        count = builder.add(builder.load(word_at(builder, cell, _CHILDREN)), I64(1))
        change(lower.context, builder, cell, [_CHILDREN], [count])
        return made

    return emitting(SEED_SEQUENCE, [parent], emit)


def spawn(parent: Any, n_children: Whole) -> Any:
    """The form of `SeedSequence.spawn`."""
    if n_children < 0:
        raise ValueError("n_children must be non-negative")
    return [_next_child(parent) for _ in range(n_children)]
