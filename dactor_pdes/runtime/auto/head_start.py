"""Running a model at once on one bare processor, which later runs of the model use again.

A short run is over before a Simulation could be put together. One that is not is handed to a
Simulation as it stands, so no event runs twice.
"""

import collections
import math
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ...actors.backend import start_inline
from ...actors.capacity import Budget, Demand, share_of_host
from ...actors.first_compile import compiling, model_kernels
from ...actors.layout import ProcessorSpec
from ...actors.loops import kernel_names
from ...actors.series.recorder import SampleSchedule
from ...compiler.cache.model_cache import compile_model
from ...execution.compiled.program import CompiledProgram
from ...execution.drafting import draw_blueprint, freeze_params
from ...inputs.shares import Inputs
from ...inputs.tasks import Tasks
from ...kernels.core.engine import Engine
from ...kernels.core.lps import Directory
from ...kernels.core.orders import STARTED
from ...kernels.event_lists import DEFAULT_EVENT_LIST
from ...kernels.native.haste import without_collection
from ...kernels.native.structs import bind, fill
from ...model.model import Model
from ...output.result import Result
from ...output.samples import Harvest
from ...output.series import Series
from ...output.series_collector import end_of_series, outline_of, schedule_for
from ...output.tables import merge_records, merge_states, table_aliases
from ...partition.placement import place_in_blocks
from ...protocols.base import Setting
from ...protocols.sequential import Sequential
from ..figures import warn_of_undeclared
from ..interrupts import Interrupts
from ..short_picture import ShortPicture
from .likeness import likeness_of

_MOST_KEPT, _MOST_KEPT_BYTES = 8, 8 << 20
_kept: "collections.OrderedDict[int, HeadStart]" = collections.OrderedDict()  # by a model's id
_lock = threading.Lock()


def begin(
    model: Model, seed: int, is_sampled: bool = True, schedule: SampleSchedule | None = None
) -> "HeadStart":
    """A run that has yet to start its LPs, on the model's last processor if that still fits it.

    `schedule` replaces the default sample times, in a run that no Simulation will take over.
    """
    began = time.perf_counter()
    with _lock:
        head_start = _kept.pop(id(model), None)
    if head_start is None or not head_start.fits(model):
        head_start = _take_over(model) or HeadStart(model)
    head_start.reseed(seed, began, is_sampled, schedule)
    return head_start


def _take_over(model: Model) -> "HeadStart | None":
    """The processor of a model that differs at most in the numbers in `params`."""
    if not _kept or (likeness := likeness_of(model)) is None:
        return None
    with _lock:
        key = next((key for key, each in _kept.items() if each.likeness == likeness), None)
        head_start = None if key is None else _kept.pop(key)
    return head_start if head_start and head_start.adopt(model) else None


class HeadStart:
    """A sequential processor with no driver."""

    def __init__(self, model: Model) -> None:
        with without_collection():  # Its syntax trees would set off a pass over all imports.
            self.blueprint = blueprint = draw_blueprint(model)
        self._model, self._revision = weakref.ref(model), model._revision
        limit = share_of_host(1)
        Demand.of(blueprint).require(Budget(limit))
        self._placement = placement = place_in_blocks(blueprint, 1)
        common = Sequential, Setting(1, math.inf), 0, limit, DEFAULT_EVENT_LIST
        names = [*model_kernels(blueprint), *kernel_names(DEFAULT_EVENT_LIST, "window")]
        with compiling(names, blueprint.jit) as is_slow:
            if is_slow and blueprint.jit:
                compile_model(blueprint)
        spec = ProcessorSpec(0, placement, *common, False, False, False, False)
        self.inputs = Inputs(blueprint, Tasks(is_shown=True))
        if blueprint.lazy_links:  # What it finds outlasts the pieces.
            self.inputs.survey(placement)
        (self.processor,) = start_inline(blueprint, [spec], self.inputs)
        engine, queue = self.processor.engine, self.processor.loop.queue
        self._engine, self._order, self._report = engine, engine.order, engine.report
        self._counters, self._fault = engine.counters, engine.fault
        self._memory = self.processor.layout.memory
        self._start = bind(Engine.start, engine, queue)
        self._run = self.processor.loop.run
        if not blueprint.jit:
            self._start = self._run = self.processor.run_interpreted
        self._count_pending = bind(Engine.count_pending, engine, queue)
        self._digest = bind(Directory.digest, engine.directory, 0)
        self._picture = ShortPicture(blueprint)
        self._outline, self._aliases = outline_of(blueprint, None), table_aliases(blueprint)
        if any(self._outline):
            self._recorder = self.processor.recorder(self._outline.choice)
        self._restore = self._prepare_reuse()
        self.likeness = likeness_of(model) if self._restore and not blueprint.is_lazy else None

    def fits(self, model: Model) -> bool:
        """Whether the model, its parameters and its code are as they were."""
        program = self.processor.program
        return (
            self._model() is model
            and self._revision == model._revision
            and isinstance(program, CompiledProgram)
            and program.executable.fingerprint.is_current()
            and all(map(_is_unchanged, model.params or (), self.blueprint.params or ()))
        )

    def adopt(self, model: Model) -> bool:
        """Serve a model of the same likeness from now on. False if the code has changed."""
        program = self.processor.program
        assert isinstance(program, CompiledProgram)
        if not program.executable.fingerprint.is_current():
            return False
        if model.params is not None:
            params = program.replace_params(freeze_params(model.params, jit=True))
            for each in (self.blueprint, program.blueprint):  # In place, since others hold them.
                object.__setattr__(each, "params", params)
        self._model, self._picture = weakref.ref(model), ShortPicture(self.blueprint)
        return True

    def reseed(
        self, seed: int, began: float, is_sampled: bool, schedule: SampleSchedule | None
    ) -> None:
        fill(self._engine, seed=seed)
        self.processor.program.seed_streams(seed)
        self._seed, self._is_sampled = seed, is_sampled and any(self._outline)
        self._schedule = schedule
        self._began, self._is_started, self._supersteps = began, False, 0
        self.setup_seconds = self.wall_seconds = 0.0

    def advance(self, until: float) -> bool:
        """Run for about a quarter of a second at most. True once all before `until` has run."""
        interrupts = Interrupts(patience=0)
        with interrupts.caught(), self.processor.naming_lack_of_memory():
            if not self._is_started:
                self._order.until = STARTED
                self._start()
                self.processor.program.flush_output()
                self._raise_failure()
                if self._report.next < STARTED:
                    return False
                self._is_started, self.setup_seconds = True, time.perf_counter() - self._began
                self._first = self._memory_bytes()
                if self._is_sampled and until > 0:
                    self._recorder.begin(self._schedule or schedule_for(self.blueprint, until), 0.0)
            goal = max((until, 0), STARTED)
            if self._report.next < goal:
                began, self._order.until = time.perf_counter(), goal
                self._run()
                self.processor.program.flush_output()
                self.wall_seconds += time.perf_counter() - began
                self._supersteps += 1
                self._raise_failure()
        interrupts.check()
        return self._report.next >= goal

    def finish(self, until: float, protocol_reason: str, label: str | None = None) -> Result:
        """The result, once `advance` has reached `until`. The processor is kept for another run."""
        processor, blueprint, program = self.processor, self.blueprint, self.processor.program
        events, busy = self._counters.committed, self._counters.busy_seconds
        end = until if until < math.inf else self._counters.reached
        pieces = [[program.states(schema, end)] for schema in range(len(program.rows))]
        states = merge_states(blueprint, self._placement, pieces)
        warn_of_undeclared(program.undeclared())
        records, pending = processor.take_records(), self._count_pending() + program.own_pending()
        last = self._memory_bytes()
        series = self._series(until, end) if self._is_sampled else Series()
        result = Result(
            events=events,
            digest=f"{(self._digest() + program.own_digest()) % 2**64:016x}",
            stop_reason="until" if pending else "drained",
            pending=pending,
            until=until,
            supersteps=self._supersteps,
            rolled_back=0,
            wall_seconds=self.wall_seconds,
            setup_seconds=self.setup_seconds,
            protocol=Sequential.name,
            protocol_reason=protocol_reason,
            processors=1,
            exchange="none",
            seed=self._seed,
            exact=not blueprint.unrepeatable,
            event_efficiency=1.0 if events else None,
            busy_seconds=[busy],
            waiting_seconds=[max(0.0, self.wall_seconds - busy)],
            peak_bytes=self._memory.peak + processor.state_bytes,
            _states=states,
            _records=merge_records(records) if records else {},
            _aliases=self._aliases,
            _series=series,
            _picture=self._picture.draw(
                label, self._seed, end, until, self.wall_seconds, events, self._first, last
            ),
        )
        self._keep()
        return result

    def _series(self, until: float, last_event: float) -> Series:
        schedule = (self._schedule or schedule_for(self.blueprint, until)) if until > 0 else None
        end = until if until < math.inf else end_of_series(schedule, last_event)
        with self.processor.naming_lack_of_memory():
            raw = (
                self._recorder.collect(end, -1.0, -1.0) if schedule else [self._recorder.peek(end)]
            )
        times = schedule.up_to(end) if schedule else np.zeros(1)
        if times[-1] < end:
            times, raw = np.append(times, end), [*raw, self._recorder.peek(end)]
        return Series([Harvest(self._outline, times, -1.0, [raw])], schedule)

    def _memory_bytes(self) -> int:
        return int(self._memory.used + self.processor.state_bytes)

    def _raise_failure(self) -> None:
        if self._fault.cause and (failure := self.processor.failure()):
            raise failure.error

    def _prepare_reuse(self) -> Callable[[], None] | None:
        """A function that makes the processor as it is now, if that is quicker than a new one."""
        blueprint = self.blueprint
        may_change = blueprint.unrepeatable or blueprint.is_lazy
        if not blueprint.jit or may_change or self._memory_bytes() > _MOST_KEPT_BYTES:
            return None
        return self.processor.pin()

    def _keep(self) -> None:
        if self._restore and (model := self._model()):
            self._restore()
            with _lock:
                _kept[id(model)] = self
                while len(_kept) > _MOST_KEPT:
                    _kept.popitem(last=False)


def _is_unchanged(given: Any, frozen: Any) -> bool:
    """A run copies the arrays among `params`, which their owner may change between runs."""
    if not isinstance(frozen, np.ndarray):
        return True
    is_alike = (given.dtype, given.shape) == (frozen.dtype, frozen.shape)
    return is_alike and given.tobytes() == frozen.tobytes()
