"""The LPs' states, which leave the processors only when they must."""

import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..actors import inspection
from ..actors.driver import Driver
from ..output import state_parts
from ..output.tables import Table, merge_states, table_names
from ..state.blueprint import Blueprint


class DeferredStates(Mapping[str, Table]):
    """A result's tables of states, which `load` gives when they are first wanted."""

    __hash__ = object.__hash__

    def __init__(self, blueprint: Blueprint, load: Callable[[], dict[str, Table]]) -> None:
        self._names, self._tables = table_names(blueprint), dict[str, Table]()
        self.load: Callable[[], dict[str, Table]] | None = load

    def __getitem__(self, name: str) -> Table:
        if load := self.load:
            self.hold(load())
        return self._tables[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __reduce__(self) -> Any:
        return dict, (dict(self),)

    def hold(self, tables: dict[str, Table]) -> None:
        if self.load:
            self._tables, self.load = tables, None


class StateKeeper:
    """Sees that results get their states before the processors move on, or are closed."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, self._end = blueprint, 0.0
        self._promised: weakref.WeakSet[DeferredStates] = weakref.WeakSet()

    @property
    def is_owing(self) -> bool:
        return any(each.load for each in self._promised)

    def promise(self, end: float, deliver: Callable[[], object]) -> DeferredStates:
        """The states as they are now. `deliver` must get a turn at the run and call `fetch`."""

        def load() -> dict[str, Table]:
            deliver()
            return {}  # It holds them by now.

        self._end = end
        self._promised.add(states := DeferredStates(self._blueprint, load))
        return states

    def fetch(self, driver: Driver) -> None:
        if self.is_owing:
            tables = fetch_states(driver, self._blueprint, self._end)
            for each in self._promised:
                each.hold(tables)
        self._promised.clear()

    def write(self, driver: Driver, folder: Any, end: float) -> None:
        """Have the processors write their states, which the results then read from there."""
        blueprint, placement = self._blueprint, driver.placement
        state_parts.write_states(driver, folder, blueprint, end)
        for each in (each for each in self._promised if each.load):
            each.load = lambda: merge_states(
                blueprint, placement, state_parts.read_states(folder, blueprint)
            )
        self._promised.clear()


def fetch_states(driver: Driver, blueprint: Blueprint, end: float) -> dict[str, Table]:
    """Bring them to this process, a piece at a time. Time averages run up to `end`."""
    pieces: list[list[Table]] = [[] for _ in blueprint.schemas]
    for rank, own in enumerate(driver.ask_all(inspection.list_pieces)):
        for schema, places in own:
            pieces[schema] += driver.ask(inspection.read_states, {rank: (end, schema, places)})
    return merge_states(blueprint, driver.placement, pieces)
