"""A square cell of hard disks, of diameter and mass 1.

A cell holds its own disks, and copies of those that may come within reach from four of its eight
neighbours. So of two adjacent cells just one sees a given pair, and that one makes it collide.
A disk is kept as a straight line: its velocity, and where it would have been at time 0, measured
from the corner of the cell that holds the line.
"""

import math
from typing import NamedTuple

import numpy as np

import dactor_pdes as pdes

ROOM = 28
# From a disk's home: the cell itself, and those that may keep a copy.
VIEWERS = ((0, 0), (1, 0), (1, 1), (0, 1), (-1, 1))
EXITS = ((1, 0), (-1, 0), (0, 1), (0, -1))
X, Y, VX, VY = range(4)
NUMBER, VIEW, SEEN_BY = range(3)  # VIEW: this cell's place in VIEWERS. SEEN_BY: a bit for each.
_NONE = -1
_REACH = 1.0 + 1e-6


class Params(NamedTuple):
    cells: int  # along one side of the box
    width: float  # of a cell
    warmup: float
    firsts: np.ndarray  # of each cell's disks
    positions: np.ndarray  # within their cells


class Moved(NamedTuple):
    number: int
    viewer: int
    seen_by: int
    x: float
    y: float
    vx: float
    vy: float


class Gone(NamedTuple):
    number: int


class Due(NamedTuple):
    pass


def time_to_wall(position: float, velocity: float, width: float) -> float:
    if velocity == 0:
        return math.inf
    return ((width if velocity > 0 else 0.0) - position) / velocity


def viewers_of(x: float, y: float, vx: float, vy: float, now: float, width: float) -> int:
    """The cells that the disk comes within reach of, before it leaves its own."""
    leaves = min(time_to_wall(x, vx, width), time_to_wall(y, vy, width))
    leaves = leaves if leaves < math.inf else now
    right = x + max(vx * now, vx * leaves) > width - _REACH
    left = x + min(vx * now, vx * leaves) < _REACH
    above = y + max(vy * now, vy * leaves) > width - _REACH
    return 1 + 2 * right + 4 * (right and above) + 8 * above + 16 * (left and above)


class Cell(pdes.LP):
    # The next thing to happen: `first` hits `second`, or leaves if there is no second.
    due: float = math.inf
    first: int = _NONE
    second: int = _NONE
    timer: int = 0
    armed: float = math.inf  # the timer's time
    held: int = 0
    collisions: int = 0
    impulse: float = 0.0  # since the warm-up
    first_energy: float = 0.0
    labels: np.ndarray = np.zeros((ROOM, 3), np.int32)
    lines: np.ndarray = np.zeros((ROOM, 4))

    def start(self, ctx: pdes.Context) -> None:
        params = ctx.params
        for number in range(params.firsts[ctx.id], params.firsts[ctx.id + 1]):
            vx, vy = ctx.normal(0.0, 1.0), ctx.normal(0.0, 1.0)
            self.first_energy += (vx * vx + vy * vy) / 2
            x, y = float(params.positions[number, X]), float(params.positions[number, Y])
            self.announce(ctx, Moved(number, 0, 0, x, y, vx, vy), 0, 0)
        self.plan(ctx)

    def on_moved(self, ctx: pdes.Context, disk: Moved) -> None:
        slot = self.keep(disk)
        if slot == self.first or slot == self.second:
            self.plan(ctx)
        else:
            self.foresee(ctx, slot, self.held)
            self.arm(ctx)

    def on_gone(self, ctx: pdes.Context, gone: Gone) -> None:
        slot = self.find(gone.number)
        was_due = slot == self.first or slot == self.second
        self.remove(slot)
        if was_due:
            self.plan(ctx)

    def on_due(self, ctx: pdes.Context, due: Due) -> None:
        self.timer, self.armed = 0, math.inf
        if self.second == _NONE:
            self.leave(ctx, self.disk(self.first))
        else:
            self.collide(ctx, self.disk(self.first), self.disk(self.second))
        self.plan(ctx)

    def collide(self, ctx: pdes.Context, one: Moved, other: Moved) -> None:
        dvx, dvy = one.vx - other.vx, one.vy - other.vy
        dx, dy = one.x - other.x + dvx * ctx.now, one.y - other.y + dvy * ctx.now
        push = -(dx * dvx + dy * dvy) / (dx * dx + dy * dy)
        self.collisions += 1
        self.impulse += push if ctx.now >= ctx.params.warmup else 0.0
        self.deflect(ctx, one, push * dx, push * dy)
        self.deflect(ctx, other, -push * dx, -push * dy)

    def deflect(self, ctx: pdes.Context, disk: Moved, ax: float, ay: float) -> None:
        across, up = VIEWERS[disk.viewer]
        x = disk.x - ax * ctx.now + across * ctx.params.width
        y = disk.y - ay * ctx.now + up * ctx.params.width
        turned = Moved(disk.number, 0, 0, x, y, disk.vx + ax, disk.vy + ay)
        staying = self.announce(ctx, turned, -across, -up)
        self.withdraw(ctx, disk.number, disk.seen_by & ~staying, -across, -up)

    def leave(self, ctx: pdes.Context, disk: Moved) -> None:
        width = ctx.params.width
        if time_to_wall(disk.x, disk.vx, width) < time_to_wall(disk.y, disk.vy, width):
            across, up = 1 if disk.vx > 0 else -1, 0
        else:
            across, up = 0, 1 if disk.vy > 0 else -1
        self.withdraw(ctx, disk.number, disk.seen_by, 0, 0)
        shifted = disk._replace(x=disk.x - across * width, y=disk.y - up * width)
        self.announce(ctx, shifted, across, up)

    def announce(self, ctx: pdes.Context, disk: Moved, across: int, up: int) -> int:
        """Tell all who must know of a disk, given as its home sees it. That is this far away."""
        width = ctx.params.width
        seen_by = viewers_of(disk.x, disk.y, disk.vx, disk.vy, ctx.now, width)
        for view in range(len(VIEWERS)):
            if seen_by >> view & 1:
                dx, dy = VIEWERS[view]
                x, y = disk.x - dx * width, disk.y - dy * width
                copy = Moved(disk.number, view, seen_by, x, y, disk.vx, disk.vy)
                if across + dx == 0 and up + dy == 0:
                    self.keep(copy)
                else:
                    ctx.send(self.cell_at(ctx, across + dx, up + dy), 0.0, copy)
        return seen_by

    def withdraw(self, ctx: pdes.Context, number: int, views: int, across: int, up: int) -> None:
        for view in range(len(VIEWERS)):
            if views >> view & 1:
                dx, dy = VIEWERS[view]
                if across + dx == 0 and up + dy == 0:
                    self.remove(self.find(number))
                else:
                    ctx.send(self.cell_at(ctx, across + dx, up + dy), 0.0, Gone(number))

    def cell_at(self, ctx: pdes.Context, across: int, up: int) -> int:
        cells: int = ctx.params.cells
        row, column = divmod(ctx.id, cells)
        return (row + up) % cells * cells + (column + across) % cells

    def plan(self, ctx: pdes.Context) -> None:
        self.due, self.first, self.second = math.inf, _NONE, _NONE
        for slot in range(self.held):
            self.foresee(ctx, slot, slot)
        self.arm(ctx)

    def foresee(self, ctx: pdes.Context, slot: int, others: int) -> None:
        """Bring the plan forward if this disk leaves sooner, or hits one of the first `others`."""
        lines, is_own = self.lines, self.labels[slot, VIEW] == 0
        x, y, vx, vy = lines[slot, X], lines[slot, Y], lines[slot, VX], lines[slot, VY]
        if is_own:
            width = ctx.params.width
            leaves = min(time_to_wall(x, vx, width), time_to_wall(y, vy, width))
            if leaves < self.due:
                self.due, self.first, self.second = leaves, slot, _NONE
        for other in range(others):
            dvx, dvy = vx - lines[other, VX], vy - lines[other, VY]
            dx, dy = x - lines[other, X] + dvx * ctx.now, y - lines[other, Y] + dvy * ctx.now
            approach, gap = dx * dvx + dy * dvy, dx * dx + dy * dy - 1.0
            discriminant = approach * approach - (dvx * dvx + dvy * dvy) * gap
            if (approach < 0) & (discriminant > 0) & (is_own | (self.labels[other, VIEW] == 0)):
                hits = ctx.now + gap / (math.sqrt(discriminant) - approach)
                if hits < self.due:
                    self.due, self.first, self.second = hits, slot, other

    def arm(self, ctx: pdes.Context) -> None:
        if self.due != self.armed:
            ctx.cancel(self.timer)
            self.timer, self.armed = 0, self.due
            if self.due < math.inf:
                self.timer = ctx.schedule(max(0.0, self.due - ctx.now), Due())

    def find(self, number: int) -> int:
        """The disk's slot, or the first free one."""
        slot = 0
        while slot < self.held and self.labels[slot, NUMBER] != number:
            slot += 1
        return slot

    def disk(self, slot: int) -> Moved:
        labels, lines = self.labels, self.lines
        return Moved(
            int(labels[slot, NUMBER]),
            int(labels[slot, VIEW]),
            int(labels[slot, SEEN_BY]),
            float(lines[slot, X]),
            float(lines[slot, Y]),
            float(lines[slot, VX]),
            float(lines[slot, VY]),
        )

    def keep(self, disk: Moved) -> int:
        slot = self.find(disk.number)
        if slot == ROOM:
            raise ValueError("more disks are near this cell than it has room for")
        self.held = max(self.held, slot + 1)
        self.write(slot, disk)
        return slot

    def write(self, slot: int, disk: Moved) -> None:
        labels, lines = self.labels, self.lines
        labels[slot, NUMBER], labels[slot, VIEW], labels[slot, SEEN_BY] = disk[:3]
        lines[slot, X], lines[slot, Y], lines[slot, VX], lines[slot, VY] = disk[3:]

    def remove(self, slot: int) -> None:
        self.held -= 1
        self.write(slot, self.disk(self.held))
        self.first = slot if self.first == self.held else self.first
        self.second = slot if self.second == self.held else self.second
