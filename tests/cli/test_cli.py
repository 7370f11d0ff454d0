"""The command. Most cases call it in this process, which is quicker."""

import json

import pytest
from support import command, shared_data, write

import dactor_pdes as pdes
from dactor_workloads import phold

MODEL = """
    from typing import NamedTuple
    import dactor_pdes as pdes

    class Tick(NamedTuple):
        left: int

    class Counter(pdes.LP):
        ticks: int = 0

        def start(self, ctx):
            print("starting")
            ctx.schedule(1.0, Tick(self.ticks))

        def on_tick(self, ctx, tick: Tick):
            if tick.left == 13:
                raise ValueError("unlucky")
            if tick.left > 1:
                ctx.schedule(1.0, Tick(tick.left - 1))

    def build(ticks=3):
        print("building", 1 / ticks)
        model = pdes.Model(1.0)
        model.add(Counter, 2, ticks=ticks)
        return model

    def summarize(model, result):
        return {"name": "\\x1b[2Jbell\\a", "ratio": float("nan")}
"""


def test_json_is_alone_on_standard_output(tmp_path):
    file = write(tmp_path / "counter.py", MODEL)
    done = command(
        "run", file, "--json", "--set", "ticks=5", "--processors", 2, "--protocol", "window"
    )
    report = json.loads(done.stdout)
    assert (report["events"], report["stop_reason"], report["processors"]) == (10, "drained", 2)
    assert report["summary"]["ratio"] is None
    assert done.stderr.count("starting") == 2


def test_a_users_text_cannot_command_the_terminal(call, tmp_path):
    status, out, _ = call("run", write(tmp_path / "m.py", MODEL), "--protocol", "sequential")
    assert status == 0
    assert r"\x1b[2Jbell\x07" in out


def test_out_saves_what_the_api_gives(call, tmp_path):
    call("run", "phold", "--until", 2, "--seed", 4, "--backend", "inline", "--out", tmp_path)
    expected = pdes.run(phold.build(), 2, seed=4, protocol="sequential")
    assert pdes.load(tmp_path).digest == expected.digest


def test_list_shows_workloads_parameters_and_protocols(call):
    out = call("list")[1]
    for text in ("airports:", "lps=1024", "how many LPs", "window"):
        assert text in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["pholt"], "Did you mean 'phold'"),
        (["missing.py"], "There is no file"),
        (["phold", "--set", "lookahed=1"], "Did you mean 'lookahead'"),
        (["phold", "--set", "lps=many"], "lps must be a whole number"),
        (["phold", "--set", "lps"], "NAME=VALUE"),
        (["phold", "--set", "remote=2"], "between 0 and 1"),
        (["phold", "--set", "distribution=bimodel"], "Did you mean 'bimodal'"),
        (["phold", "--set", "lps=2e9", "--set", "events=1000"], "too large for memory"),
        (["phold", "--protocol", "windows"], "Did you mean 'window'"),
        (["phold", "--until", "-1"], "until must be 0 or more"),
        (["phold", "--batch", "some"], "batch must be"),
        (["phold", "--out", "/dev/null/result"], "Cannot save"),
        (["airports", "--set", "routes=x"], "both files"),
    ],
)
def test_bad_input_exits_with_2(call, arguments, message):
    status, out, error = call("run", *arguments)
    assert (status, out) == (2, "")
    assert message in error


def test_a_mistake_in_build_shows_its_line(call, tmp_path):
    status, _, error = call("run", write(tmp_path / "m.py", MODEL), "--set", "ticks=0")
    assert status == 2
    assert "m.py, line 22: ZeroDivisionError" in error


def test_a_failed_run_exits_with_1(call, tmp_path):
    file = write(tmp_path / "m.py", MODEL)
    status, _, error = call("run", file, "--set", "ticks=14", "--backend", "inline")
    assert status == 1
    assert "ModelError: Counter 0 at time 2.0, in on_tick: ValueError: unlucky\n" in error
    assert error.endswith('raise ValueError("unlucky")\n')


def test_the_real_airline_network_on_two_workers(call, client):
    files = [
        f"--set={name}={shared_data(f'openflights/{name}.dat')}" for name in ("airports", "routes")
    ]
    common = ["run", "airports", *files, "--until", 2000]
    sequential = json.loads(call(*common, "--protocol", "sequential", "--json")[1])
    assert (sequential["summary"]["airports"], sequential["summary"]["routes_skipped"]) == (
        3214,
        892,
    )
    # With a placement of its own choice, `auto` may leave a busy machine's second worker.
    out = call(*common, "--scheduler", client.scheduler.address, "--placement=blocks")[1]
    assert sequential["digest"] in out
    assert "2 (shared-memory exchange)" in out
    assert sequential["summary"]["most_congested"][0]["airport"] in out


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["run", "ising", "--untl", "5"], "--until"),
        (["compare", "mm1", "--protocol=a"], "--protocols"),
    ],
)
def test_a_misspelt_flag_gets_a_suggestion(arguments, hint, call, capfd):
    with pytest.raises(SystemExit, match="2"):
        call(*arguments)
    assert f"Did you mean {hint}?" in capfd.readouterr().err


def test_draws_that_the_seed_does_not_fix_are_called_approximate(tmp_path):
    source = """
        import numpy as np
        import dactor_pdes as pdes

        GENERATOR = np.random.default_rng()

        class Die(pdes.LP):
            face: float = 0.0

            def start(self, ctx):
                self.face = GENERATOR.random()

        def build():
            model = pdes.Model(jit=False)
            model.add(Die, 1)
            return model
    """
    done = command("run", write(tmp_path / "die.py", source), "--protocol", "sequential")
    assert "the seed does not fix all its draws" in done.stdout
    assert "slow messages" not in done.stdout
