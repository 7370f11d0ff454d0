"""What a model does that is easily done by mistake, found before it runs."""

import inspect
import os
import random
import uuid
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numba.extending import is_jitted

from ..model import draws
from ..model.schema import Schema
from ..probing import attribute, python_function, unmasked
from .generators import Definition, find_generators
from .references import references
from .walk import Reference, original

GENERATORS = random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator
_ENTROPY = os.urandom, uuid.uuid1, uuid.uuid4, random.SystemRandom
_SEEDED = np.random.default_rng, np.random.SeedSequence


class Survey(NamedTuple):
    """What a model does with chance, and what code it reaches."""

    unrepeatable: tuple[str, ...]  # the names of its sources that the seed does not fix
    has_module_draws: bool  # It may call the functions of `random` or `numpy.random`.
    seeds_itself: bool  # It may call their `seed`.
    reached: list[Any]  # the functions and classes that it refers to


def draw_name(value: Any) -> str | None:
    """The full name of a module-level draw, also while a forwarder stands in its place."""
    return draws.name_of(original(value))


def makes_draws(function: Any) -> bool:
    """Whether a function, or one that it calls, names a module-level draw."""
    found = references([Reference("", python_function(function))])
    return any(draw_name(each.value) for each in found)


def needs_forwarder(value: Any) -> bool:
    """True for a module-level draw, and for an @njit function that makes one."""
    return bool(draw_name(value)) or (is_jitted(value) and makes_draws(value))


def is_generator(value: Any) -> bool:
    """True for a random generator with a state of its own, and for a method of one."""
    owner = unmasked(attribute(value, "__self__", value)) if inspect.isroutine(value) else value
    return isinstance(owner, GENERATORS) and not draw_name(value)


def model_references(
    schemas: Iterable[Schema], params: Any, initials: Iterable[dict[str, Any]]
) -> Iterator[tuple[Reference, bool]]:
    """All that a model refers to, each with whether the LPs share it or own a copy."""
    shared = [Reference(schema.name, schema.cls) for schema in schemas]
    if params is not None:
        shared += [Reference(f"params.{name}", value) for name, value in params._asdict().items()]
    owned = [Reference(name, first.value) for each in initials for name, first in each.items()]
    yield from ((each, True) for each in references(shared))
    yield from ((each, each.function is not None) for each in references(owned))


def find_model_generators(
    schemas: Iterable[Schema], params: Any, initials: Iterable[dict[str, Any]]
) -> dict[str, Definition]:
    """The generator functions that a model's code can reach."""
    return find_generators(each.value for each, _ in model_references(schemas, params, initials))


def survey(
    schemas: Iterable[Schema],
    params: Any,
    initials: Iterable[dict[str, Any]],
    jit: bool,
    has_own_modules: bool = False,
) -> Survey:
    """Warn of each hazard, and say what the run must know of them.

    `has_own_modules` if each LP has its own state of `random` and `numpy.random`.
    """
    classes, may_draw, may_seed = [schema.cls for schema in schemas], False, False
    names: dict[str, None] = {}
    reached = {}
    for reference, is_shared in model_references(schemas, params, initials):
        value, use = reference.value, reference.use
        if isinstance(value, type) or inspect.isfunction(value):
            reached[id(value)] = value
        if use and use.is_discarded:
            _warn_if_never_run(reference, classes)
            _warn_if_never_awaited(reference)
        if use and use.path[0] == "import":
            may_draw |= use.path[1].partition(".")[0] in ("random", "numpy")
        may_draw |= value is random or value is np.random or bool(draws.name_of(value))
        may_seed |= (draws.name_of(value) or "").endswith(".seed")
        if has_own_modules and (draw_name(value) or (use and use.path[-1] == "rvs")):
            continue
        # The compiler refuses the others.
        if _hides_draws(value) or (not jit and _is_unrepeatable(reference, value, is_shared)):
            is_class = isinstance(value, type) or value is np.random.default_rng
            names[reference.name + "()" * is_class] = None
    if names:
        warnings.warn(
            f"The result will not be exact: the model uses {', '.join(names)}, whose draws the "
            "seed does not fix and a rollback cannot undo. Draw from ctx, call the functions of "
            "random or numpy.random by name, or keep a seeded generator in a field of each LP.",
            RuntimeWarning,
            stacklevel=2,
        )
    return Survey(tuple(names), may_draw, may_seed, [*reached.values()])


def _hides_draws(value: Any) -> bool:
    """Draws in a function that Numba has compiled for good, as @vectorize does, stay Numba's."""
    is_numbas = str(type(value).__module__).startswith("numba.")
    if not is_numbas or is_jitted(value):
        return False
    methods = getattr(getattr(value, "class_type", None), "jit_methods", {}).values()
    return any(map(makes_draws, [getattr(value, "__wrapped__", None), *methods]))


def _is_unrepeatable(reference: Reference, value: Any, is_shared: bool) -> bool:
    use = reference.use
    if use and use.path[-1] == "rvs":  # SciPy's distributions hold numpy.random's own generator.
        constants = reference.function.__code__.co_consts
        return not any("random_state" in each for each in constants if isinstance(each, tuple))
    if value is None or isinstance(value, int | float | str | np.ndarray):
        return False
    if needs_forwarder(value):
        # A forwarder can take its place under a name, or as a field's first value is copied.
        return reference.holder is None and (is_shared or not draw_name(value))
    if any(value is each for each in _ENTROPY) or attribute(value, "__module__") == "secrets":
        return use is not None
    is_class = isinstance(value, type) and issubclass(value, GENERATORS)
    if is_class or any(value is each for each in _SEEDED):
        return bool(use and use.has_no_arguments)
    return is_shared and is_generator(value)


def _warn_if_never_run(reference: Any, classes: list[Any]) -> None:
    path, code = reference.use.path, reference.function.__code__
    called = [reference.value] if reference.name == ".".join(path) else []
    if len(path) == 2 and path[:1] == code.co_varnames[:1]:
        owners = [c for c in classes if getattr(c, code.co_name, None) is reference.function]
        called = [getattr(owner, path[1], None) for owner in owners]
    if any(map(_is_generator_function, called)):
        warnings.warn_explicit(
            f"{'.'.join(path)}() has a yield, so calling it only makes a generator, and none of "
            "its code runs. Loop over it, start it with ctx.process, or use `yield from`.",
            RuntimeWarning,
            code.co_filename,
            reference.use.line,
        )


def _is_generator_function(value: Any) -> bool:
    try:
        return inspect.isgeneratorfunction(python_function(value))
    except Exception:  # It asks any callable for a function's attributes.
        return False


def _warn_if_never_awaited(reference: Any) -> None:
    if reference.use.path == ("ctx", "timeout"):
        warnings.warn_explicit(
            "ctx.timeout() only makes an event, so no time passes here. Put `yield` before it.",
            RuntimeWarning,
            reference.function.__code__.co_filename,
            reference.use.line,
        )
