"""Resuming where `build` rounds a last bit the other way."""

from typing import NamedTuple

import numpy as np
import pytest

import dactor_pdes as pdes

MINUTES = 2.0 + np.sqrt(np.arange(5.0))


class Params(NamedTuple):
    minutes: np.ndarray
    small: np.ndarray
    pause: float
    ports: np.ndarray


class Nested(NamedTuple):
    table: dict


class Leg(NamedTuple):
    pass


class Port(pdes.LP):
    def start(self, ctx):
        ctx.schedule(ctx.params.pause, Leg())

    def on_leg(self, ctx, leg: Leg):
        to, params = ctx.params.ports[ctx.id], ctx.params
        ctx.send(to, ctx.link_delay(to) + params.minutes[to] + float(params.small[to]), Leg())


class Clock(pdes.LP):
    def start(self, ctx):
        ctx.schedule(0.0, Leg())

    def on_leg(self, ctx, leg: Leg):
        ctx.schedule(ctx.params.table["waits"][0] + ctx.params.table["waits"][1][0], Leg())


def up(floats):
    return np.nextafter(floats, np.inf)


def ports(jit=True, **changes):
    inputs = {
        "minutes": MINUTES,
        "small": MINUTES.astype(np.float32),
        "pause": np.pi,
        "ports": np.array([1, 2, 3, 4, 0]),
        "links": MINUTES / 2,
        "lookahead": 1.3,
    }
    for name, change in changes.items():
        inputs[name] = change(inputs[name])
    links, lookahead = inputs.pop("links"), float(inputs.pop("lookahead"))
    model = pdes.Model(lookahead, Params(**inputs), jit=jit)
    model.connect(model.add(Port, 5), [1, 2, 3, 4, 0], links)
    return model


def run(model, until, **options):
    return pdes.run(model, until, **{"protocol": "sequential", **options})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("jit", [True, False])
@pytest.mark.parametrize("name", ["minutes", "small", "pause", "links", "lookahead"])
def test_the_run_goes_on_with_the_floats_that_it_began_with(name, jit, tmp_path):
    rounded, whole = ports(jit, **{name: lambda x: up(x * (1 + 1e-14))}), run(ports(jit), 90.0)
    assert run(rounded, 90.0).digest != whole.digest
    run(ports(jit), 1.0, checkpoint=tmp_path)
    run(rounded, 30.0, resume=tmp_path, checkpoint=tmp_path)
    resumed = run(rounded, 90.0, resume=tmp_path)
    assert (resumed.digest, resumed.exact) == (whole.digest, True)


def test_workers_get_the_stored_floats(tmp_path, client):
    run(ports(), 9.0, checkpoint=tmp_path)
    options = {"resume": tmp_path, "client": client, "protocol": "distance"}
    assert run(ports(minutes=up, links=up), 90.0, **options).digest == run(ports(), 90.0).digest


@pytest.mark.parametrize(
    ("name", "change", "difference"),
    [
        ("minutes", lambda x: x * (1 + 1e-9), "the parameter minutes"),
        ("minutes", lambda x: np.r_[x, 1.0], "the parameter minutes"),
        ("small", lambda x: x * np.float32(1.001), "the parameter small"),
        ("pause", lambda x: x + 1e-9, "the parameter pause"),
        ("ports", lambda x: x[::-1], "the parameter ports"),
        ("links", lambda x: x + 1e-9, "the links"),
    ],
)
def test_a_real_difference_is_refused_even_if_inexactness_is_allowed(
    name, change, difference, tmp_path
):
    run(ports(), 9.0, checkpoint=tmp_path)
    with pytest.raises(ValueError, match=f"differ in {difference}"):
        run(ports(**{name: change}), 20.0, resume=tmp_path, resume_inexact=True)


def test_floats_within_python_containers_are_restored(tmp_path):
    def clock(first, second):
        model = pdes.Model(params=Nested({"waits": [first, (second, "x")], "n": 1}), jit=False)
        model.add(Clock)
        return model

    run(clock(0.1, 0.7), 2.0, checkpoint=tmp_path)
    rounded, whole = clock(0.1 + 1e-15, 0.7 + 1e-15), run(clock(0.1, 0.7), 9.0).digest
    assert run(rounded, 9.0).digest != whole == run(rounded, 9.0, resume=tmp_path).digest


def test_inexactness_needs_a_checkpoint():
    with pytest.raises(ValueError, match="resume_inexact needs resume"):
        run(ports(), 1.0, resume_inexact=True)
