"""The statistics of resources, against values that are worked out by hand."""

import heapq
import math

import pytest

import dactor_pdes as pdes
from dactor_pdes.state.resource_figures import figures_of, numbers_of

both_modes = pytest.mark.parametrize("jit", [True, False])


def figures(cls, jit, until, field, **fields):
    model = pdes.Model(jit=jit)
    model.add(cls, **fields)
    row = pdes.run(model, until, protocol="sequential").states(cls).iloc[0]
    return {name.removeprefix(f"{field}."): value for name, value in row.items()}


def assert_has(found, **expected):
    assert {name: found[name] for name in expected} == pytest.approx(expected, nan_ok=True)


class Gate(pdes.LP):
    """Nine come at time 0, and stay for 10. The capacity changes at time 4."""

    gate: pdes.Resource = pdes.Resource(2)
    later: float = 0.0

    def start(self, ctx):
        ctx.process(self.rota(ctx))
        for _ in range(9):
            ctx.process(self.visit(ctx))

    def rota(self, ctx):
        yield ctx.timeout(4.0)
        self.gate.capacity = self.later

    def visit(self, ctx):
        with self.gate.request() as turn:
            yield turn
            yield ctx.timeout(10.0)


@both_modes
@pytest.mark.parametrize(
    ("later", "served", "utilisation"),
    [(math.inf, 9, math.nan), (2.5, 3, 1.0), (0.0, 2, 1.0), (1.0, 2, 1.0), (12.0, 9, 44 / 56)],
)
def test_a_capacity_may_become_any_number(jit, later, served, utilisation):
    found = figures(Gate, jit, 8.0, "gate", later=later)
    assert_has(found, served=served, capacity=later, utilisation=utilisation)


@both_modes
def test_overtime_counts_as_capacity_only_while_it_lasts(jit):
    # Two places are in use until 10, and then there are none.
    assert_has(figures(Gate, jit, 50.0, "gate"), utilisation=1.0, mean_level=20 / 50, queue=7)


@both_modes
@pytest.mark.parametrize("later", [-0.5, math.nan])
def test_a_capacity_below_zero_is_refused(jit, later):
    with pytest.raises(pdes.ModelError, match="A capacity is a number, 0 or more"):
        figures(Gate, jit, 8.0, "gate", later=later)


class Pantry(pdes.LP):
    shelf: pdes.Store[int] = pdes.Store(1)
    tank: pdes.Container = pdes.Container(10, init=10)

    def start(self, ctx):
        ctx.process(self.supply(ctx))
        ctx.process(self.use(ctx))

    def supply(self, ctx):
        yield ctx.timeout(3.0)
        for item in range(3):
            yield self.shelf.put(item)
        self.tank.capacity = 5
        yield self.tank.put(1)

    def use(self, ctx):
        yield self.shelf.get()
        yield ctx.timeout(6.0)
        yield self.shelf.get()
        yield ctx.timeout(1.0)
        yield self.tank.get(8)


@both_modes
def test_puts_and_gets_have_a_mean_wait_each(jit):
    # The first get waits for 3, and the third put for 6.
    shelf = figures(Pantry, jit, 20.0, "shelf")
    assert_has(shelf, mean_put_wait=2.0, mean_get_wait=1.5, mean_wait=9 / 5, served=5)
    # The tank is full or overfull until 10, and then holds 3 of 5.
    tank = figures(Pantry, jit, 20.0, "tank")
    assert_has(tank, mean_put_wait=1.0, mean_get_wait=0.0, utilisation=130 / 150)
    assert "mean_put_wait" not in figures(Gate, jit, 1.0, "gate")


class Shelf(pdes.LP):
    """It holds three items until time 8, and is then edited through a list that was kept."""

    shelf: pdes.Store[int] = pdes.Store(4)
    edit: object = None

    def start(self, ctx):
        for batch in range(3):
            self.shelf.put(batch)
        ctx.process(self.expire(ctx))

    def expire(self, ctx):
        items = self.shelf.items
        yield ctx.timeout(8.0)
        self.edit(self.shelf, items)


@pytest.mark.parametrize(
    ("edit", "level"),
    [
        (lambda shelf, items: shelf.items.remove(0), 2),
        (lambda shelf, items: items.clear(), 0),
        (lambda shelf, items: heapq.heappush(items, 7), 4),
        (lambda shelf, items: setattr(shelf, "items", [5]), 1),
        (lambda shelf, items: (items.pop(), shelf.get()), 1),
    ],
)
def test_a_stores_figures_follow_an_edit_of_its_items(edit, level):
    found = figures(Shelf, False, 10.0, "shelf", edit=edit)
    assert_has(found, level=level, mean_level=(3 * 8 + level * 2) / 10)


class Court(pdes.LP):
    court: pdes.Resource = pdes.Resource(1)

    def start(self, ctx):
        ctx.process(self.day(ctx))

    def day(self, ctx):
        self.court.request(), self.court.request()
        yield ctx.timeout(2.0)
        self.court.queue.pop()
        yield ctx.timeout(1.0)
        self.court.users.clear()
        yield ctx.timeout(3.0)
        yield self.court.request()


def test_a_resource_follows_edits_of_its_queue_and_users():
    found = figures(Court, False, 10.0, "court")
    assert_has(found, served=2, abandoned=1, mean_queue=0.2, utilisation=0.7, level=1, queue=0)


def test_edits_are_counted_after_a_resume_and_under_rollback(tmp_path):
    model = pdes.Model(jit=False)
    model.add(Shelf, 2, edit=lambda shelf, items: items.pop())
    pdes.run(model, 5.0, checkpoint=tmp_path, protocol="sequential")
    options = {"protocol": "time-warp", "backend": "inline", "processors": 2, "check": True}
    result = pdes.run(model, 10.0, resume=tmp_path, **options)
    assert result.states(Shelf)["shelf.mean_level"].tolist() == pytest.approx([2.8, 2.8])


def test_a_store_that_begins_with_items_counts_them_or_is_refused():
    stocked = pdes.Store(9)
    stocked.items = [7, 8]
    found = figures(Shelf, False, 4.0, "shelf", shelf=stocked)
    assert_has(found, level=5, mean_level=5)
    with pytest.raises(ValueError, match=r"Pantry.shelf starts empty when it is compiled"):
        pdes.Model().add(Pantry, shelf=stocked)


def test_compiled_code_cannot_assign_a_resources_lists():
    class Thief(pdes.LP):
        shelf: pdes.Store[int] = pdes.Store()

        def start(self, ctx):
            self.shelf.items = [1]

    with pytest.raises(pdes.CompileError, match="items is read-only"):
        figures(Thief, True, 1.0, "shelf")


class Rush(pdes.LP):
    """Five come at time 0 and three at 10, and each stays for 1."""

    desks: list

    def start(self, ctx):
        self.desks = [pdes.Resource(1), pdes.Resource(1, warmup=8.0)]
        for delay in [0.0] * 5 + [10.0] * 3:
            for desk in self.desks:
                ctx.process(self.visit(ctx, desk, delay))

    def visit(self, ctx, desk, delay):
        yield ctx.timeout(delay)
        with desk.request() as turn:
            yield turn
            yield ctx.timeout(1.0)


@both_modes
def test_figures_take_a_time_for_each_row(jit):
    raw = numbers_of(figures(Rush, jit, 20.0, "")["desks"])
    found = figures_of(raw, [20.0, 38.0], has_gets=False)
    assert (found["queue"].tolist(), found["max_queue"].tolist()) == ([0, 0], [4, 2])
    assert found["mean_queue"].tolist() == pytest.approx([13 / 20, 3 / 30])
