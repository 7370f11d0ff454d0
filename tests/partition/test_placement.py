"""Where LPs are changes the speed, and never the answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import Filed, Rang, Seen, clerks, tangle
from reference import Simulator, assert_same

import dactor_pdes as pdes
from dactor_workloads import phold, queueing

INLINE = {"protocol": "window", "backend": "inline", "processors": 4}


@settings(max_examples=25)
@given(st.lists(st.integers(0, 4), min_size=23, max_size=23), st.booleans(), st.booleans())
def test_any_array(owners, jit, is_optimistic):
    options = {"protocol": "time-warp" if is_optimistic else "window", "backend": "inline"}
    result = pdes.run(tangle(jit=jit), 3.0, placement=owners, **options)
    assert_same(result, tangle(Simulator).run(3.0), [Seen, Rang])


def test_at_random(where):
    result = pdes.run(clerks(), 9.0, placement="random", processors=3, **where)
    assert_same(result, clerks(Simulator).run(9.0), [Filed])


def placed(model, placement, tmp_path):
    first = pdes.run(model, 60.0, profile=True, **INLINE)
    first.save(tmp_path)
    loads = pdes.load(tmp_path).profile()
    assert loads.events.sum() == pytest.approx(first.events, rel=0.001)
    second = pdes.run(model, 60.0, placement=placement, loads=loads, **INLINE)
    assert second.digest == first.digest
    return first, second


@pytest.mark.parametrize("placement", ["greedy", "clusters", "chain", "metis"])
def test_a_profile_spreads_a_hot_spot(placement, tmp_path):
    blocks, tuned = placed(phold.build(lps=256, hotspot=0.9, remote=0.5), placement, tmp_path)
    assert blocks.event_efficiency < 0.3
    assert tuned.event_efficiency > 0.8


@pytest.mark.parametrize("placement", ["clusters", "chain", "metis"])
def test_a_profile_keeps_clusters_together(placement, tmp_path):
    blocks, tuned = placed(phold.build(lps=256, clusters=16), placement, tmp_path)
    assert tuned.messages < 0.25 * blocks.messages


def test_links_serve_where_there_is_no_profile():
    runs = [
        pdes.run(queueing.build(size=16), 5.0, placement=p, **INLINE) for p in ("random", "metis")
    ]
    assert runs[1].messages < 0.3 * runs[0].messages


@pytest.mark.parametrize(
    ("placement", "message"),
    [
        ("greedy", "needs loads"),
        ("metys", "Did you mean 'metis'"),
        ([0, 1], "each of the 23 LPs"),
        (np.full(23, 4), "each of the 23 LPs"),
        (np.full(23, 0.5), "each LP's processor"),
    ],
)
def test_a_bad_placement_is_refused(placement, message):
    with pytest.raises(ValueError, match=message):
        pdes.run(tangle(), 1.0, placement=placement, **INLINE)


def test_a_profile_does_not_go_with_rebalancing():
    with pytest.raises(ValueError, match="would clear the profile"):
        pdes.run(tangle(), 1.0, profile=True, rebalance=True, **INLINE)


def test_rebalancing_moves_a_hot_spot_and_keeps_the_answer(client):
    model = phold.build(lps=4096, hotspot=0.95)
    with pdes.Simulation(model, client=client, rebalance=True) as simulation:
        simulation.advance(1e4, stop=lambda run: run.result().rebalances, every=100.0)
        simulation.advance(simulation.now + 10)
        result = simulation.result()
    assert result.stop_reason == "until"
    assert result.rebalances >= 1
    assert result.digest == pdes.run(model, result.until, protocol="sequential").digest
