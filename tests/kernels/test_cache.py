"""The disk cache never serves machine code that is older than its source."""

import os
import shutil
import subprocess
import sys

from support import ROOT

# The method lies in one subfolder, and the constant that it uses in another.
SCRIPT = """
from dactor_pdes.kernels.native.jit import dispatcher
from dactor_pdes.kernels.native.memory import Arena
from dactor_pdes.kernels.superstep.connection import Packet
from dactor_pdes.protocols.base import Protocol

arena = Arena(1000)
values = Packet.new(arena.memory, size=1).span(), Protocol.new(arena.memory).safe_after((1.0, 0))
methods = Packet.span, Protocol.safe_after
print(*values, *(len(dispatcher(each.function, True).stats.cache_hits) for each in methods))
"""


def test_an_edit_in_any_subfolder_recompiles(tmp_path):
    package = tmp_path / "dactor_pdes"
    shutil.copytree(ROOT / "dactor_pdes", package, ignore=shutil.ignore_patterns("__pycache__"))

    def run(file=None, old=None, new=None):
        if file:
            assert old in (package / file).read_text()
            (package / file).write_text((package / file).read_text().replace(old, new))
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert run() == "32 (1.0, 1) 0 0"
    assert run() == "32 (1.0, 1) 1 1"
    assert run("protocols/base.py", "gvt[1] + 1", "gvt[1] + 2") == "32 (1.0, 2) 1 0"
    assert (
        run("kernels/native/structs.py", "\nWORD = 8\n", "\nWORD = 8  # bytes\n")
        == "32 (1.0, 2) 0 0"
    )
