"""The declared fields and the events of a compiled model, as Python writes and reads them."""

from typing import Any

import numpy as np

from ...compiler.cache.fingerprint import Fingerprint
from ...compiler.types.codec import Decoder, Encoder
from ...compiler.types.declarations import Declarations
from ...compiler.types.labels import Labels
from ...compiler.types.stored_types import LABEL, present, shape_of
from ...model.fields import Initial
from ...model.queues import QUEUES
from ...state.blueprint import Blueprint
from ...state.rows import HEAP


class DeclaredValues:
    """Goes between Python's values and one model's words."""

    def __init__(self, blueprint: Blueprint, fingerprint: Fingerprint) -> None:
        self._schemas, self._type_of = (
            blueprint.schemas,
            Declarations(blueprint.state.annotations).type_of,
        )
        self.labels = Labels(fingerprint.texts, blueprint.state.labels)

    def write(self, schema: int, name: str, rows: np.ndarray, initial: Initial) -> None:
        """Give these LPs their first values."""
        typ = self._type_of(self._schemas[schema].declared[name])
        values = initial.value if initial.per_lp else [initial.value]
        if self._schemas[schema].fields[name] in QUEUES:
            values = [typ.cls()]
        if not any(shape_of(typ)):
            rows[name]["words"] = [Encoder().words(typ, each) for each in values]
        elif len(rows):
            pairs = zip(rows[HEAP][:, 0].tolist(), values * (len(rows) // len(values)), strict=True)
            rows[name] = [Encoder(heap).item(typ, value) for heap, value in pairs]

    def read(self, schema: int, name: str, column: np.ndarray) -> list[Any]:
        typ, decoder = self._type_of(self._schemas[schema].declared[name]), Decoder(self.labels)
        if not any(shape_of(typ)):
            return [decoder.value(typ, each) for each in column["words"].tolist()]
        values = [decoder.item(typ, each) for each in column.tolist()]
        return (
            [each.in_order() for each in values]
            if self._schemas[schema].fields[name] in QUEUES
            else values
        )

    def pack(self, cls: Any, values: tuple[Any, ...]) -> list[int]:
        """The words of an event. ValueError if the values do not fit it."""
        encoder = Encoder(is_copied=True)
        words = encoder.words(self._type_of(cls), cls._make(values))
        for text in encoder.labels - {*self.labels.by_word.values()}:
            raise ValueError(f"cannot hold {text!r}, which is not written anywhere in the model")
        return words

    def unpack(self, cls: Any, words: np.ndarray, starts: np.ndarray) -> dict[str, tuple[Any, Any]]:
        """For events or records at these places: each field's kind, and its column."""
        typ, decoder, columns = (
            self._type_of(cls),
            Decoder(self.labels, is_copied=True),
            dict[str, Any](),
        )
        for name, each in zip(cls._fields, typ, strict=True):
            count = len(shape_of(each, ()))
            own, starts = words[starts[:, None] + np.arange(count)], starts + count
            if kind := {"int64": int, "float64": float, "bool": bool}.get(each.name):
                columns[name] = kind, own[:, 0] != 0 if kind is bool else own[:, 0].view(kind)
            elif each == LABEL:
                distinct, places = np.unique(own[:, 0], return_inverse=True)
                columns[name] = (
                    str,
                    np.array([*map(self.labels.text_of, distinct.tolist())], object)[
                        places
                    ].tolist(),
                )
            else:
                columns[name] = (
                    str if present(each) == LABEL else None,
                    [decoder.value(each, row) for row in own.tolist()],
                )
        return columns
