"""Beginning the inference of a whole model, from its handlers and its fields' first values."""

import collections
import enum
from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.core import errors
from numba.core.ir import Loc
from numba.core.registry import cpu_target

from ...model.lp import LP
from ...model.processes.resources import RESOURCES
from ...state.blueprint import Blueprint
from ...state.outlines import Outline
from ..diagnosis import compile_error, describe_refusals
from ..library.instances.construction import instance_of
from ..library.self_type import SelfType
from ..types.attributes import layout_of_class
from ..types.cell_types import resource_type
from ..types.declarations import member_type_of
from ..types.forms_of import CLASSES
from ..types.generator_type import NUMPY_GENERATOR
from ..types.inferred import InferredTypes
from ..types.scalars import kind_of, type_of
from ..types.stored_types import LABEL, UNKNOWN, Factory, RecordType
from .cloning import FunctionCloner
from .pipeline import Pipeline
from .resolver import Resolver
from .whole_model import WholeModel

_CONTAINERS = {cls: typ for typ, cls in CLASSES.items() if typ is not RecordType}


def infer_whole_model(blueprint: Blueprint, cloner: FunctionCloner, handlers: Any) -> None:
    """`handlers` are their dispatchers, each with its arguments."""
    own, twin, _ = Pipeline.compilers
    resolver = Resolver(cpu_target.typing_context, own, twin, cloner.dialect)
    inferred, seeder = resolver.inferred, _Seeder(resolver, cloner)
    inferred.is_running, inferred.unify = True, resolver.unify_pairs
    for schema in blueprint.schemas:
        for name in blueprint.state.inferred[schema.cls]:
            if schema.fields[name] in RESOURCES:
                seeder.seed(schema.cls, name, [Outline(schema.fields[name])])
    for cls, attributes in (blueprint.state.inferred | blueprint.state.attributes).items():
        for name, outlines in attributes.items():
            seeder.seed(cls, name, outlines)
    WholeModel(inferred).infer(handlers)
    cloner.machines.all.clear()


class _Seeder:
    """Gives first values their types."""

    def __init__(self, resolver: Resolver, cloner: FunctionCloner) -> None:
        self._resolver, self._cloner, self._inferred = resolver, cloner, resolver.inferred

    def seed(self, cls: type, name: str, outlines: Sequence[Outline]) -> None:
        try:
            for each in outlines:
                if not issubclass(cls, LP):
                    self._type_of(Outline(cls), ())
                self._inferred.assign(cls, name, self._type_of(each, (cls, name)))
        except errors.TypingError as error:
            where = f"the first value of {cls.__name__}.{name}"
            raise compile_error(describe_refusals(error, where, Loc("", 0)).values()) from None

    def _type_of(self, outline: Outline, place: tuple[Any, ...]) -> Any:
        cls, entries, detail = outline
        kinds = [[self._type_of(each, (*place, each)) for each in entry] for entry in entries]
        if cls in _CONTAINERS:
            return self._inferred.display(
                (*place, outline),
                self._empty(cls, detail),
                [[*each, types.none] if cls is set else each for each in kinds],
            )
        if cls is str:
            return LABEL if detail is None else types.literal(detail)
        if cls is np.ndarray:
            return types.Array(from_dtype(np.dtype(detail[0])), detail[1], "C")
        if issubclass(cls, tuple):
            return types.BaseTuple.from_types(kinds[0], None if cls is tuple else cls)
        if issubclass(cls, enum.Enum):
            return member_type_of(cls)
        if cls in RESOURCES:
            return resource_type(cls, self._cloner.machines)
        if issubclass(cls, int | float | np.generic):
            return type_of([kind_of(cls(0))])  # type: ignore[list-item]
        if cls in (type(None), np.random.Generator):
            return NUMPY_GENERATOR if cls is np.random.Generator else types.none
        declarations = self._cloner.declarations
        is_inferred = declarations.is_inferred(cls)
        return instance_of(self._inferred, cls) if is_inferred else declarations.checked(cls)

    def _empty(self, cls: type, factory: Any) -> Any:
        parts = [UNKNOWN, types.none if cls is set else UNKNOWN][
            : 1 + (cls not in (list, collections.deque))
        ]
        if isinstance(factory, tuple):
            factory = Factory(None, *factory)
        elif factory:
            factory = Factory(self._resolver.resolve_value_type(factory))
        return _CONTAINERS[cls](*parts, trait=factory)


def describe_layouts(selves: Sequence[SelfType], inferred: InferredTypes) -> Any:
    """All that a saved heap must agree on with this compilation, beside its frames."""
    fields = [
        (
            name,
            str(
                inferred.attribute(this.cls, name)
                if name in this.inferred_fields
                else this.parts[name]
            ),
        )
        for this in selves
        for name in (*this.declared, *this.inferred_fields)
    ]
    layouts = (layout_of_class(inferred, cls) for cls in inferred.classes)
    return fields, sorted(
        (each.number, each.keys, [*map(str, each.types.values())]) for each in layouts
    )
