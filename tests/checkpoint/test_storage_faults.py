"""Storage that fails for a while, and names that must outlast a power cut."""

import os
import stat
import uuid

import fsspec
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from support import phold_digest

import dactor_pdes as pdes
from dactor_workloads import airports, phold


class EndpointError(Exception):
    """Like botocore's errors, it is no OSError."""


class Flaky(MemoryFileSystem):
    protocol, broken = "flaky", None

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("flaky://"))

    def __getattribute__(self, name):
        if name == Flaky.broken:
            return fail
        return super().__getattribute__(name)


def fail(*arguments, **keywords):
    raise EndpointError("Could not connect to the endpoint")


@pytest.fixture
def url(monkeypatch):
    fsspec.register_implementation("flaky", Flaky, clobber=True)
    monkeypatch.setattr(Flaky, "broken", None)
    return f"flaky://{uuid.uuid4().hex}"


@pytest.mark.parametrize("operation", ["_open", "ls", "makedirs", "cp_file"])
def test_a_blip_in_remote_storage_costs_only_a_checkpoint(url, operation):
    options = {"protocol": "sequential", "checkpoint": url, "checkpoint_every": 1e-9}
    with pdes.Simulation(phold.build(), **options) as simulation:
        simulation.advance(1.0)
        Flaky.broken = operation
        with pytest.warns(RuntimeWarning, match="EndpointError: Could not .* The run goes on"):
            simulation.advance(2.0)
        Flaky.broken = None
        simulation.advance(3.0)
    assert pdes.run(phold.build(), 4.0, protocol="sequential", resume=url).digest == phold_digest(4)


def test_a_blip_while_saving_a_result_is_an_os_error(url):
    result = pdes.run(airports.build(), 1.0, protocol="sequential")
    Flaky.broken = "_open"
    with pytest.raises((OSError, ValueError), match=r"Cannot save.*EndpointError"):
        result.save(url)


def test_the_folder_is_synced_once_the_checkpoint_has_its_name(tmp_path, monkeypatch):
    listings = []

    def note(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            listings.append(os.listdir(descriptor))

    monkeypatch.setattr(os, "fsync", note)
    with pdes.Simulation(phold.build(), protocol="sequential") as simulation:
        simulation.checkpoint(tmp_path)
    assert listings == [["checkpoint-00000001.pdes"]]
