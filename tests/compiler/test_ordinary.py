"""Programs in the usual SimPy style keep what they keep in SimPy, however they are run."""

import functools
import itertools
import linecache
import math
import random
import time
from typing import NamedTuple

import numpy as np
import pytest
import simpy
from ordinary import UNTIL, in_simpy, kept_in, model_of, names_in, ported

import dactor_pdes as pdes
from dactor_pdes.compiler.backend import linking

SITES = 2
every_program = pytest.mark.parametrize("name", names_in())
both_modes = pytest.mark.parametrize("jit", [True, False])
expected = functools.cache(lambda name: [in_simpy(name)] * SITES)


@pytest.fixture(scope="module")
def module(tmp_path_factory):
    return ported(tmp_path_factory.mktemp("ported"))


def run_one(cls, jit=True, until=UNTIL, **options):
    model = pdes.Model(jit=jit)
    model.add(cls)
    return pdes.run(model, until, protocol="sequential", **options)


@every_program
@both_modes
def test_a_wrapped_program_keeps_what_it_keeps_in_simpy(module, name, jit):
    result = pdes.run(model_of(module, [name], jit, SITES), UNTIL, protocol="sequential")
    assert kept_in(result, module, name) == expected(name)


@every_program
@both_modes
def test_it_is_rolled_back(module, name, jit):
    options = {"protocol": "time-warp", "event_limit": 40, "processors": 2, "backend": "inline"}
    result = pdes.run(model_of(module, [name], jit, SITES), UNTIL, **options)
    assert (kept_in(result, module, name), result.rollbacks > 0) == (expected(name), True)


@every_program
@both_modes
def test_it_is_saved_and_resumed_on_other_processors(module, name, jit, tmp_path):
    with pdes.Simulation(model_of(module, [name], jit, SITES), protocol="sequential") as simulation:
        simulation.advance(2.75)
        simulation.checkpoint(tmp_path)
    options = {"protocol": "window", "processors": 2, "backend": "inline", "resume": tmp_path}
    result = pdes.run(model_of(module, [name], jit, SITES), UNTIL, **options)
    assert kept_in(result, module, name) == expected(name)


@every_program
def test_it_passes_check_mode(module, name):
    model = model_of(module, [name], count=SITES)
    result = pdes.run(model, UNTIL, protocol="sequential", check=True)
    assert kept_in(result, module, name) == expected(name)


def test_it_runs_on_real_workers(module, client):
    result = pdes.run(model_of(module, ["resources"], count=SITES), UNTIL, client=client)
    assert kept_in(result, module, "resources") == expected("resources")


@both_modes
def test_the_resources_of_an_object_have_columns(module, jit):
    result = pdes.run(model_of(module, ["resources"], jit, SITES), UNTIL, protocol="sequential")
    row = result.states(module.Site_resources).iloc[0]
    assert (row["kept.blood.level"], row["kept.doctor.served"]) == (10, 6)


class Shop:
    gap = 2.0
    tills = 1


class Sale(NamedTuple):
    buyer: str


class Buyer:
    def __init__(self, number):
        self.name = f"Buyer {number}"


class SoldOutError(Exception):
    pass


class Selling(pdes.LP):
    sales: int = 0

    def start(self, ctx):
        ctx.process(self.sell(ctx))

    def sell(self, ctx):
        while self.sales < 30:
            yield ctx.timeout(Shop.gap)
            self.sales += Shop.tills
            ctx.emit(Sale(Buyer(self.sales).name))
        raise SoldOutError(f"after {self.sales} sales")


def test_a_new_setting_counts_and_compiles_nothing(monkeypatch):
    assert run_one(Selling, until=9.0).states(Selling).sales[0] == 4
    monkeypatch.delattr(linking, "link_model")
    monkeypatch.setattr(Shop, "gap", 4.0)
    monkeypatch.setattr(Shop, "tills", 3)
    assert run_one(Selling, until=9.0).states(Selling).sales[0] == 6


@both_modes
def test_a_record_holds_text_that_was_made_in_the_run(jit):
    assert run_one(Selling, jit, 5.0).records(Sale).buyer.tolist() == ["Buyer 1", "Buyer 2"]


@both_modes
def test_an_own_exception_that_nothing_catches_is_named(jit):
    with pytest.raises(pdes.ModelError, match="SoldOutError: after 30 sales"):
        run_one(Selling, jit)


class Printing(pdes.LP):
    numbers: list[float]
    wholes: list[int]

    def start(self, ctx):
        for place, x in enumerate(self.numbers):
            n = self.wholes[place]
            print(x, f"{x:.0f} {x:9.2f} {x:<+12.7f}| {x:e} {x:.3E} {x:g} {x:.12g} {x:.1%} {x:,.1f}")
            print(f"{n} {n:05d} {n:^9}| {n:,}", "%6.1f %-4d| %s" % (x, n, x), round(x, 2))  # noqa: UP031


def test_numbers_are_formatted_as_python_formats_them(capfd):
    draws = random.Random(1)
    numbers = [0.0, -0.0, 0.5, 2.5, 0.125, 2.675, 9.9995, 1e15, 1e16, 1e22, 1e23, 5e-324, 1e-5]
    numbers += [np.inf, -np.inf, np.nan, 999999.5, 0.0001, 1.7e308]
    numbers += [draws.uniform(-1, 1) * 10.0 ** draws.randint(-25, 25) for _ in range(3000)]
    numbers += [draws.randint(0, 10**5) / 10 ** draws.randint(0, 5) for _ in range(3000)]
    wholes = [-(2**63), 2**63 - 1, *(10**power - less for power in range(19) for less in (0, 1))]
    wholes += [draws.randint(-(2**62), 2**62) >> n % 63 for n in range(len(numbers))]
    printed = []
    for jit in (True, False):
        model = pdes.Model(jit=jit)
        model.add(Printing, numbers=[numbers], wholes=[wholes])
        pdes.run(model, 1.0, protocol="sequential")
        printed.append(capfd.readouterr().out.splitlines())
    assert len(printed[1]) == 2 * len(numbers)
    assert [pair for pair in zip(*printed, strict=True) if pair[0] != pair[1]][:5] == []


class Quoting(pdes.LP):
    given: list[str]
    made: list[str]

    def start(self, ctx):
        self.made = [f"{text}{ctx.id}" for text in self.given]


def test_a_text_keeps_a_wide_character_wherever_it_stands():
    given = [
        "abcdefghijklmnopqrst"[:place] + wide + "ABCDEFGHIJKLMNOPQRST"[place:length]
        for length in range(20)
        for place in range(length + 1)
        for wide in ("", "é", "€", "\U0001f600")
    ]
    model = pdes.Model()
    model.add(Quoting, given=[given])
    made = pdes.run(model, 1.0, protocol="sequential").states(Quoting).made[0]
    assert made == [f"{text}0" for text in given]


class Judging(pdes.LP):
    given: list[str]

    def start(self, ctx):
        for x in self.given:
            print(x.isalnum(), x.isalpha(), x.isascii(), x.isdecimal(), x.isdigit(), x.isnumeric())
            print(x.isidentifier(), x.islower(), x.isprintable(), x.isspace(), x.istitle())
            print(x.isupper(), x.startswith("a"), x.endswith("a"), "7".isdigit())


def test_the_tests_of_a_text_give_bools(capfd):
    printed = []
    for jit in (True, False):
        model = pdes.Model(jit=jit)
        model.add(Judging, given=[["", "a", "12", "Ab a", "é", " ", "½"]])
        pdes.run(model, 1.0, protocol="sequential")
        printed.append(capfd.readouterr().out)
    assert printed[0] == printed[1] != ""


class Greeting(pdes.LP):
    def start(self, ctx):
        print("open", ctx.id)
        ctx.process(self.close(ctx))

    def close(self, ctx):
        yield ctx.timeout(1.0)
        print(f"shut at {ctx.now:g}")


@pytest.mark.parametrize("protocol", ["auto", "sequential", "window"])
def test_what_a_model_prints_keeps_its_place_in_the_scripts_output(protocol, capfd):
    model = pdes.Model(lookahead=1.0)
    model.add(Greeting)
    options = {} if protocol == "auto" else {"protocol": protocol, "backend": "inline"}
    for _ in range(2):
        pdes.run(model, 5.0, **options)
        print("ran")
    assert capfd.readouterr().out == "open 0\nshut at 1\nran\n" * 2


class Slow(pdes.LP):
    total: float = 0.0

    def start(self, ctx):
        for each in range(200):
            self.total += math.lgamma(1.5 + each)


def test_a_line_whose_calls_to_python_take_long_is_named_once(monkeypatch):
    readings = itertools.count(0.0, 0.001)
    monkeypatch.setattr(time, "perf_counter", readings.__next__)
    with pytest.warns(RuntimeWarning, match="over a tenth of the run. Work the value") as caught:
        run_one(Slow)
    (own,) = (each for each in caught if "calls Python" in str(each.message))
    assert "math.lgamma" in linecache.getline(own.filename, own.lineno)


class Mixing(pdes.LP):
    def start(self, ctx):
        ctx.process(self.visit(ctx))

    def visit(self, ctx):
        for desk in [pdes.PriorityResource(ctx), pdes.Resource(ctx)]:
            yield desk.request(priority=1)


@both_modes
def test_a_plain_resource_among_ranked_ones_takes_no_priority(jit):
    with pytest.raises(TypeError, match="priority"):
        simpy.Resource(simpy.Environment()).request(priority=1)
    with pytest.raises(pdes.ModelError, match=r"(?s)TypeError: .*priority.*desk.request"):
        run_one(Mixing, jit)


class Shelf:
    def __init__(self):
        self.buyers = []


class Unstocked(pdes.LP):
    def start(self, ctx):
        for buyer in Shelf().buyers:
            print(buyer.name)


def test_a_refusal_tells_why_an_item_of_an_empty_list_is_an_int():
    with pytest.raises(pdes.CompileError, match="a container that nothing fills"):
        run_one(Unstocked)


class Rounding(pdes.LP):
    def start(self, ctx):
        for _, number in [("odd", 2**60 + 1), ("half", 0.5)]:
            print(number)


def test_a_loop_does_not_turn_a_written_int_into_a_float():
    with pytest.raises(pdes.CompileError, match="a tuple of mixed types"):
        run_one(Rounding)
