"""`ctx` in a model with SimPy LPs, which must know of each event that is on its way to them."""

from typing import Any

from ...model.context import FOR_PROCESSES, Context


class NotingContext(Context):
    """The `ctx` of an ordinary LP in a model that has SimPy LPs too."""

    __slots__ = ("_host",)
    _host: Any

    def send(self, to: int, delay: float, event: tuple[Any, ...]) -> None:
        super().send(to, delay, event)
        self._sent(to, self.now + delay)

    def send_at(self, to: int, time: float, event: tuple[Any, ...]) -> None:
        super().send_at(to, time, event)
        self._sent(to, time)

    def _sent(self, to: int, time: float) -> None:
        self._host.expect(to, time)

    @classmethod
    def like(cls, other: Context, host: Any) -> Any:
        made = object.__new__(cls)
        for name in Context.__slots__:
            if name not in ("now", "id"):
                setattr(made, name, getattr(other, name))
        made._host = host
        return made


class GuestContext(NotingContext):
    """The `ctx` of a SimPy LP. Its clock is the environment's, and it acts on a request at once."""

    __slots__ = ("_guest",)
    _guest: Any

    @property
    def now(self) -> float:  # type: ignore[override]
        return float(self._guest.lp.env.now)

    def schedule(self, delay: float, event: tuple[Any, ...]) -> int:
        return self._scheduled(super().schedule(delay, event), self.now + delay)

    def schedule_at(self, time: float, event: tuple[Any, ...]) -> int:
        return self._scheduled(super().schedule_at(time, event), time)

    def cancel(self, timer: int) -> None:
        super().cancel(timer)
        self._guest.flush()

    def emit(self, record: tuple[Any, ...]) -> None:
        self._guest.emit(*self._records[type(record)](record))

    def promise(self, delay: float, not_before: float) -> None:
        raise TypeError(
            "a SimPyLP cannot promise. Declare its delays with Model.channel or Model.connect"
        )

    def _scheduled(self, timer: int, time: float) -> int:
        self._guest.has_timers = True
        self._sent(self.id, time)
        return timer

    def _sent(self, to: int, time: float) -> None:
        self._guest.flush()
        self._host.expect(to, time)


def _refuse(ctx: Context, *arguments: Any, **keywords: Any) -> None:
    raise TypeError(
        "in a SimPyLP, processes and their events are SimPy's own. Use self.env, not ctx"
    )


for _name in FOR_PROCESSES:
    setattr(GuestContext, _name, _refuse)
