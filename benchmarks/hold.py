"""The hold model on each event list: every event schedules one more, and perhaps cancels one."""

import argparse
import statistics
from typing import NamedTuple

import dactor_pdes as pdes
from dactor_pdes.kernels.event_lists import EVENT_LISTS
from dactor_workloads.phold import DISTRIBUTIONS, increment

from .common import print_table

_EVENTS_PER_LP = 16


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


def nanoseconds(params: Params, size: int, events: int, **options: str) -> float:
    model = pdes.Model(params=params)
    model.add(Holder, size // _EVENTS_PER_LP)
    result = pdes.run(model, events / size, backend="inline", processors=1, **options)
    return 1e9 * result.wall_seconds / result.events


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=16_384, help="of the list")
    parser.add_argument("--events", type=int, default=400_000)
    arguments = parser.parse_args()
    for protocol in ("sequential", "time-warp"):
        rows = []
        for index, distribution in enumerate(DISTRIBUTIONS):
            cells = {name: [] for name in EVENT_LISTS}
            for cancels in (False, True):
                runs = {name: [] for name in EVENT_LISTS}
                for name in [*EVENT_LISTS] * 3:
                    size, events = arguments.size, arguments.events
                    options = {"protocol": protocol, "event_list": name}
                    runs[name].append(nanoseconds(Params(index, cancels), size, events, **options))
                for name, each in runs.items():
                    cells[name].append(f"{statistics.median(each):,.0f}")
            rows.append([distribution, *map(" / ".join, cells.values())])
        print_table([f"{protocol}, ns without / with cancelling", *EVENT_LISTS], rows)


if __name__ == "__main__":
    main()
