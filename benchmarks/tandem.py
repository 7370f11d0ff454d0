"""Four stations in a row, each with one server. A run has 1,000 customers, and 5,000 events."""

import sys
from typing import NamedTuple

import numpy as np

import dactor_pdes as pdes

STATIONS, UNTIL, SERVICE = 4, 1000.0, 0.7


class Arrive(NamedTuple):
    pass


class Leave(NamedTuple):
    station: int


class Line(pdes.LP):
    present: np.ndarray = np.zeros(STATIONS, np.int64)
    entered: pdes.Fifo[float]
    stays: pdes.Tally

    def start(self, ctx):
        ctx.schedule(ctx.exponential(1.0), Arrive())

    def on_arrive(self, ctx, _: Arrive):
        ctx.schedule(ctx.exponential(1.0), Arrive())
        self.entered.push(ctx.now)
        self.join(ctx, 0)

    def on_leave(self, ctx, leave: Leave):
        self.present[leave.station] -= 1
        if self.present[leave.station]:
            ctx.schedule(ctx.exponential(SERVICE), leave)
        if leave.station + 1 < STATIONS:
            self.join(ctx, leave.station + 1)
        else:
            self.stays.add(ctx.now, ctx.now - self.entered.pop())

    def join(self, ctx, station):
        self.present[station] += 1
        if self.present[station] == 1:
            ctx.schedule(ctx.exponential(SERVICE), Leave(station))


def build():
    model = pdes.Model()
    model.add(Line)
    return model


def summarize(model, result):
    return {"stay": result.states(Line)["stays.mean"].iloc[0]}


if __name__ == "__main__":
    sweep = pdes.sweep(build, until=UNTIL, replications=int(sys.argv[1]), summarize=summarize)
    print(sweep.runs["stay"].mean())
