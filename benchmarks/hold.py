"""The hold model on each event list: every event schedules one more, and perhaps cancels one."""

import statistics
from typing import NamedTuple

import dactor_pdes as pdes
from dactor_pdes.kernels.event_lists import EVENT_LISTS
from dactor_workloads.phold import DISTRIBUTIONS, increment

from .common import print_table, repeats, run_parts, scaled

_LPS, _EVENTS_PER_LP, _UNTIL = 1024, 16, 25.0


class Params(NamedTuple):
    distribution: int
    cancels: bool


class Hold(NamedTuple):
    pass


class TimeOut(NamedTuple):
    pass


class Holder(pdes.LP):
    timer: int = 0

    def start(self, ctx: pdes.Context) -> None:
        for _ in range(_EVENTS_PER_LP):
            ctx.schedule(increment(ctx, ctx.params.distribution), Hold())

    def on_hold(self, ctx: pdes.Context, event: Hold) -> None:
        ctx.schedule(increment(ctx, ctx.params.distribution), Hold())
        if ctx.params.cancels:
            ctx.cancel(self.timer)
            self.timer = ctx.schedule(increment(ctx, ctx.params.distribution), TimeOut())

    def on_time_out(self, ctx: pdes.Context, event: TimeOut) -> None:
        pass


def nanoseconds(model: pdes.Model, event_list: str) -> float:
    result = pdes.run(model, 1 + scaled(_UNTIL), protocol="sequential", event_list=event_list)
    return 1e9 * result.wall_seconds / result.events


def event_lists() -> None:
    columns = []
    for distribution, cancels in ("exponential", False), ("bimodal", False), ("exponential", True):
        model = pdes.Model(params=Params(list(DISTRIBUTIONS).index(distribution), cancels))
        model.add(Holder, _LPS)
        turns = [[nanoseconds(model, name) for name in EVENT_LISTS] for _ in repeats(3)]
        columns.append([f"{statistics.median(each):,.0f}" for each in zip(*turns, strict=True)])
    rows = zip((f"`{name}`" for name in EVENT_LISTS), *columns, strict=True)
    print_table(["ns an event", "Exponential", "Bimodal", "Cancelling"], rows)


if __name__ == "__main__":
    run_parts(__doc__, event_lists)
