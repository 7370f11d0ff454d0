"""External modules, and steering from another process."""

import json
import subprocess
import sys
import threading
import time

import pytest
from models import Done, Work, foremen
from support import COMMAND, PATIENCE, command, eventually, write

import dactor_pdes as pdes


@pytest.mark.parametrize("protocol", ["sequential", "window", "time-warp", "smr"])
def test_a_module_holds_the_run_at_the_end_of_each_request(protocol, where):
    with pdes.Simulation(foremen(), protocol=protocol, processors=2, **where) as simulation:
        module = simulation.external(1, Work, lookahead=2.0)
        simulation.start(35.0)
        for start in (0.0, 10.0, 20.0, 30.0):
            request = next(module)
            assert (request.start, request.end) == (start, start + 3)
            eventually(lambda: simulation.now == request.end)  # noqa: B023
            assert not simulation.wait(0.05)
            assert simulation.now == request.end
            module.answer(request, Done(request.fields["number"] ** 2))
        simulation.wait()
        result = simulation.result()
    assert result.states("Foreman").loc[1].tolist() == [4, 30, 33.0]
    replay = pdes.run(foremen(), 35.0, protocol="sequential", commands=result.commands())
    assert replay.digest == result.digest


def test_a_module_whose_thread_has_ended_lets_go():
    with pdes.Simulation(foremen(), protocol="sequential") as simulation:
        module = simulation.external(0, Work, lookahead=3.0)
        threading.Thread(target=next, args=(module,)).start()
        simulation.advance(100.0)
        assert simulation.query(0).state["asked"] == 10


def test_a_module_in_the_runs_own_thread_is_an_error_and_no_hang():
    with pdes.Simulation(foremen(), protocol="sequential") as simulation:
        module = simulation.external(0, Work, lookahead=3.0)
        with pytest.raises(RuntimeError, match="own thread"):
            simulation.advance(100.0)
        assert len(module.poll()) == 1


def test_a_request_shorter_than_the_lookahead_is_an_error():
    simulation = pdes.Simulation(foremen(), protocol="sequential")
    with pytest.raises(pdes.ModelError, match=r"duration 3\.0.*at least its lookahead, 4\.0"):
        simulation.external(0, Work, lookahead=4.0)


def test_a_record_that_the_model_never_emits_is_refused_and_the_run_goes_on(where):
    with pdes.Simulation(foremen(), processors=2, **where) as simulation:
        with pytest.raises(ValueError, match=r"Unknown record 'Wrok'\. Did you mean 'Work'"):
            simulation.external(1, "Wrok", lookahead=3.0)
        simulation.advance(100.0)
        assert simulation.query(1).state["asked"] == 10


def test_a_module_in_a_process_that_dies_does_not_hang_the_run(client, tmp_path):
    script = """
        import sys, time
        import dactor_pdes as pdes

        with pdes.attach(sys.argv[1]) as simulation:
            module = simulation.external(1, "Work", 3.0)
            print("attached", flush=True)
            module.answer(next(module), ("Done", {"value": 7}))
            time.sleep(600)
    """
    with pdes.Simulation(foremen(), protocol="time-warp", client=client) as simulation:
        arguments = [sys.executable, write(tmp_path / "m.py", script), simulation.scheduler_address]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert process.stdout.readline() == "attached\n"
                simulation.start(100.0)
                eventually(lambda: simulation.now == 13.0)
                assert not simulation.wait(0.2)
            finally:
                process.kill()
        assert simulation.wait(PATIENCE)
        assert simulation.query(1).state == {"asked": 10, "total": 7, "last_answer": 3.0}


def test_attach_chooses_among_runs_and_steers_one(client):
    with pytest.raises(ValueError, match="No simulation runs"):
        pdes.attach(client)
    with (
        pdes.Simulation(foremen(), client=client, name="one", pace=1.0) as one,
        pdes.Simulation(foremen(), client=client, name="two"),
    ):
        with pytest.raises(ValueError, match="Several simulations"):
            pdes.attach(client)
        remote = pdes.attach(client, "one")
        one.start(50.0)
        remote.pause()
        remote.step(21.0)  # Past the event at 20, even if the pause came at time 0.
        assert (remote.status, remote.now) == ("paused", one.now)
        with pytest.raises(ValueError, match="in the past"):
            remote.command(0, Done(1), at=1.0)
        monitor = remote.monitor(0)
        remote.command(0, Done(5), at=45.0)
        remote.pace = None
        remote.resume()
        one.wait()
        assert remote.query(0) == one.query(0)
        assert [each.time for each in monitor.poll()] == [30.0, 40.0, 45.0]
        monitor.close()
    assert remote.status == "closed"


def test_the_command_line_reaches_a_running_simulation(tmp_path):
    flags = ["--pace=300", "--processors=2", "--until=1e9"]
    arguments = [*COMMAND, "run", "airports", *flags]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as run:
        try:
            address = next(line.split()[1] for line in run.stderr if line.startswith("Scheduler:"))
            at = ["--scheduler", address]
            shut = json.loads(command("command", *at, 5, "Shut", "minutes=1e6").stdout)
            reading = json.loads(command("query", *at, 5).stdout)
            assert min(filter(None, reading["state"]["free_at"])) >= shut["time"] + 1e6
            late = command("command", *at, 5, "Shut", "minutes=1", "--at=0")
            assert (late.returncode, "is in the past" in late.stderr) == (2, True)
            watch = [*COMMAND, "monitor", *at, *map(str, range(100))]
            with subprocess.Popen(watch, stdout=subprocess.PIPE, text=True) as monitor:
                times = [json.loads(monitor.stdout.readline())["time"] for _ in range(20)]
                assert reading["time"] < times[0] <= times[-1]
                run.terminate()
                monitor.communicate(timeout=PATIENCE)
                assert monitor.returncode == 0
        finally:
            time.sleep(0.1)
            run.kill()


def answer_until(simulation, module, until):
    simulation.start(until)
    while not simulation.wait(0.01):
        for request in module.poll():
            module.answer(request, Done(1))
    return simulation.query(1).state["total"]


def test_a_command_to_several_lps_at_the_end_of_a_request_does_not_answer_it():
    with pdes.Simulation(foremen(), protocol="sequential") as simulation:
        simulation.advance(1.0)
        simulation.command(range(2), Done(0), at=3.0)
        for lp in (0, 1):
            assert [each.end for each in simulation.external(lp, Work, 3.0).poll()] == [3.0]


def test_a_request_that_spans_a_rewind_or_a_checkpoint_is_asked_again(tmp_path):
    with pdes.Simulation(foremen(), protocol="sequential") as simulation:
        simulation.advance(1.0)
        simulation.checkpoint(tmp_path)
        module = simulation.external(1, Work, 3.0)
        assert answer_until(simulation, module, 35.0) == 4
        simulation.rewind(11.0)
        assert answer_until(simulation, module, 35.0) == 4
    with pdes.Simulation(foremen(), protocol="sequential", resume=tmp_path) as resumed:
        assert answer_until(resumed, resumed.external(1, Work, 3.0), 35.0) == 4
