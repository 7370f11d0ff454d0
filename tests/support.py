"""Helpers for tests that start processes or read the shared data."""

import contextlib
import linecache
import os
import shutil
import subprocess
import sys
import textwrap
import time
import types
from pathlib import Path

import numpy as np
import psutil
import pytest

import dactor_pdes as pdes
from dactor_pdes.protocols import PROTOCOLS
from dactor_pdes.protocols.border_zone.protocols import BorderZoneProtocol
from dactor_pdes.protocols.conservative.link_clocks import LinkProtocol
from dactor_pdes.protocols.optimistic.base import Optimistic
from dactor_workloads import phold

ROOT = Path(__file__).parent.parent
EXACT = [name for name, protocol in PROTOCOLS.items() if protocol.is_exact]
CONSERVATIVE = [name for name, protocol in PROTOCOLS.items() if protocol.is_conservative]
OPTIMISTIC = [name for name, protocol in PROTOCOLS.items() if issubclass(protocol, Optimistic)]
ZONED = [name for name, protocol in PROTOCOLS.items() if issubclass(protocol, BorderZoneProtocol)]
COMMAND = [sys.executable, "-m", "dactor_pdes"]
PATIENCE = 120  # seconds, for what must happen in the end, however busy the machine is


def suited(model, protocol):
    """For the protocols that need links, a model that has none gets them all."""
    if (
        protocol in ZONED or issubclass(PROTOCOLS.get(protocol, object), LinkProtocol)
    ) and not model._links:
        model.connect(*np.indices((model.lps, model.lps)), model.lookahead)
    return model


def pairwise(protocols, names, cases):
    """Parametrize a test by `protocol`, `where` and these names, so that every two values meet.

    Each protocol runs every case inline. On Dask, where a run costs far more, they take turns.
    """
    inline = [(protocol, *case, "inline") for protocol in protocols for case in cases]
    on_dask = [
        (protocols[turn % len(protocols)], *cases[turn % len(cases)], "dask")
        for turn in range(max(len(protocols), len(cases)))
    ]
    return pytest.mark.parametrize(
        ("protocol", *names, "where"), inline + on_dask, indirect=["where"]
    )


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return str(path)


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )


def write(path, source):
    path.write_text(textwrap.dedent(source))
    return path


def module_from(source, name, /, **members):
    """A module whose source Python can find, as that of a notebook's cell."""
    module, filename, source = types.ModuleType(name), f"{name}.py", textwrap.dedent(source)
    linecache.cache[filename] = len(source), None, source.splitlines(True), filename
    vars(module).update(members)
    exec(compile(source, filename, "exec"), vars(module))
    return module


def eventually(condition, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "It never came to be."
        time.sleep(0.02)
    return outcome


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def shared_memory_files():
    return set(Path("/dev/shm").glob("dactor-pdes-*"))


def require(program):
    """Its path. CI installs it, so there it must not be missing."""
    if not (path := shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin:/sbin")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
    return path


def phold_digest(until):
    return pdes.run(phold.build(), until, protocol="sequential").digest


@contextlib.contextmanager
def running(*arguments, **options):
    """A process, which is killed at the end."""
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL, **options) as process:
        try:
            yield process
        finally:
            process.kill()
