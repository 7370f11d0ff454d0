"""A journal in another encoding becomes UTF-8, and is whole at every moment on the way."""

import errno
import os
import sys

import pytest

from dactor_pdes.experiments import journal
from dactor_pdes.experiments.journal import JOURNAL, SweepJournal

TEXT = (
    '{"format": "dactor-pdes-sweep", "version": 1}\n'
    '{"parameters": {}, "replication": 0, "seed": 1, "digest": "a", "seconds": 2, "metrics": {}}\n'
)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows replaces no open file")


@pytest.fixture(params=["utf-8-sig", "utf-16"])
def path(request, tmp_path):
    (tmp_path / JOURNAL).write_bytes(TEXT.encode(request.param))
    return tmp_path / JOURNAL


def opened(path):
    return SweepJournal(path.parent, {}, [])


def test_the_new_journal_is_locked_and_has_the_old_mode(path):
    path.chmod(0o640)
    mode, first = path.stat().st_mode, opened(path)
    with pytest.raises(ValueError, match="Another sweep is writing"):
        opened(path)
    first.close()
    assert (len(first.finished), path.read_bytes()) == (1, TEXT.encode())
    assert (os.listdir(path.parent), path.stat().st_mode) == ([JOURNAL], mode)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("fault", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "Full"), ValueError)],
)
def test_a_failure_on_the_way_leaves_the_old_one(path, step, fault, raised, monkeypatch):
    def fail(*arguments):
        raise fault

    before = path.read_bytes()
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(raised):
        opened(path)
    assert (os.listdir(path.parent), path.read_bytes()) == ([JOURNAL], before)


@posix_only
def test_a_sweep_that_has_opened_the_old_file_is_refused(path, monkeypatch):
    others = []

    def lock_late(file, may_wait):
        monkeypatch.undo()
        others.append(opened(path))
        return journal.lock_file(file, may_wait)

    monkeypatch.setattr(journal, "lock_file", lock_late)
    with pytest.raises(ValueError, match="Another sweep is writing"):
        opened(path)
    others[0].close()


@posix_only
def test_a_link_still_leads_to_it(path):
    (link := path.parent / "other" / JOURNAL).parent.mkdir()
    link.symlink_to(path)
    opened(link).close()
    assert (link.is_symlink(), path.read_bytes()) == (True, TEXT.encode())
