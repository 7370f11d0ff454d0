"""Reaching a simulation that another process runs."""

import contextlib
import pickle
import sys
import threading
from collections.abc import Iterable
from typing import Any, Self

from ..dashboard import EXTENSION
from ..errors import ClosedError, unknown
from ..state.payloads import dumps
from .commands import by_name
from .external import ExternalModule
from .streams import Reading, Subscription

_NOTICE_SECONDS = 3.0


def connect(address: str) -> Any:
    """A client of the scheduler at this address, which has Dask's connect timeout to come up."""
    from distributed import Client

    _check_encryption(address)
    notice = threading.Timer(
        _NOTICE_SECONDS, print, [f"Waiting for the scheduler at {address}..."], {"file": sys.stderr}
    )
    notice.start()
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"No Dask scheduler answers at {address}: {error}") from None
    finally:
        notice.cancel()


def _check_encryption(address: str) -> None:
    """Dask finds these faults too, but then leaves half a client, which holds up the exit."""
    import dask
    from distributed import Security

    scheme = address.rpartition("://")[0] or dask.config.get("distributed.comm.default-scheme")
    security: Any = Security()
    if security.require_encryption and scheme in ("tcp", "ws"):
        raise ValueError(
            f"Dask's configuration has require-encryption, and {address} is not a tls:// address."
        )
    if scheme in ("tls", "wss") and not (security.tls_ca_file and security.tls_client_cert):
        raise ValueError(
            f"{address} needs certificates. Set distributed.comm.tls in Dask's configuration."
        )


class Attached:
    """The members of `Simulation` that steer a run. Closing it leaves the run going."""

    def __init__(self, scheduler: Any, name: str | None) -> None:
        self._owns_client = isinstance(scheduler, str)
        self._client = connect(scheduler) if self._owns_client else scheduler
        self._streams: list[Subscription[Any]] = []
        try:
            self._run = _choose(self._client, name)
        except BaseException:
            self.close()
            raise

    @property
    def now(self) -> float:
        return float(self._ask("now"))

    @property
    def status(self) -> str:
        try:
            return str(self._ask("status"))
        except ClosedError:
            return "closed"

    @property
    def pace(self) -> float | None:
        pace: float | None = self._ask("pace")
        return pace

    @pace.setter
    def pace(self, pace: float | None) -> None:
        self._ask("set_pace", pace)

    def metrics(self) -> dict[str, float]:
        return dict(self._ask("metrics"))

    def query(self, lp: int) -> Reading:
        return Reading(*self._ask("query", lp))

    def command(self, lp: Any, event: tuple[Any, ...], at: float | None = None) -> float:
        return float(self._ask("command", lp, by_name(event), at))

    def pause(self) -> None:
        self._ask("pause")

    def resume(self) -> None:
        self._ask("resume")

    def step(self, duration: float | None = None) -> None:
        self._ask("step", duration)

    def monitor(self, lps: int | Iterable[int]) -> Subscription[Reading]:
        number = self._ask("monitor", list(lps) if isinstance(lps, Iterable) else lps)
        self._streams.append(stream := Subscription[Reading](*self._ends_of(number)))
        return stream

    def external(self, lp: int, record: type | str, lookahead: float) -> ExternalModule:
        name = record if isinstance(record, str) else record.__name__
        number = self._ask("external", lp, name, lookahead)

        def answer(request: int, event: Any) -> None:
            self._ask("answer", number, request, None if event is None else by_name(event))

        self._streams.append(module := ExternalModule(*self._ends_of(number), answer))
        return module

    def close(self) -> None:
        while self._streams:
            self._streams.pop().close()
        if self._owns_client:
            self._client.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _ends_of(self, number: int) -> tuple[Any, Any]:
        def take(seconds: float) -> Any:
            with contextlib.suppress(ClosedError):
                return self._ask("take", number, seconds)
            return None

        def close() -> None:
            with contextlib.suppress(ClosedError):
                self._ask("close", number)

        return take, close

    def _ask(self, action: str, *arguments: Any) -> Any:
        client, request, reply = self._client, dumps((action, arguments)), None
        if client.status == "running":
            with contextlib.suppress(OSError):  # A local cluster ends with its simulation.
                ask = client.scheduler.pdes_ask
                reply = client.sync(ask, run=self._run, guest=client.id, request=request)
        if reply is None:
            raise ClosedError("The simulation has ended, or its scheduler is gone.")
        answer = pickle.loads(reply)
        if isinstance(answer, Exception):
            raise answer
        return answer


def attach(scheduler: Any, name: str | None = None) -> Attached:
    """Reach a simulation by its scheduler's address, or by a Dask client of that scheduler.

    If several run there, `name` is the one's name or the id that the dashboard shows.
    """
    return Attached(scheduler, name)


def _choose(client: Any, name: str | None) -> str:
    extension = EXTENSION  # The function below travels by value, so the scheduler needs no import.

    def list_runs(dask_scheduler: Any) -> dict[str, str]:
        hub = dask_scheduler.extensions.get(extension)
        return hub.names() if hub else {}

    runs: dict[str, str] = client.run_on_scheduler(list_runs)
    if not runs:
        raise ValueError(f"No simulation runs on the scheduler at {client.scheduler.address}.")
    found = [run for run, its_name in runs.items() if name in (None, run, its_name)]
    if not found:
        raise ValueError(unknown("simulation", name, [*runs.values(), *runs]))
    if len(found) > 1:
        listing = ", ".join(f"{run} ({runs[run]})" for run in found)
        raise ValueError(f"Several simulations run there. Name one by its id: {listing}.")
    return found[0]
