"""Events that come from outside the model, and the log by which they are replayed."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import checks
from ..actors.commands import Command, read_runs, write_runs
from ..actors.run_state import as_runs
from ..compiler.cache.fingerprint import Fingerprint
from ..errors import unknown
from ..execution.compiled.fields import SentValues
from ..output.tables import Table
from ..state.blueprint import Blueprint
from ..type_hints import is_named_tuple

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

    def check(self, lps: Any, event: Any, time: float, now: float) -> list[Command]:
        """One command; or none, if `lps` is empty."""
        return self._check(self._runs_of(lps), event, time, now)

    def _check(self, runs: np.ndarray, event: Any, time: float, now: float) -> list[Command]:
        blueprint, (name, given) = self._blueprint, by_name(event)
        time = checks.duration("at", time)  # This also turns -0.0, whose bits sort first, into 0.
        if not now <= time < np.inf:
            raise ValueError(
                f"A command for time {time:g} is in the past: the simulation is at {now:g}."
                if time < now
                else "A command needs a finite time, and the simulation must not have run out."
            )
        if not len(runs):
            return []
        for end in (int(runs.min()), int(runs.max()) - 1):
            checks.whole_number("lp", end, 0, blueprint.lps - 1)
        cls = self._class_of(name, runs)
        kind = [layout.cls for layout in blueprint.events].index(cls)
        kinds = blueprint.events[kind].kinds
        fields = {**cls._field_defaults, **given}
        names = cls._fields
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
        several = write_runs(runs) if np.diff(runs).sum() > 1 else ""
        return [Command(time, int(runs[0, 0]), kind, tuple(values), now, several)]

    def read(self, log: Any) -> list[Command]:
        """The commands in a DataFrame that `Result.commands` gave."""
        try:
            rows = list(zip(log["time"], log["lp"], log["event"], log["fields"], strict=True))
        except (TypeError, KeyError, IndexError):
            raise TypeError("commands must be what Result.commands() gives.") from None
        commands = []
        texts = log["lps"] if "lps" in log else [""] * len(rows)
        for (time, lp, name, fields), text in zip(rows, texts, strict=True):
            runs = read_runs(text) if text and isinstance(text, str) else self._runs_of(lp)
            commands += self._check(runs, (name, fields), time, _BEFORE_START)
        return commands

    def table(self, log: list[Command]) -> Table:
        classes = [self._blueprint.events[each.kind].cls for each in log]
        several = {"lps": [each.lps for each in log]} if any(each.lps for each in log) else {}
        return {
            "time": np.array([each.time for each in log], np.float64),
            "lp": np.array([each.lp for each in log], np.int64),
            "event": [cls.__name__ for cls in classes],
            "fields": [
                dict(zip(cls._fields, each.values, strict=True))
                for cls, each in zip(classes, log, strict=True)
            ],
            **several,
        }

    def _runs_of(self, lps: Any) -> np.ndarray:
        last = self._blueprint.lps - 1
        if isinstance(lps, range) and lps.step == 1:
            ends = [checks.whole_number("lp", each, 0, last) for each in (*lps[:1], *lps[-1:])]
            return np.array(ends, np.int64).reshape(-1, 2) + np.array([0, 1])
        ids = np.asarray(lps if np.ndim(lps) else [checks.whole_number("lp", lps, 0, last)])
        if ids.ndim > 1 or (ids.size and ids.dtype.kind not in "iu"):
            raise TypeError(
                f"lp must be an id, or a range or list of ids, not {ids.dtype.name} values of "
                f"shape {ids.shape}. For a mask, give np.flatnonzero(mask)."
            )
        runs = as_runs(ids.astype(np.int64))
        return runs.cumsum(axis=1)

    def _class_of(self, name: str, runs: np.ndarray) -> Any:
        """The class of event by this name, which all those LPs must handle."""
        found = set()
        for group in self._blueprint.groups:
            firsts = np.maximum(runs[:, 0], group.ids.start)
            for lp in firsts[firsts < np.minimum(runs[:, 1], group.ids.stop)][:1]:
                schema = self._blueprint.schemas[group.schema]
                handled = {cls.__name__: cls for cls in schema.handlers}
                if name not in handled:
                    raise ValueError(unknown(f"event of {schema.name} {lp}:", name, handled))
                found.add(handled[name])
        if len(found) > 1:
            raise ValueError(
                f"Those LPs handle different classes called {name}. Command each apart."
            )
        return found.pop()

    def _fitted(self, label: str, wanted: Any, value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        if wanted is float and isinstance(value, numbers.Real) and not isinstance(value, bool):
            return float(value)
        fits = type(value) is wanted and (wanted is not int or -(2**63) <= value < 2**63)
        if self._blueprint.jit and wanted and not fits:
            raise ValueError(f"{label} must be {_WORDS[wanted]}, not {value!r:.80}.")
        return value
