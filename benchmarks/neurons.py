"""Brunel's sparse network of integrate-and-fire neurons (2000, model A), here and in Brian2.

With g = 5 and an outside rate of twice the threshold's, it fires irregularly at about 38 Hz. Time
is counted in steps of 0.1 ms, as Brian2 counts it.
"""

import math
import tempfile
from typing import NamedTuple

import numpy as np

import dactor_pdes as pdes

EXCITATORY, INHIBITORY, STEPS = 10_000, 2_500, 10_000.0
NEURONS = EXCITATORY + INHIBITORY
_JUMP, _INHIBITION, _THRESHOLD, _RESET = 0.1, 5.0, 20.0, 10.0  # in mV
_MEMBRANE, _REFRACTORY, _DELAY = 200.0, 20, 15  # in steps
_OUTSIDE = 2 * _THRESHOLD / (_JUMP * _MEMBRANE)  # spikes a step


class Params(NamedTuple):
    decay: float
    outside: np.ndarray  # the chance of at most so many spikes from outside in a step


class Spike(NamedTuple):
    jump: float


class Tick(NamedTuple):
    pass


class Neuron(pdes.LP):
    """It works out one delay's steps at a time, and sends their spikes for the next."""

    jump: float = _JUMP
    potential: float = 0.0
    spikes: int = 0
    deaf_until: int = 0
    inputs: np.ndarray = np.zeros(_DELAY)

    def start(self, ctx: pdes.Context) -> None:
        ctx.send(ctx.id, _DELAY - 0.5, Tick())

    def on_spike(self, ctx: pdes.Context, spike: Spike) -> None:
        self.inputs[int(ctx.now) % _DELAY] += spike.jump

    def on_tick(self, ctx: pdes.Context, tick: Tick) -> None:
        first, potential = int(ctx.now) + 1 - _DELAY, self.potential
        for step in range(_DELAY):
            if first + step >= self.deaf_until:
                chance, count = ctx.random(), 0
                while chance > ctx.params.outside[count]:
                    count += 1
                potential = potential * ctx.params.decay + self.inputs[step] + count * _JUMP
                if potential > _THRESHOLD:
                    potential, self.deaf_until = _RESET, first + step + 1 + _REFRACTORY
                    self.spikes += 1
                    ctx.send_neighbours(Spike(self.jump), step)
            self.inputs[step] = 0.0
        self.potential = potential
        ctx.send(ctx.id, _DELAY, tick)


def synapses() -> tuple[np.ndarray, np.ndarray]:
    """Each neuron hears from a tenth of each population."""
    draw = np.random.default_rng(0)
    sources = [
        first + draw.choice(count, count // 10, replace=False)
        for _ in range(NEURONS)
        for first, count in ((0, EXCITATORY), (EXCITATORY, INHIBITORY))
    ]
    return np.concatenate(sources), np.arange(NEURONS).repeat(NEURONS // 10)


def build() -> pdes.Model:
    from scipy.stats import poisson

    outside = np.append(poisson.cdf(np.arange(30), _OUTSIDE), 1.0)
    model = pdes.Model(params=Params(math.exp(-1 / _MEMBRANE), outside))
    model.add(Neuron, EXCITATORY)
    model.add(Neuron, INHIBITORY, jump=-_INHIBITION * _JUMP)
    model.connect(*synapses(), 0.5)
    return model


def rate_of(result: pdes.Result) -> float:
    """In Hz."""
    return float(result.states(Neuron).spikes.mean() / (result.until * 1e-4))


def run_in_brian2() -> tuple[float, float]:
    """The rate in Hz, and the seconds of the run without compiling and set-up."""
    import brian2 as b2

    step = b2.defaultclock.dt
    with tempfile.TemporaryDirectory() as folder:
        b2.set_device("cpp_standalone", directory=folder)
        neurons = b2.NeuronGroup(
            NEURONS,
            "dv/dt = -v / tau : 1 (unless refractory)",
            threshold=f"v > {_THRESHOLD}",
            reset=f"v = {_RESET}",
            refractory=_REFRACTORY * step,
            method="exact",
            namespace={"tau": _MEMBRANE * step},
        )
        (sources, targets), parts = synapses(), []
        for is_own, jump in ((sources < EXCITATORY, 1), (sources >= EXCITATORY, -_INHIBITION)):
            on_spike = f"v += {jump * _JUMP}"
            parts.append(b2.Synapses(neurons, neurons, on_pre=on_spike, delay=_DELAY * step))
            parts[-1].connect(i=sources[is_own], j=targets[is_own])
        outside = b2.PoissonInput(neurons, "v", 1000, _OUTSIDE / 1000 / step, _JUMP)
        spikes = b2.SpikeMonitor(neurons, record=False)
        b2.Network(neurons, outside, spikes, *parts).run(STEPS * step)
        return spikes.num_spikes / NEURONS / (STEPS * 1e-4), b2.device._last_run_time
