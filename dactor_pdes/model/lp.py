"""The base class of logical processes."""

from types import FunctionType
from typing import Any, SupportsIndex

from ..source_files import note_file
from .context import Context
from .processes.agenda import running, running_part


class LP:
    """The base of your logical processes: parts of a model that share nothing but events.

    Annotated fields are an LP's state, and `Model.add` gives their first values. A method named
    `on_...` handles the event type that its last parameter is annotated with. Other methods are
    helpers, or processes if they yield. There is no `__init__`.

    Example:
        class Ping(NamedTuple):
            hops: int

        class Node(pdes.LP):
            seen: int = 0

            def start(self, ctx):
                ctx.schedule(1.0, Ping(0))

            def on_ping(self, ctx, ping: Ping):
                self.seen += 1
                ctx.send(ctx.randrange(ctx.lps), 1.0, Ping(ping.hops + 1))
    """

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # The file may be edited before the model is run.
        for filename in {
            each.__code__.co_filename for each in vars(cls).values() if type(each) is FunctionType
        }:
            note_file(filename)

    def start(self, ctx: Context) -> None:
        """Runs once, at time 0, before any event."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # Its processes and objects refer to it, and are pickled as part of its state.
        if running.pickled is self or (running.agenda and running.agenda.lp is self):
            return running_part, ("lp",)
        return super().__reduce_ex__(protocol)
