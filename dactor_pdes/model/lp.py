"""The base class of logical processes."""

from types import FunctionType
from typing import Any, SupportsIndex

from ..source_files import note_file
from .context import Context
from .processes.agenda import running, running_part


class LP:
    """A logical process: private state that only its own handlers change.

    Annotated fields are the state. A method named `on_...` handles the event type that its last
    parameter is annotated with. Other methods are helpers.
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
