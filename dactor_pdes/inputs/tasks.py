"""Running the tasks that load a model: on a cluster, or in this process.

A task's *handle* is a future on a cluster, and else its value.
"""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from ..errors import ClusterError
from ..progress_bars import counting, is_watched

_LOOK_SECONDS, _QUIET_SECONDS, _LINE_SECONDS = 0.5, 1.0, 10.0


class Tasks:
    """Runs them in this process."""

    shuffle_method = "tasks"

    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown

    def start(self, delayed: list[Any]) -> list[Any]:
        """The handles of these, once all are done."""
        import dask
        from dask.callbacks import Callback

        with contextlib.ExitStack() as stack:
            shows: list[Callable[[int], None]] = []

            def begin(_: Any, state: dict[str, Any]) -> None:
                total = len(state["ready"]) + len(state["waiting"])
                shows.append(stack.enter_context(self._showing(total)))

            def count(key: Any, value: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
                shows[-1](len(state["finished"]))

            with Callback(start_state=begin, posttask=count):
                return list(dask.compute(*delayed))

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """The handle of a call, whose arguments may be handles."""
        return function(*arguments)

    def gather(self, handles: list[Any]) -> list[Any]:
        return handles

    def put(self, value: Any) -> Any:
        """A handle for a large value that many tasks need."""
        return value

    @contextlib.contextmanager
    def _showing(self, total: int) -> Iterator[Callable[[int], None]]:
        """A bar; or where none would be seen, a line now and then."""
        shown, printed = 0, time.monotonic()
        style = {
            "desc": "Loading the model",
            "delay": _QUIET_SECONDS,
            "disable": not self._is_shown,
        }
        with counting(total, "task", **style) as add:

            def show(done: int) -> None:
                nonlocal shown, printed
                add(done - shown)
                shown = done
                if (
                    self._is_shown
                    and time.monotonic() > printed + _LINE_SECONDS
                    and not is_watched()
                ):
                    printed = time.monotonic()
                    print(f"Loading the model: {done:,} of {total:,} tasks...", file=sys.stderr)

            yield show


class ClusterTasks(Tasks):
    """Runs them on some workers. `check` raises if one of those has failed."""

    shuffle_method = "p2p"

    def __init__(
        self, is_shown: bool, client: Any, workers: list[str], check: Callable[[], None]
    ) -> None:
        super().__init__(is_shown)
        self._client, self._workers, self._check = client, workers, check

    def start(self, delayed: list[Any]) -> list[Any]:
        return self.wait(self._client.compute(delayed, workers=self._workers))

    def apply(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return self._client.submit(function, *arguments, pure=False, workers=self._workers)

    def gather(self, handles: list[Any]) -> list[Any]:
        return list(self._client.gather(self.wait(handles)))

    def put(self, value: Any) -> Any:
        return self._client.scatter([value], workers=self._workers, hash=False)[0]

    def wait(self, futures: list[Any]) -> list[Any]:
        """Give them back once they are done, or raise the first error."""
        left, looked = list(futures), time.monotonic()
        with contextlib.ExitStack() as stack:
            show = None
            while left := [each for each in left if not self._is_done(each)]:
                time.sleep(0.005 + len(left) * 1e-5)
                if time.monotonic() > looked + _LOOK_SECONDS:
                    self._check()
                    done, total = self._count_tasks(futures)
                    show = show or stack.enter_context(self._showing(total))
                    show(done)
                    looked = time.monotonic()
        return futures

    def _is_done(self, future: Any) -> bool:
        if future.status in ("error", "cancelled"):
            self._check()
            error = future.exception() if future.status == "error" else None
            if error is None or type(error).__module__.startswith("distributed"):
                raise ClusterError(f"The model could not be loaded: {error or 'a part was lost'}.")
            raise error.with_traceback(None)
        return bool(future.status == "finished")

    def _count_tasks(self, futures: list[Any]) -> tuple[int, int]:
        """How many of those that they need are done, and how many there are."""

        # It travels by value.
        def count(keys: list[Any], dask_scheduler: Any) -> tuple[int, int]:
            tasks = [dask_scheduler.tasks[key] for key in keys if key in dask_scheduler.tasks]
            seen = set(tasks)
            for task in tasks:  # It grows.
                tasks += task.dependencies - seen
                seen |= task.dependencies
            return sum(each.state in ("memory", "released") for each in seen), len(seen)

        keys = [each.key for each in futures]
        return self._client.run_on_scheduler(count, keys)
