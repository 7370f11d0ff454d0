"""The loop of `global-queue`."""

from ...kernels.time_warp.ranking import RankKernel
from ...model.program import Program
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .time_warp import TimeWarpLoop


class GlobalQueueLoop(TimeWarpLoop):
    """The Time Warp loop, whose kernel also ranks a pivot among its pending events."""

    kernel_type = RankKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> RankKernel:
        time_warp = super().new_kernel(layout, program, sync)
        return RankKernel.new(layout.memory, time_warp=time_warp, times=layout.buffer())
