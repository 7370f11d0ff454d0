"""The fields and the events of a compiled model, as Python writes and reads them."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...compiler.cache.model_cache import Executable
from ...compiler.types.declarations import Declarations
from ...compiler.types.forms_of import FormMaker
from ...compiler.types.rows import first_values
from ...kernels.core.frame import Frame
from ...kernels.heap.collector import Cell
from ...kernels.heap.dicts import HAS_IDENTITY
from ...model.fields import Initial
from ...model.queues import QUEUES
from ...state.blueprint import Blueprint
from ...state.cell_forms import RAISED, TEXT_OF_EXCEPTION, text_at
from ...state.codec import Decoder, Encoder
from ...state.forms import LabelForm, NumberForm
from ...state.labels import Labels
from ...state.rows import HEAP
from .resource_finder import Way, find_resources, may_hold_resource


class SentValues:
    """Goes between Python's values and the words of one model's events and records."""

    def __init__(self, blueprint: Blueprint, texts: set[str]) -> None:
        self.labels = Labels(texts, blueprint.state.labels)
        type_of = Declarations(blueprint.state.annotations).type_of
        self._sent_form: Any = functools.cache(lambda cls: FormMaker(True).form_of(type_of(cls)))

    def pack(self, cls: Any, values: tuple[Any, ...]) -> list[int]:
        """The words of an event. ValueError if the values do not fit it."""
        encoder = Encoder()
        words: list[int] = encoder.words(self._sent_form(cls), [cls._make(values)])[0].tolist()
        for text in encoder.labels - {*self.labels.by_word.values()}:
            raise ValueError(f"cannot hold {text!r}, which is not written anywhere in the model")
        return words

    def note_texts(self, words: np.ndarray, starts: np.ndarray) -> None:
        """Learn the texts that are spelled out at these places, for the records that follow."""
        terms = (each.tolist() for each in (words[starts], starts + 2, words[starts + 1]))
        self.labels.emitted = {
            word: text_at(words.ctypes.data + place * words.itemsize, measures)
            for word, place, measures in zip(*terms, strict=True)
        }

    def unpack(self, cls: Any, words: np.ndarray, starts: np.ndarray) -> dict[str, tuple[Any, Any]]:
        """For events or records at these places: each field's kind, and its column."""
        form, columns = self._sent_form(cls), dict[str, Any]()
        parts = form.columns(words[starts[:, None] + np.arange(len(form.shape))])
        for name, (part, own) in zip(cls._fields, parts, strict=True):
            if isinstance(part, NumberForm):
                numbers = own[:, 0] != 0 if part.cls is bool else own[:, 0].copy().view(part.cls)
                columns[name] = part.cls, numbers
            else:
                is_text = isinstance(part.value if hasattr(part, "has_flag") else part, LabelForm)
                columns[name] = str if is_text else None, Decoder(self.labels).values(part, own)
        return columns


class DeclaredValues(SentValues):
    """Does the same for the fields of its LPs, whose types only the compiled model knows."""

    resources: Any = None  # what makes and reads them, if the model has a heap

    def __init__(self, blueprint: Blueprint, executable: Executable, regions: list[int]) -> None:
        self._schemas, self._forms, self._regions = blueprint.schemas, executable.fields, regions
        super().__init__(blueprint, executable.fingerprint.texts)

    def write(self, schema: int, name: str, rows: np.ndarray, initial: Initial) -> None:
        """Give these LPs their first values."""
        form, values = self._forms[schema][name], list(first_values(initial))
        if self._schemas[schema].fields[name] in QUEUES:
            values = [form.cls()]  # type: ignore[attr-defined]
            vars(values[0]).update(entries=[], pushes=0)
        if not any(form.shape):
            rows[name]["words"] = Encoder().words(form, values)
        elif len(rows):
            encoder = Encoder(has_heaps=True, resources=self.resources)
            each = values * (len(rows) // len(values))
            try:
                rows[name] = encoder.words(form, each, rows[HEAP][:, 0])[:, 0]
            except ValueError as error:
                raise ValueError(f"{self._schemas[schema].name}.{name} {error}.") from None

    def read(self, schema: int, name: str, rows: np.ndarray) -> list[Any]:
        form, fields = self._forms[schema][name], self._schemas[schema].fields
        if np.ndarray in fields.values() and len(rows) > 1 and any(form.shape):
            # The field may lead to an array in its own row.
            return [
                each for n in range(len(rows)) for each in self.read(schema, name, rows[n : n + 1])
            ]
        decoder = Decoder(self.labels, self.resources, [rows.ctypes.data, *self._regions])
        values = decoder.values(
            form, rows[name][:, None] if any(form.shape) else rows[name]["words"]
        )
        return [each.in_order() for each in values] if fields[name] in QUEUES else values

    def may_hold_resource(self, schema: int, name: str) -> bool:
        return may_hold_resource(self._forms[schema][name])

    def find_resources(self, schema: int, name: str, place: int) -> Iterator[tuple[str, int, Way]]:
        """Those within one LP's field, which lies at `place`."""
        decoder = Decoder(self.labels, self.resources, self._regions)
        return find_resources(name, self._forms[schema][name], place, decoder)

    def take_thrown(self, frame: Frame) -> BaseException | None:
        """The exception of the model's own with which its last handler has failed, if any."""
        cell, frame.thrown = frame.thrown, 0
        if not (cell and Cell(cell).header & HAS_IDENTITY):
            return None
        decoder = Decoder(self.labels, self.resources, [frame.stream, *self._regions])
        error: BaseException = decoder.values(self._forms[0][RAISED], np.array([[cell]]))[0]
        error.args = tuple(filter(None, [vars(error).pop(TEXT_OF_EXCEPTION, "")]))
        return error
