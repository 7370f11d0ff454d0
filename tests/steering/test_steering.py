"""Queries, monitors, commands, pacing and streams see committed state only."""

import math
import os
import signal
import threading
import time
from typing import NamedTuple

import pandas as pd
import pytest
from models import Clerk, Filed, Letter, Rang, Seen, Tangle, Token, clerks, tangle, web
from reference import Simulator, exactly
from support import EXACT, OPTIMISTIC, ZONED, eventually, pairwise, suited

import dactor_pdes as pdes
from dactor_pdes.actors import driver
from dactor_pdes.protocols import PROTOCOLS
from dactor_workloads import ising, phold

every_exact_protocol = pytest.mark.parametrize("protocol", EXACT)
some_protocols = pytest.mark.parametrize("protocol", ["sequential", "window", "time-warp"])


def sequential(model, until, **options):
    return pdes.run(model, until, protocol="sequential", **options)


@pytest.fixture
def short_batches(monkeypatch):
    """A run that has no end then goes only a little way before it answers."""
    monkeypatch.setattr(driver, "BATCH_SECONDS", 0.002)


@every_exact_protocol
def test_a_query_in_mid_run_equals_the_sequential_state_at_its_time(protocol, where, short_batches):
    model = web(tick=0.1037)
    with pdes.Simulation(model, protocol=protocol, processors=3, **where) as simulation:
        simulation.start()
        readings = [simulation.query(0)]
        for lp in (22, 11):
            while (reading := simulation.query(lp)).time == readings[-1].time:
                pass  # Not even this may keep the run from moving.
            readings.append(reading)
    with pdes.Simulation(model, protocol="sequential") as alone:
        for reading in readings:
            alone.advance(reading.time)
            row = alone.result().states("Webbed").loc[reading.lp]
            assert exactly(list(reading.state.values())) == exactly(row.tolist())


@every_exact_protocol
def test_replaying_the_command_log_gives_the_same_answer(protocol, where, tmp_path, short_batches):
    model = web(tick=0.1037)
    with pdes.Simulation(model, protocol=protocol, processors=3, **where) as simulation:
        simulation.command(3, Token(1, 0.5, True))
        simulation.start()
        times = [simulation.command(lp, Token(lp, 1, False)) for lp in (22, 0)]
        simulation.pause()
        end = simulation.now + 2.0
        simulation.command(5, ("Token", {"value": 9, "weight": 0.1, "odd": True}), at=end - 1)
        simulation.step(2.0)
        result = simulation.result()
    result.save(tmp_path)
    log = pdes.load(tmp_path).commands()
    assert log.time.tolist() == [0.0, *times, end - 1]
    replay = sequential(model, end, commands=log)
    assert (replay.digest, replay.events) == (result.digest, result.events)
    assert sequential(model, end).digest != result.digest


@pytest.mark.parametrize("protocol", OPTIMISTIC + ZONED)
def test_nothing_has_run_past_a_pause(protocol, client, short_batches):
    """Not even on a processor that went on working after its last report."""
    model, results = ising.build(size=16), []
    with pdes.Simulation(model, protocol=protocol, client=client) as simulation:
        simulation.start()
        while len(results) < 12:
            result = simulation.result()
            results += [result] * (not results or result.until > results[-1].until)
    with pdes.Simulation(model, protocol="sequential") as alone:
        for result in results:
            alone.advance(result.until)
            expected = alone.result()
            assert (result.digest, result.events) == (expected.digest, expected.events)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_command_wakes_a_drained_model(protocol, where):
    model = suited(tangle(tokens=0), protocol)
    with pdes.Simulation(model, protocol=protocol, processors=2, **where) as simulation:
        simulation.advance(5.0)
        simulation.command(20, Token(41, 0.5, False), at=7.0)
        simulation.step()
        assert simulation.now == math.nextafter(7.0, 8)
        assert 41 in simulation.query(20).state["recent"]


def test_a_command_may_carry_python_objects(where):
    with pdes.Simulation(clerks(), protocol="time-warp", processors=2, **where) as simulation:
        simulation.command(8, Letter(["hello"]), at=1.0)
        simulation.advance(3.0)
        result = simulation.result()
    assert "hello" in result.states(Clerk).log[8]
    replay = sequential(clerks(), 3.0, commands=result.commands())
    assert replay.states(Clerk).equals(result.states(Clerk))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, Token(1, 1.0, True), 1.5), "time 1.5 is in the past: the simulation is at 2"),
        ((23, Token(1, 1.0, True)), "lp must be at most 22"),
        ((0, Seen(1, 1.0)), "Unknown event of Tangle 0: 'Seen'"),
        ((0, Token(1.5, 1.0, True)), "Token.value must be a whole number"),
        ((0, ("Token", {"value": 1, "weight": 1})), "needs a value for 'odd'"),
        ((0, Token(1, 1.0, True), math.nan), "at must be 0 or more"),
    ],
)
def test_a_bad_command_is_refused_and_the_run_goes_on(arguments, message):
    with pdes.Simulation(tangle(), protocol="sequential") as simulation:
        simulation.advance(2.0)
        with pytest.raises(ValueError, match=message):
            simulation.command(*arguments)
        simulation.advance(3.0)
        assert simulation.result().digest == sequential(tangle(), 3.0).digest


@pairwise(EXACT, ["jit"], [[True], [False]])
def test_a_monitor_sees_each_committed_event_once(protocol, jit, where, monkeypatch):
    model = suited(tangle(jit=jit, lookahead=0.01), protocol)
    with pdes.Simulation(model, protocol=protocol, processors=3, **where) as simulation:
        simulation.advance(1.0)
        monitor = simulation.monitor([1, 9])
        simulation.advance(6.0)
    seen = [(each.time, each.lp, each.state["state"]) for each in monitor]
    expected = []
    for name in ("on_token", "on_alarm", "on_echo"):
        monkeypatch.setattr(Tangle, name, noting(getattr(Tangle, name), expected))
    tangle(Simulator, lookahead=0.01).run(6.0)
    assert seen == [each for each in expected if each[0] >= 1 and each[1] in (1, 9)]
    assert len(seen) > 50


def noting(handler, notes):
    def wrapper(self, ctx, event):
        handler(self, ctx, event)
        notes.append((ctx.now, ctx.id, self.state))

    wrapper.__annotations__ = {"event": next(iter(handler.__annotations__.values()))}
    return wrapper


def test_a_monitor_that_is_not_read_ends_with_an_error():
    with pdes.Simulation(phold.build(lps=1), protocol="sequential") as simulation:
        monitor = simulation.monitor(0)
        simulation.advance(7000.0)
        assert len(monitor.poll()) > 100_000
        with pytest.raises(RuntimeError, match="over 100,000 items unread"):
            next(monitor)


def streamed_records(protocol, **options):
    got, model = [], suited(tangle(lookahead=0.01), protocol)
    result = pdes.run(model, 20.0, protocol=protocol, records=lambda *r: got.append(r), **options)
    with pytest.warns(RuntimeWarning, match="streamed its records"):
        assert result.records(Seen).empty
    return got


@pytest.fixture(scope="module")
def records_in_event_order():
    got = streamed_records("sequential")
    for cls, rows in tangle(Simulator, lookahead=0.01).run(20.0).records.items():
        assert [(time, lp, *record) for time, lp, record in got if type(record) is cls] == rows
    return got


@every_exact_protocol
def test_records_stream_in_event_order(protocol, where, short_batches, records_in_event_order):
    assert streamed_records(protocol, **where) == records_in_event_order


@pytest.mark.parametrize("protocol", ["window", "time-warp", "smr"])
def test_records_stream_to_parquet_during_a_long_run(protocol, client, tmp_path, short_batches):
    model, options = tangle(lps=2000), {"protocol": protocol, "client": client}
    options |= {"relaxation": 0.25} if protocol == "smr" else {}
    streamed = pdes.run(model, 60.0, records=tmp_path, **options)
    kept = sequential(model, streamed.until)
    for cls in (Seen, Rang):
        assert pd.read_parquet(tmp_path / f"{cls.__name__}.parquet").equals(kept.records(cls))
    assert streamed.peak_bytes < kept.peak_bytes / 2
    with pytest.raises(ValueError, match="is in the way"):
        pdes.run(model, 1.0, records=tmp_path)


def test_text_streams_to_parquet(tmp_path):
    sequential(clerks(), 10.0, records=tmp_path)
    kept = sequential(clerks(), 10.0).records(Filed)
    assert pd.read_parquet(tmp_path / "Filed.parquet").text.tolist() == kept.text.tolist()


def test_the_trace_lists_the_committed_events(where):
    model = tangle(lookahead=0.0)
    result = pdes.run(model, 3.0, trace=True, protocol="time-warp", processors=3, **where)
    trace = result.trace()
    assert len(trace) == result.events
    assert trace.equals(sequential(tangle(lookahead=0.0, jit=False), 3.0, trace=True).trace())
    assert trace.event[0].startswith("Token(value=")
    assert result.digest == sequential(model, 3.0).digest


@some_protocols
def test_a_stop_condition_is_asked_at_fixed_times(protocol, where):
    with pdes.Simulation(phold.build(lps=8), protocol=protocol, **where) as simulation:
        simulation.advance(math.inf, stop=lambda run: run.query(3).state["hops"] > 100, every=0.5)
        result = simulation.result()
    assert result.stop_reason == "condition"
    hops = [
        sequential(phold.build(lps=8), result.until - back).states("Node").hops[3]
        for back in (0.5, 0)
    ]
    assert hops[0] <= 100 < hops[1]
    assert result.until % 0.5 == 0


@some_protocols
def test_pause_step_and_resume(protocol, where):
    model = phold.build(lps=64)
    with pdes.Simulation(model, protocol=protocol, pace=10.0, **where) as simulation:
        simulation.start(500.0)
        with pytest.raises(RuntimeError, match="Pause it before a step"):
            simulation.step()
        simulation.pause()
        before = simulation.result()
        time.sleep(0.1)
        assert (simulation.status, simulation.now) == ("paused", before.until)
        simulation.step()
        assert simulation.result().events == before.events + 1
        simulation.pace = None
        simulation.resume()
        assert simulation.wait()
        assert simulation.result().digest == sequential(model, 500.0).digest


def test_pace_never_runs_ahead_and_catches_up_after_a_slow_stretch():
    stops, model = [], phold.build(lps=8)

    def note(simulation):
        stops.append((simulation.now, time.monotonic()))
        time.sleep(2.0 if len(stops) == 2 else 0)

    with pdes.Simulation(model, protocol="sequential", pace=100.0) as simulation:
        simulation.result()
        began = time.monotonic()
        simulation.advance(300.0, stop=note, every=10.0)
        assert simulation.result().digest == sequential(model, 300.0).digest
    lags = [wall - began - now / 100.0 for now, wall in stops]
    assert min(lags) >= 0
    assert lags[-1] < lags[2] - 0.5


@some_protocols
def test_an_interrupt_leaves_the_run_able_to_go_on(protocol, where):
    model = phold.build(lps=64)
    with pdes.Simulation(model, protocol=protocol, **where) as simulation:

        def interrupt():
            eventually(lambda: simulation.now > 0)
            os.kill(os.getpid(), signal.SIGINT)

        threading.Thread(target=interrupt).start()
        with pytest.raises(KeyboardInterrupt):
            simulation.advance(math.inf)
        assert simulation.status == "ready"
        simulation.advance(simulation.now + 5)
        assert simulation.result().digest == sequential(model, simulation.now).digest


class Tick(NamedTuple):
    pass


class Bomb(pdes.LP):
    def start(self, ctx):
        ctx.schedule(1.0, Tick())

    def on_tick(self, ctx, tick: Tick):
        raise ValueError("boom")


def test_a_failure_in_the_background_reaches_whoever_waits():
    model = pdes.Model()
    model.add(Bomb, 1)
    simulation = pdes.Simulation(model, protocol="sequential")
    monitor = simulation.monitor(0)
    simulation.start()
    for wait in (simulation.wait, lambda: next(monitor)):
        with pytest.raises(pdes.ModelError, match="boom"):
            wait()
    with pytest.raises(RuntimeError, match=r"closed, after ModelError.*boom"):
        simulation.query(0)


def test_a_faulty_stop_condition_does_not_cost_the_run():
    with pdes.Simulation(tangle(), protocol="sequential") as simulation:
        with pytest.raises(KeyError, match="typo"):
            simulation.advance(5.0, stop=lambda run: run.query(0).state["typo"], every=1.0)
        assert simulation.now == 1.0
        simulation.advance(5.0)
        assert simulation.result().digest == sequential(tangle(), 5.0).digest


def test_a_command_at_minus_zero_is_one_at_zero():
    digests = set()
    for zero in (0.0, -0.0):
        with pdes.Simulation(tangle(), protocol="time-warp", processors=3, backend="inline") as run:
            run.command(0, Token(1, 0.5, True), at=zero)
            run.advance(3.0)
            digests.add(run.result().digest)
    assert len(digests) == 1
