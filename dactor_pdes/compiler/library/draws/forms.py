"""Finding the form of a module-level draw, or of a method of a Generator or a SeedSequence."""

import functools
import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core.lowering import Lower
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr

from ....errors import unknown
from ...diagnosis import refusal
from ...linkage import numpy_random
from ...linkage.served_draws import CHUNK_BITS, stream
from ...types.generator_type import GeneratorType, SeedSequenceType
from ...types.plain_method import PlainMethod
from ..numbers.operations import Plan
from . import bits, choosing, distributions, seeding, standard
from .planning import UnsuitableError, emitting, plan_form, planner


def _named(module: Any, names: str) -> dict[str, Any]:
    return {name: getattr(module, name) for name in names.split()}


_SHARED = _named(choosing, "choice permutation shuffle") | _named(
    distributions,
    "beta exponential gamma geometric lognormal normal pareto poisson random standard_exponential "
    "standard_gamma standard_normal triangular weibull",
)
_OF_GENERATOR = _SHARED | _named(distributions, "binomial integers uniform")
_OF_MODULES = {
    "random": _named(
        standard,
        "betavariate choice choices paretovariate randrange sample triangular weibullvariate",
    ),
    "numpy.random": {
        **_SHARED,
        **_named(distributions, "rand randint randn"),
        **dict.fromkeys(["random_sample", "ranf", "sample"], distributions.random),
        "uniform": distributions.legacy_uniform,
    },
}
MAKERS = {
    id(np.random.default_rng): seeding.default_rng,
    id(np.random.SeedSequence): seeding.seed_sequence,
}


def _seed_chunk() -> int:
    return stream().randrange(1 << CHUNK_BITS)


def plan_draw(
    resolver: Any, name: str, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan | None:
    """The Plan of a module-level draw, by its full name. None if it has no form for this call."""
    module, _, function = name.rpartition(".")
    form, is_numpys = _OF_MODULES[module].get(function), module == "numpy.random"
    if form is None or (is_numpys and not numpy_random.is_exported()):
        return None
    try:
        plan = plan_form(resolver, form, [bits.LEGACY_BITS] * is_numpys, arguments, keywords)
    except UnsuitableError:
        return None
    if not is_numpys:
        return plan
    chunk = resolver.plan_call(_seed_chunk, [], {})

    def emit(lower: Lower, *values: Any) -> Any:
        seeded = bits.on_stack(lower.builder, chunk.apply(lower), chunk.apply(lower))
        return plan.apply(lower, seeded, *values)

    return emitting(plan.return_type, plan.args[1:], emit)


def plan_maker(resolver: Any, maker: Any, arguments: Any, keywords: dict[str, Any]) -> Any:
    """The Plan of a call of `default_rng` or `SeedSequence`."""
    plan = MAKERS[id(maker)]
    try:
        inspect.signature(plan).bind(resolver, *arguments, **keywords)
    except TypeError as error:
        raise refusal(f"{maker.__name__}(): {error}. Give it only a seed.") from None
    return plan(resolver, *arguments, **keywords)


@functools.cache
def _method(form: Any) -> Any:
    """The planner of a method, with the name and the parameters of its form."""

    @functools.wraps(form)
    def plan(resolver: Any, this: Any, /, *arguments: Any, **keywords: Any) -> Plan:
        is_generator = isinstance(this, GeneratorType)
        try:
            inner = plan_form(
                resolver, form, [bits.BITS if is_generator else this], arguments, keywords
            )
        except UnsuitableError as error:
            raise refusal(
                f"in {this}.{form.__name__}, {error}. Convert it, or use a loop."
            ) from None

        def emit(lower: Lower, cell: Any, *values: Any) -> Any:
            return inner.apply(lower, bits.in_cell(lower, cell) if is_generator else cell, *values)

        return emitting(inner.return_type, [this, *inner.args[1:]], emit)

    return planner(plan)


def _offer(cls: type[types.Type], forms: dict[str, Any]) -> None:
    @infer_getattr
    class Methods(AttributeTemplate):
        key = cls

        def generic_resolve(self, typ: Any, name: str) -> Any:
            if name not in forms:
                raise refusal(unknown(f"method of a {typ}, when compiled:", name, sorted(forms)))
            return PlainMethod(typ, _method(forms[name]))


_offer(GeneratorType, _OF_GENERATOR)
_offer(SeedSequenceType, {"spawn": seeding.spawn})
