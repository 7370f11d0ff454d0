"""The exceptions that users see, and the wording that they share."""

import difflib
import os
from collections.abc import Iterable
from pathlib import Path


class ModelError(Exception):
    """A model is ill-formed, or one of its handlers failed.

    The message names the LP, the time, the handler and the cause. That may be an exception, a
    negative or NaN delay, an unknown target, an event with no handler, a send off the links, or
    the cancelling of another LP's timer.

    Example:
        try:
            pdes.run(model, 100.0, check=True)
        except pdes.ModelError as error:
            print(error)
    """


class LookaheadError(ModelError):
    """A ModelError for a send that comes sooner than the lookahead, a link or a promise allows.

    Example:
        ctx.send(other, 0.5, Parcel())  # raises it in a Model(lookahead=1.0)
    """


class CompileError(ModelError):
    """A ModelError that lists the lines which cannot be compiled, each with a way out.

    `Model(jit=False)` runs such a model as it is.

    Example:
        self.count += 0.5  # raises it if the field is declared as `count: int`
    """


class FrameLayoutError(ModelError):
    """Saved processes keep their variables in another way than this compiler does."""


class ClusterError(RuntimeError):
    """A cluster cannot be used, or has failed in a way that the run cannot recover from.

    Example:
        try:
            pdes.run(model, 100.0, client=client, checkpoint="saves")
        except pdes.ClusterError:
            pdes.run(model, 100.0, resume="saves")
    """


class ClosedError(RuntimeError):
    """The simulation has ended, and so can do nothing more."""

    def __init__(self, message: str = "The simulation is closed.") -> None:
        super().__init__(message)


class SetUpError(ClusterError):
    """A failure of the cluster that another try would not cure."""


class LostWorkerError(ClusterError):
    """A worker has died, or does not answer."""

    def __init__(self, address: str, fate: str) -> None:
        super().__init__(address, fate)
        self.address = address

    def __str__(self) -> str:
        return "The worker at {} {}.".format(*self.args)


class UnreachableWorkerError(LostWorkerError):
    """A worker answers the scheduler, but has no way to another worker."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """A message about a name that is not among the known ones, with a suggestion."""
    choices = list(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1, cutoff=0.5)
    suggestion = f" Did you mean {close[0]!r}?" if close else ""
    listing = f"Choose from: {', '.join(choices)}." if choices else "There are none."
    return f"Unknown {what} {name!r}.{suggestion} {listing}"


def readable_size(size: float) -> str:
    """A number of bytes in MB or GB."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


_ENGINE_FOLDER = f"{Path(__file__).parent}{os.sep}"


def is_engine_file(filename: str) -> bool:
    """Whether a line there is the engine's, and so not one to show the user."""
    return filename.startswith(_ENGINE_FOLDER)
