"""Events that come from outside the model, and the log by which they are replayed."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..actors.inspection import Command
from ..compiler.cache.fingerprint import Fingerprint
from ..errors import unknown
from ..execution.compiled.fields import SentValues
from ..model.annotations import is_named_tuple
from ..output.tables import Table
from ..state.blueprint import Blueprint

Named = tuple[str, Mapping[str, Any]]  # an event's class by name, and its fields
_BEFORE_START = -1.0  # No rewind forgets a replayed command.
_WORDS = {int: "a whole number", float: "a number", bool: "true or false"}


def by_name(event: Any) -> Named:
    """An event in a form that needs no class."""
    if is_named_tuple(type(event)):
        return type(event).__name__, event._asdict()
    if isinstance(event, tuple) and list(map(type, event)) == [str, dict]:
        return event
    raise TypeError(f"An event is a NamedTuple, or a pair of its name and a dict, not {event!r}.")


class CommandReader:
    """Turns what users give into Commands that fit the model, and a log back into a table."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint

    def check(self, lp: int, event: Any, time: float, now: float) -> Command:
        blueprint, (name, given) = self._blueprint, by_name(event)
        lp = checks.whole_number("lp", lp, 0, blueprint.lps - 1)
        time = checks.duration("at", time)  # This also turns -0.0, whose bits sort first, into 0.
        if not now <= time < np.inf:
            raise ValueError(
                f"A command for time {time:g} is in the past: the simulation is at {now:g}."
                if time < now
                else "A command needs a finite time, and the simulation must not have run out."
            )
        schema = blueprint.schemas[blueprint.schema_of(lp)]
        handled = {cls.__name__: cls for cls in schema.handlers}
        if name not in handled:
            raise ValueError(unknown(f"event of {schema.name} {lp}:", name, handled))
        kind = [layout.cls for layout in blueprint.events].index(handled[name])
        cls, kinds = handled[name], blueprint.events[kind].kinds
        fields = {**cls._field_defaults, **given}  # type: ignore[attr-defined]
        names = cls._fields  # type: ignore[attr-defined]
        for field in fields.keys() - set(names):
            raise ValueError(unknown(f"field of {name}:", field, names))
        for field in set(names) - fields.keys():
            raise ValueError(f"{name} needs a value for {field!r}.")
        values = [
            self._fitted(f"{name}.{field}", wanted, fields[field])
            for field, wanted in zip(names, kinds, strict=True)
        ]
        if blueprint.jit and None in kinds:
            try:
                SentValues(blueprint, Fingerprint.of(blueprint).texts).pack(cls, tuple(values))
            except ValueError as error:
                raise ValueError(f"{name} {error}.") from None
        return Command(time, lp, kind, tuple(values), now)

    def read(self, log: Any) -> list[Command]:
        """The commands in a DataFrame that `Result.commands` gave."""
        try:
            rows = list(zip(log["time"], log["lp"], log["event"], log["fields"], strict=True))
        except (TypeError, KeyError, IndexError):
            raise TypeError("commands must be what Result.commands() gives.") from None
        return [
            self.check(lp, (name, fields), time, _BEFORE_START) for time, lp, name, fields in rows
        ]

    def table(self, log: list[Command]) -> Table:
        classes = [self._blueprint.events[each.kind].cls for each in log]
        return {
            "time": np.array([each.time for each in log], np.float64),
            "lp": np.array([each.lp for each in log], np.int64),
            "event": [cls.__name__ for cls in classes],
            "fields": [
                dict(zip(cls._fields, each.values, strict=True))
                for cls, each in zip(classes, log, strict=True)
            ],
        }

    def _fitted(self, label: str, wanted: Any, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if wanted is float and isinstance(value, numbers.Real) and not isinstance(value, bool):
            return float(value)
        fits = type(value) is wanted and (wanted is not int or -(2**63) <= value < 2**63)
        if self._blueprint.jit and wanted and not fits:
            raise ValueError(f"{label} must be {_WORDS[wanted]}, not {value!r:.80}.")
        return value
