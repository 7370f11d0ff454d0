"""The disk cache never serves machine code that is older than its source, and can be shared."""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from support import ROOT

from dactor_pdes.kernels.native import disk_cache, jit

# The method lies in one subfolder, and the constant that it uses in another.
SCRIPT = """
from dactor_pdes.kernels.native.jit import dispatcher
from dactor_pdes.kernels.native.memory import Arena
from dactor_pdes.kernels.superstep.connection import Packet
from dactor_pdes.protocols.base import Protocol

arena = Arena(1000)
values = Packet.new(arena.memory, size=1).span(), Protocol.new(arena.memory).safe_after((1.0, 0))
methods = Packet.span, Protocol.safe_after
print(*values, *(int(not dispatcher(each.function, True).overloads) for each in methods))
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


@pytest.fixture
def folders(monkeypatch):
    """A team's folder and a user's own. pytest's temporary folders shut other users out."""
    if os.geteuid():
        pytest.skip("Acting as another user needs root")
    with tempfile.TemporaryDirectory() as root:
        os.chmod(root, 0o777)
        made = [Path(root, "team"), Path(root, "own")]
        monkeypatch.setattr(disk_cache, "_folders", lambda: made)
        monkeypatch.setattr(disk_cache, "cache_folder", disk_cache.cache_folder.__wrapped__)
        monkeypatch.setattr(jit, "_compiled", set())
        yield made


@pytest.mark.parametrize("folder_mode", [0o777, 0o1777, 0o755, 0o700], ids=oct)
@pytest.mark.parametrize("file_mode", [0o644, 0o600], ids=oct)
def test_a_second_user_of_a_folder_compiles_once_what_is_not_there_to_read(
    folders, folder_mode, file_mode
):
    compiled = []

    def compile_anew(name):
        def work():
            compiled.append(name)
            disk_cache.save(name, pickle.dumps(name))

        jit._compiled.clear()
        jit.compile_once(name, work)
        return disk_cache.load(name)

    compile_anew("same-cpu")
    (folders[0] / "other-cpu.lock").touch()
    for path in folders[0].iterdir():
        path.chmod(file_mode)
    folders[0].chmod(folder_mode)
    os.seteuid(65534)
    try:
        names = ["same-cpu", "other-cpu"] * 2
        assert list(map(compile_anew, names)) == names
        disk_cache.note_use("same-cpu")
        disk_cache.trim("*", 0)
    finally:
        os.seteuid(0)
    is_readable = file_mode == 0o644 and folder_mode != 0o700
    assert compiled == ["same-cpu"] * (2 - is_readable) + ["other-cpu"]
