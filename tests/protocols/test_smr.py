"""Slow message relaxation loses no event, and keeps to its bounds."""

from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import Filed, Rang, Seen, clerks, tangle
from reference import Simulator, assert_same

import dactor_pdes as pdes
from dactor_workloads import chord, phold

INLINE = {"protocol": "smr", "backend": "inline"}


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize(("lookahead", "processors"), [(0.25, 3), (0.0, 2)])
def test_a_width_of_the_lookahead_gives_the_exact_answer(lookahead, processors, jit, where):
    model, options = tangle(lookahead=lookahead, jit=jit), {"processors": processors, **where}
    with pdes.Simulation(model, protocol="smr", relaxation=lookahead, **options) as simulation:
        simulation.advance(1.1)
        simulation.result()
        simulation.advance(4.0)
        result = simulation.result()
    assert_same(result, tangle(Simulator, lookahead=lookahead).run(4.0), [Seen, Rang])
    assert result.digest == pdes.run(model, 4.0, protocol="sequential").digest
    assert (result.exact, result.slow_messages) == (False, 0)


def test_python_objects_travel_in_messages(where):
    result = pdes.run(clerks(), 10.0, protocol="smr", relaxation=0.25, processors=3, **where)
    assert_same(result, clerks(Simulator).run(10.0), [Filed])


class Parcel(NamedTuple):
    due: float
    left: int


class Late(NamedTuple):
    by: float


class Courier(pdes.LP):
    """Each parcel makes a fixed number of hops, and tells how late it is."""

    clock: float = 0.0

    def start(self, ctx):
        for _ in range(4):
            self.on_parcel(ctx, Parcel(0.0, 30))

    def on_parcel(self, ctx, parcel: Parcel):
        assert ctx.now >= self.clock
        self.clock = ctx.now
        if ctx.now != parcel.due:
            ctx.emit(Late(ctx.now - parcel.due))
        if parcel.left:
            delay = 0.01 + ctx.exponential(0.3)
            ctx.send(ctx.randrange(ctx.lps), delay, Parcel(ctx.now + delay, parcel.left - 1))


def check_couriers(lps, width, **options):
    model = pdes.Model(0.01)
    model.add(Courier, lps)
    result = pdes.run(model, relaxation=width, **options)
    late = result.records(Late).by
    assert (result.events, result.stop_reason) == (lps * 4 * 30, "drained")
    assert result.slow_messages == len(late)
    if len(late):
        assert result.extra_delay["max"] == late.max() <= width - 0.01
        assert result.extra_delay["mean"] == pytest.approx(late.mean())
        median = late.quantile(0.5, interpolation="lower")
        assert result.extra_delay["p50"] == pytest.approx(median, rel=0.04)
    return result


@pytest.mark.parametrize("processors", [2, 5])
def test_slow_messages_are_counted_and_bounded(processors, where):
    result = check_couriers(300, 2.0, protocol="smr", processors=processors, **where)
    assert 0.01 < result.slow_share < 1
    assert result.supersteps < 30
    assert {width for _, width in result.relaxation} == {2.0}


@pytest.mark.parametrize("exchange", ["auto", "sockets", "comms"])
@pytest.mark.parametrize("batch", [1, 3, "auto"])
def test_either_master_over_any_exchange(batch, exchange, client):
    options = {"batch": batch, "exchange": exchange, "client": client}
    result = check_couriers(300, 1.0, protocol="smr", processors=3, **options)
    assert result.slow_messages
    assert result.exchange == {"auto": "shared-memory"}.get(exchange, exchange) or batch == 1


def test_objects_cross_within_a_round_of_a_batch(client):
    model = pdes.Model(0.01, jit=False)
    model.add(Courier, 20)
    result = pdes.run(model, protocol="smr", relaxation=1.0, client=client)
    assert (result.events, result.slow_messages) == (20 * 4 * 30, len(result.records(Late)))


def test_the_width_adapts_within_a_batch(client):
    model = phold.build(lps=256, remote=1.0, lookahead=0.0)
    result = pdes.run(model, 300.0, protocol="smr", slow_share=0.05, client=client)
    assert result.slow_share == pytest.approx(0.05, rel=0.3)


@settings(max_examples=40)
@given(st.integers(1, 60), st.floats(0.01, 20), st.integers(1, 9), st.integers(0, 99))
def test_any_width_and_processor_count(lps, width, processors, seed):
    check_couriers(lps, width, processors=processors, seed=seed, **INLINE)


@pytest.mark.parametrize("wanted", [0.01, 0.05])
def test_the_width_adapts_to_a_share_of_slow_messages(wanted):
    model = phold.build(lps=256, remote=1.0, lookahead=0.0)
    result = pdes.run(model, 30.0, slow_share=wanted, processors=2, **INLINE)
    assert result.slow_share == pytest.approx(wanted, rel=0.3)


def test_the_width_adapts_within_a_bound_on_extra_delay():
    model = phold.build(lookahead=0.001)
    result = pdes.run(model, 10.0, max_extra_delay=0.2, processors=2, **INLINE)
    assert 0 < result.extra_delay["max"] <= 0.2
    assert len({width for _, width in result.relaxation}) > 5


def test_the_width_never_exceeds_half_the_shortest_timeout():
    model = chord.build(nodes=200, timeout=1.0)
    result = pdes.run(model, 300.0, processors=2, **INLINE)
    assert max(width for _, width in result.relaxation) <= 0.5
    with pytest.raises(ValueError, match=r"at most 0\.5: half the model's shortest timeout"):
        pdes.run(model, 1.0, relaxation=0.51, **INLINE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"protocol": "auto", "relaxation": 1.0}, "relaxation is for 'smr'"),
        ({"relaxation": -1.0}, "must be 0 or more"),
        ({"slow_share": 1.5}, "between 0 and 1"),
        ({"relaxation": 1.0, "slow_share": 0.1}, "cannot tune it"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        pdes.run(phold.build(), 1.0, **{**INLINE, **options})


def test_the_distortion_is_saved(tmp_path):
    result = pdes.run(phold.build(), 5.0, relaxation=1.0, processors=2, **INLINE)
    result.save(tmp_path)
    assert pdes.load(tmp_path)._scalars() == result._scalars()
