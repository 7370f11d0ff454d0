"""PHOLD in two simulators written in C, from binaries that the user has built.

ROSS's binary is its own PHOLD, unchanged. ROOT-Sim's PHOLD has fixed parameters, so its binary is
an adapted one. It takes `LPS EVENTS REMOTE LOOKAHEAD UNTIL THREADS GVT_MICROSECONDS CHECKPOINT`,
where 0 threads is the serial engine and checkpoint interval 0 is automatic. It prints the lines
`events N` (committed before UNTIL) and `seconds S` (without set-up).
"""

import contextlib
import math
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import psutil

from .common import REMOTE, Case

_POLL_SECONDS = 0.1


class PeerError(RuntimeError):
    """A peer failed, passed a limit, or ran another model."""


class Mode(NamedTuple):
    cores: int
    arguments: list[str]
    launcher: tuple[str, ...] = ()


class Peer(NamedTuple):
    modes: Callable[[Case], dict[str, Mode]]
    events: str  # Patterns that find the two figures in its output.
    seconds: str
    variable: str  # Of the environment, with the path of its binary.


class Run(NamedTuple):
    events: int
    steady_seconds: float
    total_seconds: float


def _root_sim_modes(case: Case) -> dict[str, Mode]:
    def mode(threads: int, gvt_microseconds: int) -> Mode:
        model = (case.lps, case.events, REMOTE, case.lookahead, case.until)
        return Mode(max(threads, 1), [*map(str, (*model, threads, gvt_microseconds, 0))])

    parallel = {f"GVT {period} ms": mode(2, 1000 * period) for period in (1, 10)}
    return {"serial": mode(0, 100_000), **parallel}


def _mpirun(ranks: int) -> tuple[str, ...]:
    """Open MPI's launcher, kept to shared memory and loopback."""
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    local = {"pml": "ob1", "btl": "self,vader", "oob_tcp_if_include": "lo"}
    settings = [word for name, value in local.items() for word in ("--mca", name, value)]
    binding = "core" if ranks > 1 else "none"
    return ("mpirun", *as_root, *settings, "--bind-to", binding, "-np", str(ranks))


def _ross_modes(case: Case) -> dict[str, Mode]:
    def mode(ranks: int, synch: int, **tuning: int) -> Mode:
        options = {
            "synch": synch,
            "nlp": case.lps // ranks,
            "start_events": case.events,
            "remote": REMOTE,
            "lookahead": case.lookahead,
            "mean": 1.0,  # Of the whole delay: ROSS takes the lookahead off it.
            "stagger": 0,
            "end": case.until,
            "mult": 1.4,  # These three size the pool of events.
            "memory": 100,
            "extramem": 65_536,
            **tuning,
        }
        arguments = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        return Mode(ranks, arguments, _mpirun(ranks))

    modes = {"sequential": mode(1, 1)}
    if case.lookahead > 0:
        modes["conservative"] = mode(2, 2, batch=16, gvt_interval=512)
    for batch, interval in (8, 128), (16, max(512, case.lps * case.events // 512)):
        label = f"GVT {batch * interval} events"
        modes[label] = mode(2, 3, batch=batch, gvt_interval=interval, nkp=16)
    return modes


PEERS: dict[str, Peer] = {
    "ROOT-Sim": Peer(
        _root_sim_modes, r"(?m)^events (\d+)", r"(?m)^seconds ([\d.]+)", "ROOT_SIM_PHOLD"
    ),
    "ROSS": Peer(
        _ross_modes, r"Net Events Processed\s+(\d+)", r"Running Time = ([\d.]+)", "ROSS_PHOLD"
    ),
}


def _session(leader: int) -> list[psutil.Process]:
    """Its live processes. A process group would miss the ranks, which mpirun gives their own."""
    members = []
    for pid in psutil.pids():
        with contextlib.suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                members.append(psutil.Process(pid))
    return members


def _resident_bytes(leader: int) -> int:
    total = 0
    for member in _session(leader):
        with contextlib.suppress(psutil.Error):
            total += member.memory_info().rss
    return total


def _watch(process: subprocess.Popen[str], timeout: float, memory_bytes: int) -> str:
    deadline = time.monotonic() + timeout
    while time.monotonic() < deadline:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=_POLL_SECONDS)[0]
        if _resident_bytes(process.pid) > memory_bytes:
            raise PeerError(f"needs more than {memory_bytes / 1e9:g} GB")
    raise PeerError(f"takes more than {timeout:g} s")


def _execute(command: list[str], timeout: float, memory_bytes: int) -> tuple[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        # MPI's files go there too, since a killed run leaves them behind.
        files = {"TMPDIR": folder, "OMPI_MCA_btl_vader_backing_directory": folder}
        began = time.perf_counter()
        try:
            process = subprocess.Popen(
                command,
                cwd=folder,
                env=os.environ | files,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                start_new_session=True,
            )
        except OSError as error:
            raise PeerError(f"cannot start: {error}") from error
        with process:
            try:
                output = _watch(process, timeout, memory_bytes)
                seconds = time.perf_counter() - began
            finally:
                while members := _session(process.pid):
                    for member in members:
                        with contextlib.suppress(psutil.NoSuchProcess):
                            member.kill()
                    time.sleep(_POLL_SECONDS)
    if process.returncode:
        raise PeerError(f"exited with status {process.returncode}\n{output[-2000:]}")
    return output, seconds


def run(
    name: str,
    binary: str | Path,
    mode: str,
    case: Case,
    timeout: float = 300.0,
    memory_bytes: int = 10**10,
) -> Run:
    """One run in one of `PEERS[name].modes(case)`. The cap is on all its resident memory."""
    peer = PEERS[name]
    _, arguments, launcher = peer.modes(case)[mode]
    command = [*launcher, str(Path(binary).resolve()), *arguments]
    output, total_seconds = _execute(command, timeout, memory_bytes)
    events, seconds = re.search(peer.events, output), re.search(peer.seconds, output)
    if not (events and seconds):
        raise PeerError(f"printed no count of events or no time\n{output[-2000:]}")
    # The mean count of a renewal process, which a short run sets off from `until`.
    expected = case.lps * case.events * (case.until - (1 - (1 - case.lookahead) ** 2) / 2)
    if abs(int(events[1]) - expected) > 0.01 * expected + 5 * math.sqrt(abs(expected)):
        raise PeerError(f"committed {int(events[1]):,} events, not about {expected:,.0f}")
    return Run(int(events[1]), float(seconds[1]), total_seconds)
