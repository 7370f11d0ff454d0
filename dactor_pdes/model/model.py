"""The description of a model."""

import math
import sys
from collections.abc import Hashable, Sequence
from typing import Any

from .. import checks, views
from ..kernels.core.event import MAX_LPS
from ..type_hints import is_named_tuple
from .fields import read_initials
from .groups import Group, Metric
from .lazy import LazyLinks
from .links import LinkBatch, read_graph, read_links
from .lp import LP
from .processes.events import AWAITABLES
from .schema import Schema, read_schema
from .simpy_lp import Channel
from .statistics import STATISTICS
from .streams import Stream

_MOST_METRICS = 24


class Model:
    """What to simulate: the LPs, the links between them, and what they all share.

    A run never changes it, so one model can be run many times.

    Args:
        lookahead: The least delay of any send from one LP to another.
        params: A NamedTuple of numbers, labels, enums and arrays, which handlers read as
            `ctx.params`. New values need no new compilation.
        jit: Compile the classes. If false they run as ordinary Python, and state, events and
            `params` may hold any object that pickles.
        shortest_timeout: The least time that the model waits for a reply. It bounds the rounds of
            the protocol "smr".

    Example:
        model = pdes.Model(lookahead=0.25)
        model.add(Ward, 3, beds=[8, 10, 12])
    """

    def __init__(
        self,
        lookahead: float = 0.0,
        params: Any = None,
        jit: bool = True,
        *,
        shortest_timeout: float = math.inf,
    ) -> None:
        if params is not None and not is_named_tuple(type(params)):
            raise TypeError(f"params must be a NamedTuple, not {type(params).__name__}.")
        self._lookahead = checks.duration("lookahead", lookahead)
        self._shortest_timeout = checks.duration("shortest_timeout", shortest_timeout)
        self._params = params
        self._jit = bool(jit)
        self._schemas: dict[type, Schema] = {}
        self._groups: list[Group] = []
        self._links: list[LinkBatch | LazyLinks] = []
        self._channels: dict[Hashable, Channel] = {}
        self._expected_events = 0
        self._metrics: list[Metric] = []

    @property
    def lookahead(self) -> float:
        """The least delay of any send from one LP to another."""
        return self._lookahead

    @property
    def params(self) -> Any:
        """What handlers read as `ctx.params`."""
        return self._params

    @property
    def jit(self) -> bool:
        """Whether the classes are compiled."""
        return self._jit

    @property
    def lps(self) -> int:
        """How many LPs have been added."""
        return self._groups[-1].ids.stop if self._groups else 0

    def add(self, cls: type[LP], count: int | None = None, /, **fields: Any) -> range:
        """Add LPs of one class.

        Args:
            cls: A subclass of `LP`.
            count: How many, by default one.
            **fields: Their first values. Each is one value for all, or one for each LP. That may
                be a Dask Series or array, which the workers read.

        Returns:
            The new LPs' ids, which go on from those added before.

        Example:
            wards = model.add(Ward, 3, beds=[8, 10, 12])
        """
        if not isinstance(cls, type) or cls not in self._schemas:
            caller = sys._getframe(1)
            schema = read_schema(cls, {**caller.f_globals, **caller.f_locals})
        else:
            schema = self._schemas[cls]
        if schema.is_simpy and self._jit:
            raise ValueError(f"{schema.name} is a SimPyLP, which needs Model(jit=False).")
        # `count` is not a keyword of the signature, so that an LP may have a field of that name.
        if count is None:
            count = fields.pop("count", 1)
        ids = range(self.lps, self.lps + checks.whole_number("count", count, 0))
        if ids.stop > MAX_LPS:
            raise MemoryError(
                f"{ids.stop:,} LPs are too many for memory: a model holds at most {MAX_LPS:,}."
            )
        initials = read_initials(schema, len(ids), fields, self._jit)
        self._schemas[cls] = schema
        self._groups.append(Group(list(self._schemas).index(cls), ids, initials))
        return ids

    def connect(self, sources: Any, targets: Any, lookahead: Any, *, weights: Any = None) -> None:
        """Declare directed links. Each argument is a scalar, an array, or a Dask Series or array.

        Once a model has links, a send to another LP must follow one. Parallel links become one,
        with the shortest of their delays and the sum of their weights.

        Args:
            sources: The ids of the LPs that send.
            targets: The ids of those that receive.
            lookahead: The least delay of a send along each link. The model's holds too.
            weights: A number for each link, which `ctx.link_weight` gives. By default, 1.

        Example:
            model.connect([0, 1, 2], [1, 2, 0], lookahead=0.5)
        """
        self._links.append(read_links(sources, targets, lookahead, weights))

    def connect_graph(
        self, graph: Any, lookahead: str | float, ids: Sequence[int] | None = None
    ) -> dict[Any, int]:
        """Declare a link for each edge of a graph, both ways if it is undirected.

        Args:
            graph: A networkx graph.
            lookahead: A number, or the name of an edge attribute.
            ids: The LPs that stand for the nodes, in their order. By default, those from 0.

        Returns:
            Each node's LP.

        Example:
            lp_of = model.connect_graph(networkx.cycle_graph(3), 0.5)
        """
        lp_of, batch = read_graph(graph, lookahead, ids)
        self._links.append(batch)
        return lp_of

    def channel(self, name: Hashable, source: int, target: int, delay: float) -> None:
        """Declare a link between two SimPy LPs, in place of a wire or a store with a delay.

        Args:
            name: By this they get its ends, from `self.sender(name)` and `self.receiver(name)`.
            source: The id of the LP that puts items in.
            target: The id of the LP that gets them.
            delay: How long an item takes, which is also the link's lookahead.

        Example:
            model.channel("road", 0, 1, delay=2.0)
        """
        delay = checks.duration("delay", delay)
        ends = [
            checks.whole_number(*each, 0, self.lps - 1)
            for each in (("source", source), ("target", target))
        ]
        schemas = [*self._schemas.values()]
        for lp in ends:
            if not next(schemas[each.schema] for each in self._groups if lp in each.ids).is_simpy:
                raise ValueError(f"A channel joins SimPy LPs, and LP {lp} is not one. Use connect.")
        if name in self._channels:
            raise ValueError(f"There is a channel called {name!r} already.")
        if not (self._lookahead if source != target else 0) <= delay < math.inf:
            raise ValueError(
                "A channel's delay is finite, and at least the model's lookahead of "
                f"{self._lookahead:g}, not {delay:g}."
            )
        self._channels[name] = Channel(*ends, delay)  # type: ignore[call-arg]
        self.connect(source, target, delay)

    def expect(self, pending: int) -> None:
        """Say how many events will be pending at once, so that a run too large is refused early."""
        self._expected_events = checks.whole_number("pending", pending, 0)

    def metric(self, name: str, cls: type[LP], field: str, how: str = "mean") -> None:
        """Declare a figure over all LPs of a class, for charts, series and `Simulation.metrics`.

        Args:
            name: What to call it. A model may have 24 metrics.
            cls: A class that has been added.
            field: The name of one of its fields. A queue or a resource counts by how many wait.
            how: "mean", "sum", "min" or "max".

        Example:
            model.metric("Waiting", Ward, "beds", "sum")
        """
        if cls not in self._schemas:
            raise ValueError(f"{cls!r} has not been added to the model.")
        fields = self._schemas[cls].fields
        checks.choice(
            "field",
            field,
            [each for each in fields if fields[each] not in (*STATISTICS, *AWAITABLES, Stream)],
        )
        checks.choice("how", how, ("mean", "sum", "min", "max"))
        checks.whole_number("The number of metrics", len(self._metrics) + 1, 1, _MOST_METRICS)
        self._metrics.append(Metric(str(name), list(self._schemas).index(cls), field, how))

    @property
    def _revision(self) -> tuple[int, ...]:
        """It changes whenever the model does, since parts are only ever added."""
        return len(self._groups), len(self._links), len(self._metrics), self._expected_events

    def _repr_html_(self) -> str:
        rows = [["lookahead", f"{self._lookahead:g}"], ["compiled", "yes" if self._jit else "no"]]
        about = views.describe(tuple(self._schemas.values()), self._groups, self._params)
        return views.table(f"Model of {self.lps:,} LPs", [*about, *rows])

    def __repr__(self) -> str:
        classes = ", ".join(schema.name for schema in self._schemas.values())
        return f"<Model of {self.lps:,} LPs ({classes}), lookahead {self._lookahead:g}>"
