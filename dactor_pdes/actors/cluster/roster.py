"""Which of a cluster's workers a run may use."""

import asyncio
import collections
import contextlib
import math
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import dask
import psutil
from dask.utils import parse_timedelta
from distributed import Client, Worker
from distributed.protocol.pickle import dumps

from ...errors import LostWorkerError, SetUpError, readable_size
from ...kernels.native.jit import require_jit, target_stamp
from ...version import __version__
from ..libm_checksum import Checksums, describe_change, differences, libm_checksums
from . import reservation

_LOADING_SECONDS = 120.0
_POLL_SECONDS = 0.1
_IMPORT_SECONDS = 10.0
_NOTICE_SECONDS = 3.0


class Credentials(NamedTuple):
    """What a worker says of itself."""

    maths: Checksums
    platform: str  # Machine code can pass between equal ones.
    ends_at: float  # its lifetime, by `time.monotonic`


def patience() -> float:
    """The seconds for which to wait for a scheduler, or for workers to join it."""
    return float(parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")))


class Roster:
    """Finds workers that run, answer, have this release, and calculate alike.

    `maths` is the fingerprint of the run so far, if it has begun.
    """

    def __init__(self, client: Client, jit: bool, timeout: float, is_own: bool) -> None:
        if client.asynchronous:
            raise ValueError(
                "The client is asynchronous. Pass a Client made without asynchronous=True."
            )
        self._client, self._jit, self._timeout, self._is_own = client, jit, timeout, is_own
        self.maths: Checksums | None = None
        self.has_mixed_maths = self._has_begun = False
        self.silent: set[str] = set()  # workers that have stopped answering
        self.unreachable: set[str] = set()  # those that other workers could not connect to
        self._vetted: dict[str, Credentials] = {}
        self._unfit: set[str] = set()
        self._warned: set[str] = set()
        self._run, self._reserved = uuid.uuid4().hex, 0

    def reserve(self, workers: int) -> None:
        """Count as work, and ask an adaptive cluster for this many workers. 0 ends that."""
        if workers != self._reserved and not self._is_own and self._client.status == "running":
            self._reserved = workers
            with contextlib.suppress(Exception):  # RemoteServer warns if it lacks this package.
                terms = self._run, self._client.id, workers
                self._client.run_on_scheduler(reservation.reserve, *terms)

    def promised(self, wanted: int) -> int:
        """How many of these workers the client's adaptive cluster will start."""
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        is_adapting = adaptive is not None and adaptive.periodic_callback is not None
        return int(min(wanted, adaptive.maximum)) if adaptive and is_adapting else 0

    def wait_for(self, least: int = 1, hoped: int = 0) -> list[str]:
        """The usable workers, once there are `hoped`, or at last `least`."""
        began, is_told = time.monotonic(), False
        while True:
            found, starting = self.usable(), self._own_starting()
            wanted = max(least, hoped, len(found) + len(starting - self.silent))
            if len(found) >= wanted:
                return found
            # Nothing brings back a worker of a cluster that the run has started.
            seconds = patience() if starting or not self._is_own else 0.0
            waited = time.monotonic() - began
            if waited > seconds and len(found) >= least:
                return found
            if waited > seconds:
                raise SetUpError(self.describe_lack(len(found), least, seconds))
            if waited > _NOTICE_SECONDS and not is_told:
                is_told = True
                print(f"Waiting for workers: {len(found)} of {wanted}...", file=sys.stderr)
            time.sleep(_POLL_SECONDS)

    def usable(self) -> list[str]:
        """Their addresses. Those of one host are together, as neighbouring blocks of LPs are."""
        if self._client.status != "running":
            raise ValueError(f"The Dask client is {self._client.status}.")
        running = running_workers(self._client) - self._unfit
        self.silent -= {each for each in running & self.silent if answers(self._client, each)}
        if newcomers := running - self.silent - self._vetted.keys():
            self._vet(newcomers)
        found = sorted(running & self._vetted.keys() - self.silent)
        return self._calculating_alike([e for e in found if e not in self.unreachable] or found)

    def watch(self, workers: list[str]) -> Callable[[], None]:
        """A check for while these load a model, which may keep them from answering for long."""
        heard = dict.fromkeys(workers, time.monotonic())
        ran, patience = dict(heard), max(self._timeout, _LOADING_SECONDS)

        def check() -> None:
            now, running = time.monotonic(), running_workers(self._client)
            ran.update(dict.fromkeys(running & ran.keys(), now))
            for address in ran.keys() - running:
                if not (fate := describe_paused(self._client).get(address)):
                    if address not in running_workers(self._client):
                        raise LostWorkerError(address, "was lost")
                elif now > ran[address] + self._timeout:
                    raise MemoryError(
                        f"The model cannot be loaded, since the worker at {address} {fate}. Use "
                        "smaller partitions, or more workers."
                    )
            for address in (each for each in workers if now > heard[each] + patience / 4):
                if answers(self._client, address):
                    heard[address] = now
                elif now > heard[address] + patience:
                    raise LostWorkerError(address, f"has not answered for {patience:g} s")

        return check

    def platform_of(self, worker: str) -> str:
        return self._vetted[worker].platform

    def ends_at(self, workers: list[str]) -> float:
        """When the first of these workers will reach the end of its lifetime."""
        return min(self._vetted[each].ends_at for each in workers)

    def name_cause(self, error: LostWorkerError) -> LostWorkerError:
        """Give the error of a lost worker, and blame memory if its nanny killed it for that."""
        with contextlib.suppress(Exception):
            for _, event in self._client.get_events("worker-restart-memory"):
                if event["worker"] == error.address:
                    fate = f"ran out of memory at {readable_size(event['rss'])}, and Dask killed it"
                    return LostWorkerError(error.address, fate)
        return error

    def describe_lack(self, found: int, least: int, seconds: float) -> str:
        """Why a wait for workers has failed."""
        has = f"has {found} of the {least} workers wanted"
        text = f"The cluster {has if least > 1 else 'has no worker that answers'}"
        text += (
            f", and {'no more' if found else 'none'} joined in {seconds:g} s." if seconds else "."
        )
        for address, fate in list(describe_paused(self._client).items())[:3]:
            text += f" The worker at {address} {fate}."
        return text

    def _own_starting(self) -> set[str]:
        """The run's own workers that have registered, but do not yet run or answer."""
        registered = self._client.nthreads() if self._is_own else ()
        return set(registered) - self._vetted.keys() - self._unfit

    def _vet(self, newcomers: set[str]) -> None:
        """Before the run begins, an unfit worker is an error. Later it is left out."""
        outcomes = dict(_examine(self._client, newcomers, self._jit, self._timeout))
        self.silent |= newcomers - outcomes.keys()
        for address, outcome in sorted(outcomes.items()):
            if isinstance(outcome, Credentials):
                self._vetted[address] = outcome
            elif self._has_begun:
                self._unfit.add(address)
                self._warn_once(f"The run leaves out the worker at {address}, which {outcome}")
            else:
                raise SetUpError(f"The worker at {address} {outcome}")
        self._has_begun = bool(self._vetted)

    def _calculating_alike(self, workers: list[str]) -> list[str]:
        if not workers:
            return workers
        prints = {each: self._vetted[each].maths for each in workers}
        has_begun, wanted = self.maths is not None, self.maths or libm_checksums(self._jit)
        if all(differences(wanted, each) for each in prints.values()):
            counts = collections.Counter(tuple(each.items()) for each in prints.values())
            theirs = dict(counts.most_common(1)[0][0])
            self.has_mixed_maths |= has_begun
            other = "the run so far" if has_begun else "this process"
            self._warn_once(describe_change("The workers'", other, differences(wanted, theirs)))
            wanted = theirs
        self.maths = wanted
        for address, each in prints.items():
            if names := differences(wanted, each):
                self._warn_once(
                    f"The maths library of the worker at {address} gives other values for {names}. "
                    "That could change the answer, so the run leaves it out."
                )
        return [each for each in workers if not differences(wanted, prints[each])]

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warnings.warn(message, RuntimeWarning, stacklevel=2)


def running_workers(client: Client) -> set[str]:
    """The workers that take tasks: those that are neither paused nor retiring."""
    return set(client.sync(client.scheduler.ncores_running))


def describe_paused(client: Client) -> dict[str, str]:
    """Why each paused worker is."""
    return {
        address: (
            f"is paused for lack of memory: it uses {readable_size(each['metrics']['memory'])} "
            f"of its {readable_size(each['memory_limit'] or 0)}"
        )
        for address, each in client.scheduler_info(n_workers=-1)["workers"].items()
        if each["status"] == "paused"
    }


def answers(client: Client, worker: str) -> bool:
    """Whether a worker answers a ping at once."""
    return bool(_ask(client, {"op": "ping"}, [worker], 0.3))


def await_task(
    client: Client,
    future: Any,
    address: str,
    seconds: float,
    check: Callable[[], None] = lambda: None,
) -> None:
    """Wait for a task that is tied to a worker, unless that one pauses, leaves or falls silent."""
    began = looked = time.monotonic()
    is_told = False
    while not future.done():
        time.sleep(0.003)
        if (now := time.monotonic()) < looked + _POLL_SECONDS:
            continue
        looked = now
        check()
        if address not in running_workers(client) and not future.done():
            raise LostWorkerError(address, describe_paused(client).get(address, "has left"))
        if now > began + seconds and not answers(client, address):
            raise LostWorkerError(address, f"has not answered for {seconds:g} s")
        if now > began + _NOTICE_SECONDS and not is_told:
            is_told = True
            print(f"Waiting for the worker at {address}, which is busy...", file=sys.stderr)
    if future.status not in ("finished", "error"):
        raise LostWorkerError(address, "has left")


def _ask(client: Client, message: Any, workers: Iterable[str], seconds: float) -> dict[str, Any]:
    """The answers that come in time. They pass through the scheduler, and need no free thread."""
    replies: dict[str, Any] = {}

    async def ask(worker: str) -> None:
        with contextlib.suppress(Exception):
            asking = client.scheduler.broadcast(msg=message, workers=[worker], on_error="ignore")
            replies.update(await asyncio.wait_for(asking, seconds))

    async def ask_all() -> None:
        await asyncio.gather(*map(ask, workers))

    client.sync(ask_all)
    return replies


def _examine(
    client: Client, workers: set[str], jit: bool, timeout: float
) -> Iterator[tuple[str, Credentials | str]]:
    """For each worker that answers: its credentials, or what is wrong with it."""

    # It travels by value, and so needs no package.
    def question(version: str, dask_worker: Any) -> Any:
        try:
            import dactor_pdes
        except ModuleNotFoundError:
            return f"lacks dactor-pdes. Install version {version} there."
        if dactor_pdes.__version__ != version:
            return f"has dactor-pdes {dactor_pdes.__version__}. Install version {version} there."

        return describe_worker(dask_worker, jit)

    # No code is sent before it is known that the worker's Python can read it.
    ours, alike = "{}.{}".format(*sys.version_info), []
    for address, versions in _ask(client, {"op": "versions"}, workers, timeout).items():
        if (theirs := "{}.{}".format(*versions["host"]["python"].split("."))) == ours:
            alike.append(address)
        else:
            yield address, f"runs Python {theirs}, and this process {ours}. They must be the same."
    call = {"function": question, "args": (__version__,), "kwargs": {}}
    message = {"op": "run", "wait": True} | {key: dumps(each) for key, each in call.items()}
    for address, reply in _ask(client, message, alike, timeout + _IMPORT_SECONDS).items():
        if reply["status"] != "OK":
            yield address, f"cannot take part: {reply['exception_text']}"
        elif isinstance(reply["result"], str):
            yield address, reply["result"]
        else:
            maths, platform, seconds_left = reply["result"]
            yield address, Credentials(maths, platform, time.monotonic() + seconds_left)


def describe_worker(worker: Worker, jit: bool) -> tuple[Checksums, str, float]:
    """On a worker: its fingerprint, its platform, and the seconds of its lifetime that are left."""
    require_jit()
    age = time.time() - psutil.Process().create_time()
    return libm_checksums(jit), target_stamp(), (worker.lifetime or math.inf) - age
