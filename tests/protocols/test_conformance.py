"""One answer: every exact protocol against the reference simulator."""

import functools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import Filed, Rang, Seen, clerks, tangle, web
from reference import Simulator, assert_same
from support import CONSERVATIVE, EXACT, OPTIMISTIC, ZONED, pairwise, suited

import dactor_pdes as pdes
from dactor_pdes.kernels.event_lists import EVENT_LISTS
from dactor_workloads import phold

UNTIL, SEED = 12.0, 5
BRIEF = 4.0  # for runs that may take a superstep for each event
PARALLEL = [name for name in EXACT if name != "sequential"]

pytestmark = pytest.mark.filterwarnings("ignore:The model has no lookahead")
every_protocol = pytest.mark.parametrize("protocol", PARALLEL)


@functools.cache
def expected(until, **shape):
    digest = pdes.run(tangle(**shape), until, protocol="sequential", seed=SEED).digest
    return tangle(Simulator, **shape).run(until, SEED), digest


def check(result, until=UNTIL, **shape):
    reference, digest = expected(until, **shape)
    assert_same(result, reference, [Seen, Rang])
    assert result.digest == digest
    assert result.exact


@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("lookahead", [0.25, 0.0])
def test_sequential_run_matches_the_reference(jit, lookahead):
    model = tangle(jit=jit, lookahead=lookahead)
    result = pdes.run(model, UNTIL, protocol="sequential", seed=SEED)
    check(result, lookahead=lookahead)
    assert result.events > 1000
    assert len(result.records(Rang)) > 50


def least_lookahead(protocol):
    """Most conservative protocols refuse a model that has none."""
    return 1e-18 if protocol in CONSERVATIVE and protocol != "window" else 0.0


@pairwise(PARALLEL, ("processors", "lookahead"), [(1, 0), (2, 0.25), (2, 0), (3, 0.25), (7, 0)])
def test_any_processor_count(protocol, processors, lookahead, where):
    lookahead = lookahead or least_lookahead(protocol)
    model = suited(tangle(lookahead=lookahead), protocol)
    result = pdes.run(model, BRIEF, protocol=protocol, processors=processors, seed=SEED, **where)
    check(result, BRIEF, lookahead=lookahead)
    assert (result.protocol, result.processors) == (protocol, processors)
    assert "comes to window" not in result.protocol_reason
    if protocol in OPTIMISTIC and processors > 1 and lookahead == 0:
        assert result.rolled_back >= result.rollbacks > 0
        assert (result.anti_messages == 0) == (protocol == "breathing-buckets")
    if protocol in ZONED:
        assert result.anti_messages == 0


@pytest.mark.parametrize("protocol", ["window", "time-warp"])
@pytest.mark.parametrize("event_list", EVENT_LISTS)
def test_any_event_list(protocol, event_list):
    options = {"event_list": event_list, "processors": 3, "backend": "inline", "seed": SEED}
    result = pdes.run(tangle(lookahead=0.0), UNTIL, protocol=protocol, **options)
    check(result, lookahead=0.0)
    assert result.event_list == event_list


@every_protocol
@pytest.mark.parametrize(
    ("turn", "exchange", "used"),
    [(0, "auto", "shared-memory"), (1, "sockets", "sockets"), (2, "comms", "comms")],
)
def test_any_exchange_and_batch(protocol, turn, exchange, used, client):
    """A Latin square, in which every two of protocol, exchange and batch meet."""
    batch, until = [(1, 1.2), (3, 2.0), ("auto", 3.0)][(PARALLEL.index(protocol) + turn) % 3]
    options = {"exchange": exchange, "batch": batch, "client": client, "processors": 3}
    result = pdes.run(web(), until, protocol=protocol, seed=SEED, **options)
    assert_same(result, web(Simulator).run(until, SEED), [Seen, Rang])
    assert result.messages > 10
    assert result.exchange == used


@pytest.mark.parametrize("protocol", ["window", "time-warp"])
def test_the_supersteps_do_not_depend_on_who_orders_them_or_how_bytes_travel(protocol, client):
    model, ways = phold.build(lps=64, lookahead=0.02), [{"backend": "inline"}]
    ways += [{"client": client, "exchange": exchange} for exchange in ("auto", "comms")]
    first, *others = (pdes.run(model, 30.0, protocol=protocol, processors=2, **way) for way in ways)
    assert first.supersteps > 100
    for other in others:
        assert (other.digest, other.messages) == (first.digest, first.messages)
        assert other.supersteps == first.supersteps


@every_protocol
def test_without_compiling(protocol, where):
    model = suited(tangle(jit=False, lookahead=least_lookahead(protocol)), protocol)
    result = pdes.run(model, BRIEF, protocol=protocol, processors=3, seed=SEED, **where)
    check(result, BRIEF, lookahead=least_lookahead(protocol))


@every_protocol
def test_python_objects_in_states_events_and_records(protocol, where):
    model = suited(clerks(), protocol)
    result = pdes.run(model, 10.0, protocol=protocol, processors=3, seed=SEED, **where)
    assert_same(result, clerks(Simulator).run(10.0, SEED), [Filed])


@every_protocol
def test_more_processors_than_lps(protocol, where):
    model = suited(tangle(lps=2), protocol)
    result = pdes.run(model, BRIEF, protocol=protocol, processors=5, seed=SEED, **where)
    check(result, BRIEF, lps=2)


@pytest.mark.parametrize("protocol", EXACT)
def test_a_run_split_in_turns_equals_the_whole(protocol, where):
    model = suited(tangle(), protocol)
    with pdes.Simulation(model, protocol=protocol, processors=3, seed=SEED, **where) as run:
        check(run.result(), 0.0)
        run.advance(5.0)
        first = run.result()
        run.advance(5.0)
        run.advance(7.1)
        run.advance(UNTIL)
        check(run.result())
    check(first, 5.0)


def flood():
    return tangle(lps=200, tokens=2000, remote=1.0, timers=0.0)


@pytest.fixture(scope="module")
def flood_digest():
    return pdes.run(flood(), 0.3, protocol="sequential").digest


@every_protocol
def test_messages_larger_than_a_ring(protocol, client, flood_digest):
    result = pdes.run(suited(flood(), protocol), 0.3, protocol=protocol, client=client)
    assert result.digest == flood_digest


shapes = st.fixed_dictionaries(
    {
        "lps": st.integers(2, 30),
        "lookahead": st.sampled_from([0.0, 1e-18, 0.1, 0.25, 1.0]),
        "tick": st.sampled_from([0.1, 0.25, 1 / 3]),
        "tokens": st.integers(0, 4),
        "remote": st.sampled_from([0.0, 0.1, 0.5, 1.0]),
        "zero": st.sampled_from([0.0, 0.3, 0.8]),
        "timers": st.sampled_from([0.0, 0.3, 1.0]),
    }
)


@every_protocol
@settings(max_examples=16)
@given(shapes, st.integers(1, 9), st.integers(0, 2**64 - 1), st.floats(0, 6), st.booleans())
def test_random_models_inline(protocol, shape, processors, seed, pause, jit):
    shape = {**shape, "lookahead": shape["lookahead"] or least_lookahead(protocol)}
    options = {"protocol": protocol, "processors": processors, "backend": "inline", "seed": seed}
    # With next to no lookahead, null messages take up to fifteen supersteps for each event.
    until = 0.75 if protocol.startswith("null-messages") and shape["lookahead"] < 0.1 else 3.0
    with pdes.Simulation(suited(tangle(**shape, jit=jit), protocol), **options) as simulation:
        simulation.advance(pause * until / 6)
        simulation.advance(until)
        assert_same(simulation.result(), tangle(Simulator, **shape).run(until, seed), [Seen, Rang])


@pairwise(PARALLEL, ("processors", "jit"), [(2, True), (3, False), (11, True)])
def test_models_with_links(protocol, processors, jit, where):
    options = {"protocol": protocol, "processors": processors, "seed": SEED, **where}
    until = 1.5 if processors > 3 else 3.0  # Crowded barriers are slow.
    result = pdes.run(web(lps=40, links=2, jit=jit), until, **options)
    assert_same(result, web(Simulator, lps=40, links=2).run(until, SEED), [Seen, Rang])
    assert result.messages > 50
    sends_nulls = protocol.startswith("null-") or protocol in (
        "bounded-lag",
        "shortest-paths",
        "border-zone",
    )
    assert (result.null_messages > 0) == sends_nulls


webs = st.fixed_dictionaries(
    {
        "lps": st.integers(2, 60),
        "delays": st.sampled_from(
            [(0.0, 0.1), (1e-18, 0.1, 1.0), (0.001, 0.3, 0.3, 1 / 3), (0.1,)]
        ),
        "links": st.integers(1, 4),
        "shape": st.integers(0, 1000),
        "tick": st.sampled_from([0.1, 0.25, 1 / 3]),
        "tokens": st.integers(1, 3),
        "remote": st.sampled_from([0.1, 0.5, 0.9]),
        "zero": st.sampled_from([0.0, 0.3, 0.6]),
    }
)


@every_protocol
@settings(max_examples=12)
@given(webs, st.integers(2, 9), st.floats(0, 2.5))
def test_random_models_with_links_inline(protocol, shape, processors, pause):
    options = {"protocol": protocol, "processors": processors, "backend": "inline"}
    with pdes.Simulation(web(**shape), **options) as simulation:
        simulation.advance(pause)
        simulation.advance(2.5)
        assert_same(simulation.result(), web(Simulator, **shape).run(2.5), [Seen, Rang])


def test_the_digest_depends_on_the_seed():
    digests = {pdes.run(tangle(), 3.0, protocol="sequential", seed=s).digest for s in range(4)}
    assert len(digests) == 4
