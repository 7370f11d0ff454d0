"""The base class of logical processes."""

from .context import Context


class LP:
    """A logical process: private state that only its own handlers change.

    Annotated fields are the state. A method named `on_...` handles the event type that its last
    parameter is annotated with. Other methods are helpers.
    """

    def start(self, ctx: Context) -> None:
        """Runs once, at time 0, before any event."""
