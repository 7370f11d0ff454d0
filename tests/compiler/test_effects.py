"""A statement runs whatever else its function holds, and whether or not its result is used."""

import warnings

import numba
import numpy as np
import pytest

import dactor_pdes as pdes


@numba.njit
def skip_two_draws():
    count = len([i for i in range(3)])  # noqa: C416
    np.random.random()
    np.random.normal()
    return count


class Tills(pdes.LP):
    prices: dict[int, int] = {}  # noqa: RUF012
    rows: list[list[int]] = [[0], [0]]  # noqa: RUF012
    grid: np.ndarray = np.zeros((2, 2))
    issued: int = 0
    size: int = 0

    @property
    def ticket(self):
        self.issued += 1
        return self.issued

    def first_row(self):
        return self.grid[0]

    def start(self, ctx):
        self.size += len([i for i in range(3) if i])
        for row in self.grid:
            row[1] = 7
        self.first_row()[0] = 6
        _ = self.ticket
        self.with_inner_function()
        self.with_overload()
        ctx.process(self.work(ctx))

    def with_inner_function(self):
        def doubled(x):
            return 2 * x

        self.size += doubled(5)
        for row in self.rows:
            row[0] = 4
            row += [1]

    def with_overload(self):
        self.size += int(np.sinc(0.0) + np.isclose(1.0, 1.0))
        _ = self.ticket

    def work(self, ctx):
        for _ in range(2):
            yield ctx.timeout(1.0)
            self.size += sum(len(row) for row in self.rows)
            self.prices[1] = 5
            self.rows[0][0] += 5
            self.grid[1, 0] += 1


class Drawer(pdes.LP):
    draw: float = 0.0

    def start(self, ctx):
        skip_two_draws()
        np.random.random()
        self.draw = len([i for i in range(3) if i]) * 0 + ctx.random()


class Lookup(pdes.LP):
    prices: dict[int, int] = {}  # noqa: RUF012
    size: int = 0

    def start(self, ctx):
        self.size = len([i for i in range(3) if i])
        _ = self.prices[5]


def state(cls, jit=True):
    model = pdes.Model(jit=jit)
    model.add(cls)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pdes.run(model, 5.0, protocol="sequential").states(cls).iloc[0]


def test_stores_and_properties_run_beside_comprehensions_and_inner_functions():
    row = state(Tills)
    assert (row["prices"], row["rows"]) == ({1: 5}, [[14, 1], [4, 1]])
    assert np.asarray(row["grid"]).tolist() == [[6, 7], [2, 7]]
    assert (row["issued"], row["size"]) == (2, 2 + 10 + 2 + 4 + 4)


def test_an_unused_draw_moves_the_stream_on():
    class Plain(pdes.LP):
        draw: float = 0.0

        def start(self, ctx):
            np.random.random(), np.random.normal(), np.random.random()
            self.draw = ctx.random()

    assert state(Drawer)["draw"] == state(Drawer, False)["draw"] == state(Plain, False)["draw"]


def test_an_unused_lookup_raises():
    with pytest.raises(pdes.ModelError, match="KeyError"):
        state(Lookup)
