"""The border zone, where the LPs far from the border share one Site."""

import math

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import Rang, Seen, web
from reference import Simulator, assert_same
from support import ZONED

import dactor_pdes as pdes
from dactor_pdes.actors.loops import border_layout
from dactor_pdes.kernels.border_zone.border import SITE_BYTES
from dactor_workloads import disks, ising

INLINE = {"backend": "inline", "processors": 2}


@pytest.fixture
def sharers(monkeypatch):
    """Lets small models share, with no zone at all. Gives how many LPs did, on each processor."""
    counts, find = [], border_layout._find_inland

    def spy(*arguments):
        inland, count = find(*arguments)
        counts.append(count)
        return inland, count

    monkeypatch.setattr(border_layout, "_find_inland", spy)
    monkeypatch.setattr(border_layout, "_ZONE_HOPS", 0)
    monkeypatch.setattr(border_layout, "_FEWEST_SHARERS", 1)
    monkeypatch.setattr(border_layout, "_WIDEST_SHARER", math.inf)
    return counts


def test_a_lattice_large_enough_to_share_gives_the_one_answer(where):
    model, options = ising.build(size=320, temperature=3.0), {**where, "processors": 2}
    result = pdes.run(model, 2.0, protocol="border-zone", **options)
    assert result.digest == pdes.run(model, 2.0, protocol="sequential").digest


def test_sharing_saves_the_sites_beyond_the_zone(monkeypatch):
    model = ising.build(size=320)
    shared = pdes.run(model, 0.5, protocol="border-zone", **INLINE)
    monkeypatch.setattr(border_layout, "_FEWEST_SHARERS", math.inf)
    apart = pdes.run(model, 0.5, protocol="border-zone", **INLINE)
    inland = 320 * (160 - 2 * 17)
    assert apart.peak_bytes - shared.peak_bytes == pytest.approx(inland * SITE_BYTES, rel=0.01)


def test_misses_restore_the_rows_that_share(sharers):
    model = disks.build(count=4000)
    result = pdes.run(model, 3.0, protocol="border-zone", **INLINE)
    assert min(sharers) > 64
    assert result.rollbacks > 0
    assert result.digest == pdes.run(model, 3.0, protocol="sequential").digest


def test_the_ids_of_a_region_may_have_gaps(sharers):
    model, columns = ising.build(size=24, temperature=3.0), np.arange(24 * 24) % 24
    owners = (columns == 5) & (np.arange(24 * 24) < 4 * 24)
    result = pdes.run(model, 8.0, protocol="border-zone", placement=owners.astype(int), **INLINE)
    assert max(sharers) > 24 * 12
    assert result.digest == pdes.run(model, 8.0, protocol="sequential").digest


@pytest.mark.parametrize("protocol", ZONED)
@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(0, 3), st.booleans())
def test_random_models_match_the_reference(protocol, sharers, seed, pause, jit):
    shape = {"lps": 40, "links": 1, "shape": seed}
    # One LP on a processor of its own leaves most of the others far from any border.
    owners = (np.arange(40) == 2 + seed % 7).astype(int)
    sharers.clear()
    options = {"protocol": protocol, "placement": owners, **INLINE}
    with pdes.Simulation(web(**shape, jit=jit), **options) as simulation:
        simulation.advance(pause)
        assume(max(sharers))
        simulation.advance(3.0)
        assert_same(simulation.result(), web(Simulator, **shape).run(3.0), [Seen, Rang])
