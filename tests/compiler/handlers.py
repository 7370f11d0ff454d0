"""Runs the `start` of each LP of a model by itself, so that one failure does not hide the rest."""

import contextlib
import io
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from dactor_pdes.execution.compiled.program import CompiledProgram
from dactor_pdes.execution.drafting import draw_blueprint
from dactor_pdes.execution.interpreted.program import Entry, InterpretedProgram
from dactor_pdes.kernels.core.frame import Frame
from dactor_pdes.kernels.native.memory import Arena
from dactor_pdes.kernels.random.streams import RandomStream
from dactor_pdes.state.payloads import Boxes


class Outcome(NamedTuple):
    printed: str
    state: dict[str, Any]
    error: BaseException | None
    line: int | None


class Starter:
    """For a model of one class."""

    def __init__(self, model):
        blueprint, self.arena = draw_blueprint(model), Arena(1 << 30)
        memory, self.rows = self.arena.memory, np.zeros(blueprint.lps, blueprint.rows[0])
        self.frame = Frame.new(memory, lps=blueprint.lps)
        self.frame.requests.memory = self.frame.touches.memory = memory
        self.frame.event = memory.allocate(8 * blueprint.event_words)
        if model.jit:
            self.program = CompiledProgram(blueprint, self.frame, [self.rows])
        else:
            self.program = InterpretedProgram(blueprint, self.frame, [self.rows], Boxes(0, 1))

    def start(self, lp):
        frame = self.frame
        frame.id, frame.stream = lp, RandomStream(self.rows[lp:].ctypes.data)
        frame.stream.seed(np.uint64(1), lp)
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            failed = Entry(self.program.entry)(frame)
            self.program.flush_output()
        if not failed:
            return Outcome(printed.getvalue(), self.program.state(lp, 0.0), None, None)
        error, place = self.program.exception()
        lines = re.findall(r'File "(?!.*(?:site-packages|/lib/python)).*", line (\d+)', place)
        return Outcome(printed.getvalue(), {}, error, int(lines[-1]) if lines else None)
