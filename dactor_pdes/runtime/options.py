"""The options of a run, checked."""

import math
import os
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .. import checks
from ..actors.cluster.hosts import read_hosts
from ..kernels.event_lists import DEFAULT_EVENT_LIST, EVENT_LISTS
from ..partition.partitioners import PARTITIONS
from ..paths import Location, local_path, locate
from ..protocols import PROTOCOLS

BACKENDS = ("dask", "inline")
EXCHANGES = ("auto", "sockets", "comms")
PLACEMENTS = ("auto", "blocks", *PARTITIONS)
MAX_PROCESSORS = 1024
CHECKPOINT_SECONDS = 300.0
_LEAST_MEMORY = 1 << 20
_RELAXATION = ("relaxation", "slow_share", "max_extra_delay")


@dataclass
class Options:
    """The arguments of `Simulation`, which documents them."""

    protocol: str
    processors: int | None
    seed: int
    client: Any
    backend: str
    batch: int | str
    exchange: str
    memory_limit: Any
    progress: bool | None
    event_list: str
    event_limit: int | None
    lag: float | None
    check: bool
    relaxation: float | None
    slow_share: float | None
    max_extra_delay: float | None
    name: str | None
    pace: float | None
    records: Any
    trace: bool
    commands: Any
    checkpoint: Any
    checkpoint_every: float
    resume: Any
    resume_inexact: bool
    on_failure: str
    retries: int
    worker_timeout: float
    placement: Any
    loads: Any
    profile: bool
    rebalance: bool
    hosts: Any
    remote_python: str | None
    ssh_config: str | None
    workers: int | None
    visits: bool
    sample_every: float | None
    states: Any

    def __post_init__(self) -> None:
        checks.choice("protocol", self.protocol, ["auto", *PROTOCOLS])
        checks.choice("backend", self.backend, BACKENDS)
        checks.choice("exchange", self.exchange, EXCHANGES)
        checks.choice("event_list", self.event_list, ["auto", *EVENT_LISTS])
        if self.event_list == "auto":
            self.event_list = DEFAULT_EVENT_LIST
        if self.event_limit is not None:
            self.event_limit = checks.whole_number("event_limit", self.event_limit, 1, 2**62)
            self._require_protocol("event_limit", "auto", "time-warp")
        if self.lag is not None:
            self.lag = checks.positive("lag", self.lag)
            self._require_protocol("lag", "bounded-lag")
        self._check_relaxation()
        self._check_keeping()
        self._check_placement()
        if self.sample_every not in (None, math.inf):
            self.sample_every = checks.positive("sample_every", self.sample_every)
        if self.pace is not None:
            self.pace = checks.positive("pace", self.pace)
        if not (self.name is None or isinstance(self.name, str)):
            raise TypeError(f"name must be text, not {self.name!r}.")
        if isinstance(self.records, str | os.PathLike):
            self.records = locate("records", self.records)
        elif not (callable(self.records) or isinstance(self.records, Location | None)):
            raise TypeError(f"records must be a function or a folder, not {self.records!r}.")
        self.seed = checks.whole_number("seed", self.seed, 0, 2**64 - 1)
        if self.processors is not None:
            self.processors = checks.whole_number("processors", self.processors, 1, MAX_PROCESSORS)
        if self.workers is not None:
            self.workers = checks.whole_number("workers", self.workers, 1, MAX_PROCESSORS)
            if self.hosts is not None or self.backend == "inline":
                raise ValueError("workers goes with neither hosts, which lists them, nor inline.")
        if isinstance(self.batch, str) and self.batch != "auto":
            raise ValueError(f"batch must be 'auto' or a number of supersteps, not {self.batch!r}.")
        if self.batch != "auto":
            self.batch = checks.whole_number("batch", self.batch, 1)
        if self.memory_limit is not None:
            self.memory_limit = _bytes(self.memory_limit)
        if self.client is not None:
            checks.client(self.client)
            if self.backend == "inline":
                raise ValueError("The inline back end runs in this process, and takes no client.")

    def _check_keeping(self) -> None:
        for name in ("checkpoint", "resume", "states"):
            if getattr(self, name) is not None:
                setattr(self, name, locate(name, getattr(self, name)))
        if self.ssh_config is not None:
            self.ssh_config = str(local_path("ssh_config", self.ssh_config))
        self.checkpoint_every = checks.positive("checkpoint_every", self.checkpoint_every)
        if self.checkpoint is None and self.checkpoint_every != CHECKPOINT_SECONDS:
            raise ValueError("checkpoint_every needs checkpoint, the folder to write them in.")
        self.worker_timeout = checks.positive("worker_timeout", self.worker_timeout)
        self.retries = checks.whole_number("retries", self.retries, 0)
        checks.choice("on_failure", self.on_failure, ("recover", "drop", "raise"))
        if self.resume_inexact and not self.resume:
            raise ValueError("resume_inexact needs resume, the checkpoint to go on from.")
        if self.resume and self.commands is not None:
            raise ValueError("A checkpoint has its own commands, so resume takes no others.")
        if self.hosts is not None:
            self.hosts = read_hosts(self.hosts)
            if self.client is not None or self.backend == "inline":
                raise ValueError("hosts starts a cluster, and so goes with no client, nor inline.")

    def _check_placement(self) -> None:
        if isinstance(self.placement, str):
            checks.choice("placement", self.placement, PLACEMENTS)
        else:
            self.placement = owners = np.array(self.placement)
            is_valid = owners.ndim == 1 and owners.dtype.kind in "iu" and len(owners)
            if not is_valid or not 0 <= owners.min() <= owners.max() < MAX_PROCESSORS:
                raise ValueError("placement must be a name, or each LP's processor, from 0.")
            self.placement = owners.astype(np.int64)
            self.processors = self.processors or int(owners.max()) + 1
        if self.profile and self.rebalance:
            raise ValueError("Each move of rebalance would clear the profile. Choose one of them.")
        if self.loads is not None and not {"sender", "lp", "events"} <= set(
            getattr(self.loads, "columns", ())
        ):
            raise TypeError("loads must be what Result.profile() gives.")

    def _check_relaxation(self) -> None:
        given = [name for name in _RELAXATION if getattr(self, name) is not None]
        for name in given:
            self._require_protocol(name, "smr")
            value = checks.duration(name, getattr(self, name))
            if name != "relaxation" and not 0 < value < (1 if name == "slow_share" else math.inf):
                bounds = "between 0 and 1" if name == "slow_share" else "finite and above 0"
                raise ValueError(f"{name} must be {bounds}, not {value:g}.")
            setattr(self, name, value)
        if given[1:] and given[0] == "relaxation":
            raise ValueError(
                f"relaxation fixes the width of a round, so {given[1]} cannot tune it."
            )

    def _require_protocol(self, option: str, *allowed: str) -> None:
        if self.protocol not in allowed:
            raise ValueError(f"{option} is for {allowed[-1]!r}, not for {self.protocol!r}.")

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @property
    def stream_name(self) -> str | None:
        """Where records are streamed to, in words."""
        return "a function" if callable(self.records) else self.records and str(self.records)

    @property
    def is_free(self) -> bool:
        """Whether `auto` may move the run: no option ties it to its first processors."""
        is_placed = not isinstance(self.placement, str) or self.placement != "auto"
        is_tied = self.event_limit or self.profile or self.rebalance or self.on_failure == "drop"
        return (self.protocol, self.batch) == ("auto", "auto") and not (is_placed or is_tied)

    @property
    def begins_at_once(self) -> bool:
        """Whether it begins in the caller's process, since no option speaks of a cluster."""
        given = self.processors, self.client, self.hosts, self.workers, self.name, self.pace
        is_default = (self.backend, self.exchange, self.memory_limit) == ("dask", "auto", None)
        return is_default and self.is_free and all(each is None for each in given)

    @property
    def takes_snapshots(self) -> bool:
        return bool(self.checkpoint or self.resume or self.rebalance)

    @property
    def supersteps_per_batch(self) -> float:
        return math.inf if self.batch == "auto" else int(self.batch)


def _bytes(size: Any) -> int:
    from dask.utils import parse_bytes

    try:
        parsed = parse_bytes(size)
    except (ValueError, TypeError, AttributeError, OverflowError):
        raise ValueError(
            f"memory_limit must be bytes, or text such as '2GB', not {size!r}."
        ) from None
    return checks.whole_number("memory_limit, in bytes,", parsed, _LEAST_MEMORY, 2**62)
