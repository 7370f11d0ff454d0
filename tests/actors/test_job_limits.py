"""A batch job's memory limit bounds a run, wherever the system keeps it."""

import math
import resource

import pytest

from dactor_pdes.actors import capacity, job_limits

MB = 1 << 20
VERSION_1 = {
    "memory/memory.limit_in_bytes": 2**63 - 4096,
    "memory/slurm/job/memory.limit_in_bytes": 900 * MB,
    "memory/slurm/job/memory.stat": f"rss 0\ntotal_cache {500 * MB}\ntotal_rss {300 * MB}",
    "memory/slurm/job/step/memory.limit_in_bytes": 2**63 - 4096,
    "memory/slurm/other/memory.limit_in_bytes": MB,
}
VERSION_2 = {
    "slurm/job/memory.max": 900 * MB,
    "slurm/job/memory.stat": f"anon {280 * MB}\nfile {500 * MB}\nshmem {20 * MB}",
    "slurm/job/step/memory.max": "max",
}


@pytest.fixture
def enter(tmp_path, monkeypatch):
    """Puts this process, of 100 MB, into made-up cgroups."""

    def enter(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(job_limits, "_ROOT", tmp_path)
    monkeypatch.setattr(job_limits, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(job_limits, "_limited_cgroups", job_limits._limited_cgroups.__wrapped__)
    monkeypatch.setattr(capacity, "process_bytes", lambda: 100 * MB)
    return enter


@pytest.mark.parametrize(
    ("membership", "files", "left"),
    [
        ("5:cpu,cpuacct:/\n4:memory:/slurm/job/step\n0::/", VERSION_1, 600),
        ("0::/slurm/job/step", VERSION_2, 600),
        ("0::/slurm/job/step", VERSION_2 | {"slurm/job/step/memory.high": 500 * MB}, 400),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": 900 * MB}, 800),
        ("0::/", {"memory.max": 50 * MB}, 0),
    ],
)
def test_the_tightest_cgroup_counts_with_what_the_job_holds(membership, files, left, enter):
    enter(membership, files)
    assert capacity.free_memory() == left * MB


@pytest.mark.parametrize("name", ["RLIMIT_RSS", "RLIMIT_DATA"])
def test_a_limit_of_the_process_counts(name, enter, monkeypatch):
    enter("0::/", {})
    assert job_limits.memory_limit() == math.inf
    limits = {getattr(resource, name): 900 * MB}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: [limits.get(kind, resource.RLIM_INFINITY)] * 2
    )
    assert capacity.free_memory() == 800 * MB


def test_workers_whose_limits_ignore_the_job_share_it(enter):
    enter("0::/slurm/job/step", VERSION_2)
    budget = capacity.share_of_worker(8000 * MB, 100 * MB, 1, 2, takes_snapshots=False)
    assert budget.limit == pytest.approx(0.7 * 600 * MB / 2)
