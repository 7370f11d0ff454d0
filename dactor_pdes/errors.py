"""The exceptions that users see, and the wording that they share."""

import difflib
import os
from collections.abc import Iterable
from pathlib import Path


class ModelError(Exception):
    """A model is ill-formed, or one of its handlers failed."""


class LookaheadError(ModelError):
    """An LP sent to another with a delay below the lookahead."""


class CompileError(ModelError):
    """A model uses Python that cannot be compiled. `Model(jit=False)` runs it as it is."""


class FrameLayoutError(ModelError):
    """Saved processes keep their variables in another way than this compiler does."""


class ClusterError(RuntimeError):
    """A run failed through no fault of the model: a worker was lost, for example."""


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
