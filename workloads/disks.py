"""A fluid of hard disks in a periodic box, from collision to collision."""

import math
from typing import Any

import numpy as np

import dactor_pdes as pdes

from ._disk_cell import EXITS, VIEW, VIEWERS, Cell, Params

UNTIL = 100.0

_FEWEST, _MOST = 16, 100_000_000
_THINNEST, _DENSEST = 0.001, 0.8
_DISKS_PER_CELL = 4
_PIXELS, _DRAWN_DIAMETERS = 600, 60.0


def build(
    count: int = 4096, packing: float = 0.4, warmup: float = 10.0, jit: bool = True
) -> pdes.Model:
    """
    count: how many disks
    packing: the share of the box that they cover
    warmup: the time before which the pressure is not measured
    jit: compile the model
    """
    if not (_FEWEST <= count <= _MOST and _THINNEST <= packing <= _DENSEST):
        raise ValueError(
            f"count must be from {_FEWEST} to {_MOST:,} and packing from {_THINNEST} to "
            f"{_DENSEST}, not {count:,} and {packing}."
        )
    if not 0 <= warmup < math.inf:
        raise ValueError(f"warmup must be 0 or more, not {warmup}.")
    side = math.sqrt(count * math.pi / 4 / packing)
    cells = max(3, round(math.sqrt(count / _DISKS_PER_CELL)))
    places, positions = np.divmod(_lattice(count, side), side / cells)
    homes = (places[:, 1] * cells + places[:, 0]).astype(np.int64)
    order = np.argsort(homes, kind="stable")
    firsts = np.searchsorted(homes[order], np.arange(cells * cells + 1))
    params = Params(cells, side / cells, float(warmup), firsts, positions[order])
    model = pdes.Model(params=params, jit=jit)
    grid = np.reshape(model.add(Cell, cells * cells), (cells, cells))
    homes_in_reach = [*EXITS, *((-across, -up) for across, up in VIEWERS)]
    steps = {(x + across, y + up) for x, y in homes_in_reach for across, up in VIEWERS} - {(0, 0)}
    for across, up in sorted(steps):
        model.connect(grid, np.roll(grid, (-up, -across), (0, 1)), 0.0)
    model.metric("Collisions", Cell, "collisions", "sum")
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    """The compressibility Z = PA/NkT comes from the virial theorem."""
    from scipy.spatial import KDTree

    states, span = result.states(Cell), result.until - model.params.warmup
    positions, velocities = _disks(model, result)
    energy = math.fsum((velocities**2).ravel()) / 2
    thermal = energy - len(velocities) * float((velocities.mean(axis=0) ** 2).sum()) / 2
    nearest = KDTree(positions, boxsize=_side(model)).query(positions, 2)[0][:, 1].min()
    virial = float(states.impulse.sum()) / span if span > 0 else math.nan
    return {
        "disks": len(positions),
        "compressibility": 1 + virial / (2 * thermal),
        "collisions": int(states.collisions.sum()),
        "energy_drift": abs(energy / math.fsum(states.first_energy) - 1),
        "overlap": max(0.0, 1 - float(nearest)),
    }


def draw(model: pdes.Model, result: pdes.Result) -> np.ndarray:
    """The disks in a corner of the box at the end: the faster, the darker."""
    from scipy.spatial import KDTree

    positions, velocities = _disks(model, result)
    ticks = np.arange(_PIXELS) * min(_side(model), _DRAWN_DIAMETERS) / _PIXELS
    pixels = np.stack(np.meshgrid(ticks, ticks), axis=-1)
    distances, nearest = KDTree(positions, boxsize=_side(model)).query(pixels)
    return np.where(distances < 0.5, 1 + np.hypot(*velocities.T)[nearest], 0.0)


def _side(model: pdes.Model) -> float:
    return float(model.params.cells * model.params.width)


def _disks(model: pdes.Model, result: pdes.Result) -> tuple[np.ndarray, np.ndarray]:
    """The positions in the box, and the velocities."""
    states = result.states(Cell)
    labels, lines = np.stack(states.labels.tolist()), np.stack(states.lines.tolist())
    is_held = np.arange(lines.shape[1]) < states.held.to_numpy()[:, None]
    homes, slots = np.nonzero(is_held & (labels[:, :, VIEW] == 0))
    corners = np.column_stack(np.divmod(homes, model.params.cells)[::-1]) * model.params.width
    starts, velocities = np.hsplit(lines[homes, slots], 2)
    # Twice, because a tiny negative number comes to the side itself.
    return (corners + starts + velocities * result.until) % _side(model) % _side(model), velocities


def _lattice(count: int, side: float) -> np.ndarray:
    """Staggered rows, as far apart as they can be, with any vacancies spread evenly."""

    def spacing(rows: int) -> float:
        across, up = side / math.ceil(count / rows), side / rows
        return min(across, math.hypot(across / 2, up), 2 * up)

    rows = max(range(2, 2 * math.isqrt(count) + 4, 2), key=spacing)
    if spacing(rows) <= 1:
        raise ValueError(f"{count:,} disks do not fit in rows at this packing. Take more of them.")
    columns = math.ceil(count / rows)
    row, column = np.divmod(np.arange(count) * (rows * columns) // count, columns)
    return np.column_stack([(column + 0.25 + row % 2 / 2) / columns, (row + 0.5) / rows]) * side
