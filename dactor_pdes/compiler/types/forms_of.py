"""The Form in which Python reads and writes the values of each type."""

import collections
import functools
from typing import Any

from numba import types
from numba.np.numpy_support import as_dtype

from ...state import cell_forms, forms
from ...state.cell_forms import Attribute, ObjectForm
from ...state.forms import Form
from ..diagnosis import describe
from .attributes import CellLayout, layout_of_class, layout_of_record
from .cell_types import ResourceType
from .coercion import header_of
from .queue_twins import Twin
from .scalars import kinds_of
from .stored_types import (
    LABEL,
    CounterType,
    DefaultDictType,
    DequeType,
    DictType,
    InstanceType,
    Keys,
    ListType,
    ObjectType,
    RecordType,
    SetType,
    is_nullable,
    shape_of,
)

CLASSES: dict[Any, Any] = {
    ListType: list,
    DequeType: collections.deque,
    DictType: dict,
    SetType: set,
    CounterType: collections.Counter,
    DefaultDictType: collections.defaultdict,
    RecordType: dict,
}


class FormMaker:
    """`is_copied` is for events and records, which take in their objects."""

    def __init__(self, is_copied: bool = False) -> None:
        self._is_copied = is_copied
        self._objects: dict[Any, ObjectForm] = {}  # since they may refer to each other

    def form_of(self, typ: Any) -> Form:
        about = describe(typ)
        if isinstance(typ, types.Optional):
            has_flag = not is_nullable(typ, self._is_copied)
            return forms.OptionalForm(about, self.form_of(typ.type), has_flag)
        if isinstance(typ, types.BaseTuple):
            cls = getattr(typ, "instance_class", tuple)
            return forms.TupleForm(about, cls, [*map(self.form_of, typ)])
        if isinstance(typ, types.EnumMember):
            value = LABEL if typ.dtype == types.unicode_type else typ.dtype
            return forms.EnumForm(about, typ.instance_class, self.form_of(value))
        if typ == LABEL or (typ == types.unicode_type and self._is_copied):
            return forms.LabelForm()
        if kinds := kinds_of(typ):
            if len(kinds) > 1:
                return forms.TaggedForm(about, {each.tag: each.cls for each in kinds})
            return forms.NumberForm(about, kinds[0].cls)
        if isinstance(typ, ObjectType) and self._is_copied:
            fields = {name: self.form_of(each) for name, each in typ.fields.items()}
            return forms.CopiedForm(about, typ.cls, fields)
        return self._cell_form(typ, about) or Form(about, shape_of(typ))

    def _cell_form(self, typ: Any, about: str) -> Form | None:
        made: Any = None
        if typ == types.unicode_type:
            made = cell_forms.TextForm()
        elif isinstance(typ, types.Array):
            made = cell_forms.ArrayForm(about, as_dtype(typ.dtype), typ.ndim)
        elif isinstance(typ, ListType):
            made = cell_forms.ListForm(about, CLASSES[type(typ)], header_of(typ))
            made.item = self.form_of(typ.item).as_item()
        elif isinstance(typ, DictType):
            made = cell_forms.DictForm(about, CLASSES[type(typ)], header_of(typ))
            made.key, made.value = (self.form_of(each).as_item() for each in typ.parts)
            made.factory = _factory_of(typ)
        elif isinstance(typ, RecordType):
            made = self._object(typ, dict, about, layout_of_record(typ))
        elif isinstance(typ, ObjectType):
            keys = Keys(tuple(typ.fields), len(typ.fields))
            cls = typ.cls.__base__ if issubclass(typ.cls, Twin) else typ.cls  # That one pickles.
            made = self._object(typ, cls, about, CellLayout(keys, [*typ.fields.values()]))
        elif isinstance(typ, InstanceType):
            layouts = {cls: layout_of_class(typ.inferred, cls) for cls in typ.classes}
            own: Any = {
                each.number: self._object(cls, cls, f"a {cls.__name__}", each)
                for cls, each in layouts.items()
            }
            made = cell_forms.InstanceForm(about, own)
        elif isinstance(typ, ResourceType):
            made = cell_forms.ResourceForm(about, typ.cls)
            made.item = forms.BoxForm(self.form_of(*typ.parts), True) if typ.parts else None
        elif hasattr(typ, "python_class"):
            terms = typ.python_class, typ.word_count, typ.to_words, typ.from_words
            made = cell_forms.PlainForm(about, *terms)
        return made

    def _object(self, key: Any, cls: type, about: str, layout: CellLayout) -> ObjectForm:
        if key not in self._objects:
            made = self._objects[key] = ObjectForm(about, cls, layout.header)
            made.count = layout.count
            made.attributes = [
                Attribute(name, self.form_of(each), layout.places[name], layout.ranks.get(name, 0))
                for name, each in layout.types.items()
            ]
        return self._objects[key]


def _factory_of(typ: DictType) -> Any:
    """What a result's defaultdict gets in place of the model's function, if anything can."""
    if typ.trait is None:
        return None
    if typ.trait.function is None:
        return functools.partial(cell_forms.constant_factory, typ.trait.constant)
    cls = getattr(typ.trait.function, "typing_key", None) or getattr(
        typ.trait.function, "function", None
    )
    return cls if isinstance(cls, type) else None
