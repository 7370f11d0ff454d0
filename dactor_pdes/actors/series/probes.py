"""Which of its LPs' values a processor samples, and where it finds them."""

import types
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...execution.nested_resources import resources_within
from ...execution.program import Program
from ...kernels.native.structs import WORD
from ...kernels.processes.cells import CONTAINER, ResourceCell
from ...model.processes.resources import RESOURCES, Container, Resource
from ...model.statistics import STATISTICS, QuantileTally, Tally, dtype_of
from ...state.codec import word_at
from ...state.resource_figures import NUMBERS, numbers_of
from .metrics import as_float

_NUMBER_KINDS = int, float, bool
_NUMBERS_AT, _NUMBER_WORDS = ResourceCell._offsets["capacity"], NUMBERS.itemsize // WORD

Choice = dict[int, bool]  # the schemas to sample, each with whether its quantiles are too


class Strand(NamedTuple):
    """One field or resource of some LPs, as it lies in a sample."""

    schema: int
    name: str
    kind: Any  # a number's class, a statistic's, Container for what has gets, or else Resource
    ids: np.ndarray
    dtype: np.dtype[Any]


def may_be_sampled(schema: Any) -> bool:
    """Whether an LP class can have numeric columns."""
    kinds = (*_NUMBER_KINDS, *STATISTICS, *RESOURCES)
    return bool(schema.declared) or any(each in kinds for each in schema.fields.values())


class Probes:
    """The probes of these classes: first of what lies in rows, and then of what may move.

    `strands`, `table` and `guards` are as the last `find_resources` or `read_objects` left them.
    """

    def __init__(self, program: Program, schemas: Choice) -> None:
        self._program, blueprint = program, program.blueprint
        self._ids = {schema: blueprint.ids_of(schema) for schema in schemas}
        self._in_rows: list[tuple[Strand, np.ndarray]] = []
        self._in_heaps: list[tuple[Strand, np.ndarray]] = []
        self._copies: list[tuple[Strand, np.ndarray]] = []
        self.copied: list[tuple[int, str, Any]] = []  # the fields that only Python can read
        self.holders: list[tuple[int, str]] = []  # those that may lead to resources
        self.guards = np.empty((0, 2), np.int64)
        self._objects: list[Any] = []  # the resources of a `jit=False` model
        for schema in (each for each in schemas if len(self._ids[each])):
            for name, kind in blueprint.schemas[schema].fields.items():
                is_cut = kind is QuantileTally and not schemas[schema]
                self._add_field(schema, name, Tally if is_cut else kind)

    @property
    def strands(self) -> list[Strand]:
        return [strand for strand, _ in self._in_rows + self._in_heaps + self._copies]

    @property
    def table(self) -> np.ndarray:
        """A row for each Probe."""
        copies = [[each.ctypes.data, each.nbytes // WORD, 0] for _, each in self._copies]
        parts = [each for _, each in self._in_rows + self._in_heaps]
        return np.concatenate([*parts, np.array(copies, np.int64).reshape(-1, 3)])

    def find_resources(self) -> None:
        """In a compiled model's heaps."""
        found, ways = dict[tuple[int, str, Any], list[tuple[int, int]]](), dict[int, None]()
        for schema, lp, (name, cell, way) in self._resources_in_heaps():
            kind = Container if ResourceCell(cell).variety >= CONTAINER else Resource
            found.setdefault((schema, name, kind), []).append((lp, cell))
            ways |= dict.fromkeys(way)
        self.guards = np.array([(each, word_at(each)) for each in ways], np.int64)
        self._in_heaps = [
            (
                Strand(*key, np.array([lp for lp, _ in pairs]), NUMBERS),
                np.array([(cell + _NUMBERS_AT, _NUMBER_WORDS, cell) for _, cell in pairs]),
            )
            for key, pairs in found.items()
        ]

    def read_objects(self) -> bool:
        """Copy what only Python can read. True if the probes have changed."""
        read = [
            (schema, name, kind, self._ids[schema], self._values(schema, name, kind))
            for schema, name, kind in self.copied
        ]
        if not self._program.blueprint.jit:
            read += self._read_resources()
        keys = [(*each[:3], each[3].tobytes()) for each in read]
        if keys == [(*each[:3], each.ids.tobytes()) for each, _ in self._copies]:
            for (_, copy), each in zip(self._copies, read, strict=True):
                copy[:] = each[4]
            return False
        self._copies = [(Strand(*each[:4], each[4].dtype), each[4]) for each in read]
        return True

    def reset_peaks(self) -> None:
        """Of the resources that `read_objects` has just read."""
        for each in self._objects:
            each._peak = each._waiting

    def _add_field(self, schema: int, name: str, kind: Any) -> None:
        program = self._program
        jit, declared = program.blueprint.jit, program.blueprint.schemas[schema].declared
        if name in declared and (number := _number_in(declared[name])):
            self.copied.append((schema, name, number))
        elif kind in RESOURCES or (name in declared and program.blueprint.has_processes):
            if name not in declared or not jit or program.declared.may_hold_resource(schema, name):
                self.holders.append((schema, name))
        elif kind in (*_NUMBER_KINDS, *STATISTICS) and not jit:
            self.copied.append((schema, name, kind))
        elif kind in (*_NUMBER_KINDS, *STATISTICS):
            column = program.rows[schema][name]
            table = np.zeros((len(column), 3), np.int64)
            dtype = (
                dtype_of(kind) if kind in STATISTICS else np.dtype(int if kind is bool else kind)
            )
            table[:, 0], table[:, 1] = (
                _addresses(column),
                dtype.itemsize // WORD * (kind is not bool),
            )
            self._in_rows.append((Strand(schema, name, kind, self._ids[schema], dtype), table))

    def _resources_in_heaps(self) -> Iterator[tuple[int, int, tuple[str, int, tuple[int, ...]]]]:
        program = self._program
        for schema, name in self.holders:
            places = _addresses(program.rows[schema][name]).tolist()
            for lp, place in zip(self._ids[schema].tolist(), places, strict=True):
                if name in program.blueprint.schemas[schema].declared:
                    for each in program.declared.find_resources(schema, name, place):
                        yield schema, lp, each
                else:
                    yield schema, lp, (name, word_at(place), (place,))

    def _read_resources(self) -> list[Any]:
        lps, found = self._program.lps, dict[tuple[int, str, Any], dict[int, Any]]()  # type: ignore[attr-defined]
        for schema, field in self.holders:
            for lp in self._ids[schema].tolist():
                for name, each in resources_within(field, getattr(lps[lp], field, None)):
                    kind = Container if each._has_gets else Resource
                    found.setdefault((schema, name, kind), {})[lp] = each
        self._objects = [each for by_lp in found.values() for each in by_lp.values()]
        return [(*key, np.array([*each]), numbers_of(each.values())) for key, each in found.items()]

    def _values(self, schema: int, name: str, kind: Any) -> np.ndarray:
        values = self._program.column(schema, name)
        if kind in STATISTICS:
            return np.asarray(values[list(dtype_of(kind).names or ())].astype(dtype_of(kind)))
        return np.array([*map(as_float, values)])


def _addresses(column: np.ndarray) -> np.ndarray:
    return column.ctypes.data + column.strides[0] * np.arange(len(column))


def _number_in(annotation: Any) -> Any:
    """For one such as `int | None`: the class of its numbers."""
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    kinds = [e for e in typing.get_args(annotation) if e is not type(None)] if is_union else []
    is_number = kinds and all(each in _NUMBER_KINDS for each in kinds)
    return (float if kinds[1:] else kinds[0]) if is_number else None
