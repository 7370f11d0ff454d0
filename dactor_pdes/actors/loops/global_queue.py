"""The loops of `global-queue` and `global-queue-tree`."""

from ...execution.program import Program
from ...kernels.native.memory import Buffer
from ...kernels.time_warp.leaves import MOST_LEAVES, Leaf, LeafKernel
from ...kernels.time_warp.ranking import RankKernel
from ...protocols.synchronizer import Synchronizer
from ..layout import Layout
from .time_warp import TimeWarpLoop


class GlobalQueueLoop(TimeWarpLoop):
    """The Time Warp loop, whose kernel also ranks a pivot among its pending events."""

    kernel_type = RankKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> RankKernel:
        time_warp = super().new_kernel(layout, program, sync)
        return RankKernel.new(layout.memory, time_warp=time_warp, times=layout.buffer())


class GlobalQueueTreeLoop(TimeWarpLoop):
    """The Time Warp loop, with most of its pending events in the leaves of a tree."""

    kernel_type = LeafKernel

    def new_kernel(self, layout: Layout, program: Program, sync: Synchronizer) -> LeafKernel:
        time_warp, count = super().new_kernel(layout, program, sync), MOST_LEAVES + 1
        leaves = layout.memory.allocate(count * Leaf.size_in_bytes)
        kernel = LeafKernel.new(layout.memory, time_warp=time_warp, leaves=leaves)
        for number in range(count):
            kernel.leaves[number].events.memory = layout.memory
        return kernel

    def settle(self) -> int:
        self.kernel.clear(self.queue)
        return super().settle()

    def list_boxes(self, handles: Buffer) -> None:
        self.kernel.list_boxes(handles)
        super().list_boxes(handles)
