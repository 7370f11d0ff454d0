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
from ..model.processes.visits import Visit
from ..paths import locate
from ..type_hints import is_named_tuple, layout_of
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
    """What a run gives: its tables, as pandas DataFrames, and figures on how it went.

    Only runs and `load` make one. `peak_bytes`, `memory_stalls` and `oracle_supersteps` start anew
    when a run moves to other processors.

    Example:
        result = pdes.run(model, until=365.0)
        print(result.events, result.states(Ward)["beds.utilisation"])
    """

    events: int
    """Committed events. `start` and cancelled timers are not events."""
    digest: str
    """A hash of each LP's events, in order. Exact runs of one model and seed agree on it."""
    stop_reason: str
    """One of "until", "condition", "paused", or "drained" if no event is left."""
    pending: int
    """Events that have not run, cancelled timers apart."""
    until: float
    """The simulated time that the run has reached."""
    supersteps: int
    """How many barriers the processors have passed."""
    rolled_back: int
    """Events that were run and then undone."""
    wall_seconds: float
    """The time spent running events, with any changes of protocol and their compiling."""
    setup_seconds: float
    """The time spent before that: on the cluster, compiling, and `start`."""
    protocol: str
    """The protocol that the run ended with."""
    protocol_reason: str
    """Why it used that one, in words."""
    processors: int
    """How many processors it ended with."""
    exchange: str
    """How workers swapped messages: "shared-memory", "sockets", "comms", "mixed" or "none"."""
    seed: int
    """The seed of the LPs' random streams."""
    exact: bool
    """Whether this is the one answer. It is not after "smr", or if LPs were dropped, say."""
    event_list: str = "ladder"
    """The structure that held the pending events."""
    messages: int = 0
    """Events that went from one processor to another, cancelled ones included."""
    event_efficiency: float | None = None
    """Committed events, over the processors times the sum of each superstep's busiest one's."""
    busy_seconds: list[float] = field(default_factory=list)
    """For each processor: its part of `wall_seconds` that went on events."""
    waiting_seconds: list[float] = field(default_factory=list)
    """For each processor: the rest, which went on barriers and messages."""
    peak_bytes: int = 0
    """The most that a processor held in states, events, records, undo log, links and `params`."""
    committed_share: float = 1.0
    """Committed events over executed ones."""
    rollbacks: int = 0
    """How often an LP went back; under a border zone, how often all did."""
    anti_messages: int = 0
    """Cancellations that went from one processor to another."""
    null_messages: int = 0
    """Bounds that conservative processors sent each other."""
    memory_stalls: int = 0
    """How often an optimistic run fell back to GVT for lack of memory."""
    logged_bytes: int = 0
    """All that was ever written to the undo logs."""
    oracle_supersteps: int | None = None
    """Under an optimistic protocol: the supersteps that an ideal one would need."""
    event_limit: int | None = None
    """Under an optimistic protocol: the busiest processor's latest limit for one superstep."""
    recoveries: int = 0
    """How often the run went back because a worker was lost."""
    rebalances: int = 0
    """How often LPs were moved to even out the load."""
    dropped: list[list[int]] = field(default_factory=list)
    """With on_failure="drop": the LPs that left, as pairs of a first id and one past the last."""
    slow_messages: int = 0
    """Under "smr": those that came behind their receiver's clock, and took it as their time."""
    slow_share: float = 0.0
    """Under "smr": their share of all events that went from one LP to another."""
    extra_delay: dict[str, float] = field(default_factory=dict)
    """Under "smr": the slow messages' added delay: mean, max, and p50, p90 and p99 within 4%."""
    relaxation: list[list[float]] = field(default_factory=list, repr=False)
    """Under "smr": pairs of a time and the width of the round that began then, evenly thinned."""
    _states: Mapping[str, Table] = field(repr=False)
    _records: dict[str, Table] = field(repr=False)
    _picture: dict[str, Any] | None = field(repr=False, default=None)
    _streamed_to: str | None = field(repr=False, default=None)
    _series: Series = field(repr=False, default_factory=Series)
    _aliases: dict[type, str] = field(repr=False, default_factory=dict)

    def states(self, cls: type | str) -> "pd.DataFrame":
        """The fields of every LP of a class, indexed by LP id.

        A resource or a statistic gives several columns, such as `beds.mean_wait`.

        Args:
            cls: An LP class, or its name.

        Example:
            result.states(Ward)["beds.mean_wait"].max()
        """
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
        """The emitted records of a class, in event order, with their `time` and `lp`.

        A field that is itself called `time` or `lp` gets a `_` appended. Records that were
        streamed are not here, and a warning says so.

        Args:
            cls: The records' NamedTuple, or its name.

        Example:
            result.records(Sale).groupby("lp").price.sum()
        """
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
        """Every committed event in order, if the run had `trace=True`.

        Each has its time, LP, generation, sender and fields.
        """
        if TRACE not in self._records and self.events:
            raise ValueError("No trace was kept. Run with trace=True, and without records=...")
        return self._own_table(TRACE, Trace._fields)

    def commands(self) -> "pd.DataFrame":
        """The commands that the run was given. `Simulation(commands=...)` replays them.

        If one went to several LPs, a column `lps` has their ids as text, such as "0-9,12".
        """
        return self._own_table(COMMANDS, ("event", "fields"))

    def profile(self) -> "pd.DataFrame":
        """About how many events went from each sender to each LP, for `Simulation(loads=...)`."""
        if PROFILE not in self._records:
            raise ValueError("No profile was kept. Run with profile=True.")
        return to_frame(self._records[PROFILE])

    def plot(self) -> Any:
        """The charts of the model and of the engine, for a notebook to show."""
        from ..dashboard.report import Plot

        return Plot(self._require_picture())

    def report(
        self,
        path: str | os.PathLike[str],
        summary: dict[str, Any] | None = None,
        image: "ArrayLike | None" = None,
    ) -> None:
        """Write the charts and figures as one HTML file, which needs no network.

        Args:
            path: The file to write.
            summary: Figures of your own, to show as a table.
            image: A grid of numbers to show as a picture, its first row at the bottom.

        Example:
            result.report("ward.html", {"beds": 10})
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
        """Write the tables as Parquet beside a JSON manifest, for `load`.

        An earlier result there is replaced only once the new one is whole, and no other file is
        touched.

        Args:
            directory: A folder or URL.
        """
        from .storage import save

        picture = for_manifest(self._picture, self._series)
        notes = {"picture": picture, "streamed_to": self._streamed_to}
        tables = dict(self._states), self._records, self._series.to_tables()
        save(locate("directory", directory), self._scalars(), tables, notes)

    def _scalars(self) -> dict[str, Any]:
        names = [each.name for each in dataclasses.fields(self) if not each.name.startswith("_")]
        return {name: getattr(self, name) for name in names}


def load(directory: str | os.PathLike[str], *, allow_pickle: bool = False) -> Result:
    """Read a result that this release or an earlier one has saved.

    Args:
        directory: The folder or URL that was given to `Result.save`, or to `--out`.
        allow_pickle: Also read those objects of a `jit=False` model that JSON could not hold.
            They are pickles, which can run code as they are read.

    Example:
        result.save("results/ward")
        print(pdes.load("results/ward").states("Ward"))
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
