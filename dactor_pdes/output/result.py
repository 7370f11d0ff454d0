"""What a run gives."""

import dataclasses
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import views
from ..actors.records import COMMANDS, PROFILE, TRACE, VISITS, Trace
from ..errors import unknown
from ..model.annotations import is_named_tuple, layout_of
from ..model.processes.visits import Visit
from ..paths import locate
from .pictures import for_manifest, model_part
from .samples import PEAK
from .series import Series
from .series_collector import MOST_LPS, USUAL_LPS
from .tables import Table, long_name, record_columns, to_frame

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """A run's figures and tables. Only runs and `load` make one."""

    events: int
    """Committed events. `start` and cancelled timers are not events."""
    digest: str
    """A hash of each LP's events, in order. Exact runs of one model and seed agree on it."""
    stop_reason: str
    """One of "until", "condition", "paused", or "drained" if no event is left."""
    pending: int
    """Events that have not run, cancelled timers apart."""
    until: float
    supersteps: int
    rolled_back: int
    """Events that were run and then undone."""
    wall_seconds: float
    """Spent running events."""
    setup_seconds: float
    """Spent before that: on the cluster, compiling, and `start`."""
    protocol: str
    protocol_reason: str
    processors: int
    exchange: str
    """How workers swapped messages: "shared-memory", "sockets", "comms", "mixed" or "none"."""
    seed: int
    exact: bool
    """False if "smr" ran any of it, LPs were dropped, or the maths library changed."""
    event_list: str = "ladder"
    messages: int = 0
    """Events that went from one processor to another, cancelled ones included."""
    event_efficiency: float | None = None
    """Committed events, over the processors times the sum of each superstep's busiest one's."""
    busy_seconds: list[float] = field(default_factory=list)
    """For each processor: its part of `wall_seconds` that went on events."""
    waiting_seconds: list[float] = field(default_factory=list)
    """For each processor: the rest, which went on barriers and messages."""
    peak_bytes: int = 0
    """The most that a processor held in states, events, records and its undo log."""
    committed_share: float = 1.0
    """Committed events over executed ones."""
    rollbacks: int = 0
    anti_messages: int = 0
    null_messages: int = 0
    memory_stalls: int = 0
    logged_bytes: int = 0
    """All that was ever written to the undo logs."""
    oracle_supersteps: int | None = None
    """Under an optimistic protocol: the supersteps that an ideal one would need."""
    event_limit: int | None = None
    """Under an optimistic protocol: the busiest processor's latest limit for one superstep."""
    recoveries: int = 0
    rebalances: int = 0
    dropped: list[list[int]] = field(default_factory=list)
    """With on_failure="drop": the LPs that left, as pairs of a first id and one past the last."""
    slow_messages: int = 0
    """Under "smr": those that came behind their receiver's clock, and took it as their time."""
    slow_share: float = 0.0
    """Of all events that went from one LP to another."""
    extra_delay: dict[str, float] = field(default_factory=dict)
    """Under "smr": the mean, p50, p90, p99 and max of what slow messages were delayed by."""
    relaxation: list[list[float]] = field(default_factory=list, repr=False)
    """Under "smr": pairs of a time and the width of the round that began then, evenly thinned."""
    _states: Mapping[str, Table] = field(repr=False)
    _records: dict[str, Table] = field(repr=False)
    _picture: dict[str, Any] | None = field(repr=False, default=None)
    _streamed_to: str | None = field(repr=False, default=None)
    _series: Series = field(repr=False, default_factory=Series)
    _aliases: dict[type, str] = field(repr=False, default_factory=dict)

    def states(self, cls: type | str) -> "pd.DataFrame":
        """The fields of every LP of a class, given as itself or by name, indexed by LP id."""
        return to_frame(self._states[self._table_name(cls)])

    def series(self, cls: type | str | None = None) -> "pd.DataFrame":
        """The model's metrics, or the numeric columns of a class, over simulated time.

        The rows at a time are those that a run until that time would give.

        Args:
            cls: An LP class or its name, for the columns `time`, `lp` and the numeric ones of
                `states`. Without it, the table is indexed by `time`, with a column for each metric.

        Example:
            result.series(Ward).pivot(index="time", columns="lp", values="beds.queue").plot()
        """
        import pandas as pd

        if cls is None:
            times, metrics = self._metric_series()
            return pd.DataFrame(metrics, pd.Index(times, name="time"), copy=True)
        name, (times, _, panels) = self._table_name(cls), self._series.samples
        if name not in panels:
            raise ValueError(
                f"{name} has no series. A class has one if it has numbers and up to {USUAL_LPS} "
                f"LPs, or up to {MOST_LPS:,} in a run with a finite sample_every. For more LPs, "
                "use Model.metric."
            )
        ids, columns = panels[name]
        own = {key: values.ravel() for key, values in columns.items() if not key.endswith(PEAK)}
        table = {"time": times.repeat(len(ids)), "lp": np.tile(ids, len(times))}
        return pd.DataFrame(table | dict(zip(record_columns((*own,)), own.values(), strict=True)))

    def records(self, cls: Any) -> "pd.DataFrame":
        """The emitted records of a class, given as itself or by name, in event order."""
        if cls is Visit or cls == VISITS:
            if VISITS not in self._records:
                raise ValueError("No visits were kept. Run with visits=True.")
            return to_frame(self._records[VISITS])
        streamed = (
            f"This run streamed its records to {self._streamed_to}, and the result does not hold "
            "those. To keep them, run without records=..."
        )
        if isinstance(cls, str) and cls not in self._records:
            missing = unknown("record type", cls, self._records)
            raise ValueError(streamed if self._streamed_to else missing)
        if self._streamed_to:
            warnings.warn(streamed, RuntimeWarning, stacklevel=2)
        if isinstance(cls, str):
            return to_frame(self._records[cls])
        if not is_named_tuple(cls):
            raise TypeError(f"Records are NamedTuples, and {cls!r} is not one.")
        for name in (long_name(cls.__name__, cls._fields), cls.__name__):
            if name in self._records:
                return to_frame(self._records[name])
        names = ["time", "lp", *record_columns(cls._fields)]
        kinds = [float, int, *layout_of(cls).kinds]
        return to_frame({n: np.empty(0, k or object) for n, k in zip(names, kinds, strict=True)})

    def trace(self) -> "pd.DataFrame":
        """Every committed event in order, if the run had `trace=True`."""
        if TRACE not in self._records and self.events:
            raise ValueError("No trace was kept. Run with trace=True, and without records=...")
        return self._own_table(TRACE, Trace._fields)

    def commands(self) -> "pd.DataFrame":
        """The commands that the run was given. `Simulation(commands=...)` replays them."""
        return self._own_table(COMMANDS, ("event", "fields"))

    def profile(self) -> "pd.DataFrame":
        """About how many events went from each sender to each LP, for `Simulation(loads=...)`."""
        if PROFILE not in self._records:
            raise ValueError("No profile was kept. Run with profile=True.")
        return to_frame(self._records[PROFILE])

    def plot(self) -> Any:
        """The dashboard's figures for the whole run, as a notebook shows them."""
        from ..dashboard.report import Plot

        return Plot(self._require_picture())

    def report(
        self,
        path: str | os.PathLike[str],
        summary: dict[str, Any] | None = None,
        image: "ArrayLike | None" = None,
    ) -> None:
        """Write those figures and this result's as one HTML file, which needs no network.

        `image` is a grid of numbers to show with them, its first row at the bottom.
        """
        from ..dashboard.report import render

        tables = views.of_summary(summary or {}) + self._repr_html_()
        page = render(self._require_picture(), tables, image)
        locate("path", path).write_bytes(page.encode(errors="replace"))

    def _metric_series(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        return self._series.metrics()

    def _table_name(self, cls: type | str) -> str:
        name = cls if isinstance(cls, str) else self._aliases.get(cls, _name_of(cls))
        if name not in self._states:
            raise ValueError(unknown("LP class", name, self._states))
        return name

    def _require_picture(self) -> dict[str, Any]:
        if not self._picture:
            raise ValueError("This result was saved without the history of its run.")
        return self._picture | {"model": model_part(self._series)}

    def _own_table(self, name: str, columns: tuple[str, ...]) -> "pd.DataFrame":
        return to_frame(self._records.get(name) or {each: [] for each in ("time", "lp", *columns)})

    def _repr_html_(self) -> str:
        scalars, kept = self._scalars().items(), ("exact", "seed")
        rows = [(name, views.brief(value)) for name, value in scalars if value or name in kept]
        rows += [("states", ", ".join(self._states)), ("records", ", ".join(self._records))]
        return views.table("Result", [row for row in rows if row[1] and row[0] != "relaxation"])

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write the tables as Parquet beside a JSON manifest, for `pdes.load`."""
        from .storage import save

        picture = for_manifest(self._picture, self._series)
        notes = {"picture": picture, "streamed_to": self._streamed_to}
        tables = dict(self._states), self._records, self._series.to_tables()
        save(locate("directory", directory), self._scalars(), tables, notes)

    def _scalars(self) -> dict[str, Any]:
        names = [each.name for each in dataclasses.fields(self) if not each.name.startswith("_")]
        return {name: getattr(self, name) for name in names}


def load(directory: str | os.PathLike[str], *, allow_pickle: bool = False) -> Result:
    """Read a saved result.

    Objects of a `jit=False` model that JSON cannot hold are saved as pickles, which can run code
    as they are read. A result that has any opens only with `allow_pickle=True`.
    """
    from .storage import read

    scalars, (states, records, series) = read(locate("directory", directory), allow_pickle)
    try:
        return Result(
            **scalars, _states=states, _records=records, _series=Series.from_tables(series)
        )
    except (TypeError, KeyError) as error:
        raise ValueError(f"The manifest in {directory} is damaged: {error}.") from None


def _name_of(cls: Any) -> str:
    if not isinstance(cls, type):
        raise TypeError(f"Expected an LP class or its name, not {cls!r}.")
    return cls.__name__
