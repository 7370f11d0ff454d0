"""The Ising model on a torus: each spin tries to flip at the ticks of its own Poisson clock."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np

import dactor_pdes as pdes

UNTIL = 1000.0

_CRITICAL_TEMPERATURE = 2 / math.log(1 + math.sqrt(2))
_NEIGHBOURS = 4


class Params(NamedTuple):
    size: int
    temperature: float
    warmup: float
    is_ordered: bool
    chances: np.ndarray  # of a flip, by the number of neighbours that agree with the spin


class Attempt(NamedTuple):
    pass


class Flipped(NamedTuple):
    up: bool


class Spin(pdes.LP):
    """Its sums are integrals over the time since the warm-up, less the present value times now."""

    spin: int = 1
    neighbours_up: int = _NEIGHBOURS
    spin_sum: float = 0.0
    bond_sum: float = 0.0

    def start(self, ctx: pdes.Context) -> None:
        if not ctx.params.is_ordered and ctx.random() < 0.5:
            self.flip(ctx)
        ctx.send(ctx.id, ctx.exponential(1.0), Attempt())

    def on_attempt(self, ctx: pdes.Context, attempt: Attempt) -> None:
        agreeing = self.neighbours_up if self.spin > 0 else _NEIGHBOURS - self.neighbours_up
        if ctx.random() < ctx.params.chances[agreeing]:
            self.flip(ctx)
        ctx.send(ctx.id, ctx.exponential(1.0), attempt)

    def on_flipped(self, ctx: pdes.Context, flipped: Flipped) -> None:
        self.change(ctx, self.spin, self.neighbours_up + (1 if flipped.up else -1))

    def flip(self, ctx: pdes.Context) -> None:
        self.change(ctx, -self.spin, self.neighbours_up)
        for index in range(_NEIGHBOURS):
            ctx.send(ctx.neighbour(index), 0.0, Flipped(self.spin > 0))

    def change(self, ctx: pdes.Context, spin: int, neighbours_up: int) -> None:
        elapsed = max(0.0, ctx.now - ctx.params.warmup)
        self.spin_sum += (self.spin - spin) * elapsed
        self.bond_sum += (
            bonds(self.spin, self.neighbours_up) - bonds(spin, neighbours_up)
        ) * elapsed
        self.spin, self.neighbours_up = spin, neighbours_up


def bonds(spin: Any, neighbours_up: Any) -> Any:
    """The spin times the sum of its neighbours."""
    return spin * (2 * neighbours_up - _NEIGHBOURS)


def build(
    size: int = 128,
    temperature: float = 2.0,
    warmup: float = 100.0,
    start: Literal["ordered", "random"] = "ordered",
    jit: bool = True,
) -> pdes.Model:
    """
    size: the side of the lattice, which has size * size spins
    temperature: with J = k = 1; the critical one is 2.269
    warmup: the time before which nothing is counted; a spin makes one attempt in a unit
    start: all spins up, or each at random
    jit: compile the model
    """
    if size < 3 or not 0 < temperature < math.inf or not 0 <= warmup < math.inf:
        raise ValueError(
            "size must be at least 3, temperature above 0 and warmup 0 or more, not "
            f"{size}, {temperature} and {warmup}."
        )
    if start not in ("ordered", "random"):
        raise ValueError(f"start must be 'ordered' or 'random', not {start!r}.")
    costs = 2.0 * bonds(1, np.arange(_NEIGHBOURS + 1))
    metropolis = np.exp(-np.maximum(costs, 0.0) / temperature)
    params = Params(size, float(temperature), float(warmup), start == "ordered", metropolis)
    model = pdes.Model(params=params, jit=jit)
    model.add(Spin, size * size)
    model.expect(size * size)
    lattice = np.arange(size * size).reshape(size, size)
    for axis in (0, 1):
        for step in (-1, 1):
            model.connect(lattice, np.roll(lattice, step, axis), 0.0)
    model.metric("Magnetisation", Spin, "spin", "mean")
    return model


def summarize(model: pdes.Model, result: pdes.Result) -> dict[str, Any]:
    """Means over the time since the warm-up, or the last state's if the run ended before that."""
    states, span = result.states(Spin), result.until - model.params.warmup
    weight = 1 / span if span > 0 else 0.0
    bond = bonds(states.spin, states.neighbours_up).mean() + weight * states.bond_sum.mean()
    exact_energy, exact_magnetisation = _exact(model.params.temperature)
    return {
        "spins": model.lps,
        "energy": float(-bond / 2),  # Each bond has two ends.
        "magnetisation": float(abs(states.spin.mean() + weight * states.spin_sum.mean())),
        "exact_energy": exact_energy,
        "exact_magnetisation": exact_magnetisation,
        "averaged_over": max(0.0, span),
    }


def draw(model: pdes.Model, result: pdes.Result) -> np.ndarray:
    """The spins at the end: dark where they are up."""
    spins: np.ndarray = result.states(Spin).spin.to_numpy()
    return spins.reshape(model.params.size, -1) > 0


def _exact(temperature: float) -> tuple[float, float]:
    """Onsager's energy and Yang's magnetisation, for an endless lattice."""
    from scipy.special import ellipk

    coupling = min(2 / temperature, 50.0)
    tanh, modulus = (
        math.tanh(coupling),
        min(2 * math.tanh(coupling) / math.cosh(coupling), 1 - 1e-16),
    )
    energy = -(1 + 2 / math.pi * (2 * tanh**2 - 1) * float(ellipk(modulus**2))) / tanh
    is_ordered = temperature < _CRITICAL_TEMPERATURE
    return energy, (1 - math.sinh(coupling) ** -4) ** 0.125 if is_ordered else 0.0
