"""The loop that runs events in order and never undoes one."""

from ...execution.program import Program
from ...kernels.core.engine import Engine
from ...kernels.core.lps import Directory
from ...kernels.native.structs import entry_point
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .base import Loop


class WindowLoop(Loop):
    """The plain loop. Its kernel is the engine itself, which every other loop needs too."""

    kernel_type = Engine
    runs_in_order = True

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> Engine:
        return layout.engine

    @classmethod
    def compile(cls, queue: type) -> None:
        super().compile(queue)
        entry_point(Engine.start, (Engine, queue))
        entry_point(Engine.count_pending, (Engine, queue))
        entry_point(Directory.digest, (Directory,))
