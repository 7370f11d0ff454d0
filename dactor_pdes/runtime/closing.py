"""What a run must take from its processors before it lets them go."""

import threading
import warnings

from .run_loop import RunLoop


def deliver_states(loop: RunLoop) -> None:
    """Give the results that lack their states those of the processors."""
    if loop.is_within_hop:  # It has seen to that.
        return
    with loop.standing(), loop.closing_on_failure():
        loop.supervisor.call(loop.supervisor.states.fetch)


def wind_up(loop: RunLoop) -> None:
    """Write the last records and the states, and then close. It does so whatever fails."""
    supervisor, folder = loop.supervisor, loop.supervisor.launcher.options.states
    has_work = folder or supervisor.states.is_owing or supervisor.collector.parts
    try:
        if has_work and loop.status != "closed" and not loop.is_within_hop:
            loop.is_paused = loop.runner not in (None, threading.current_thread())
            with loop.standing(), loop.closing_on_failure():
                supervisor.call(supervisor.collector.drain)
                if folder:
                    _write_states(loop)
                supervisor.call(supervisor.states.fetch)
    finally:
        loop.close()


def _write_states(loop: RunLoop) -> None:
    supervisor, folder = loop.supervisor, loop.supervisor.launcher.options.states
    try:
        supervisor.call(supervisor.states.write, folder, supervisor.end_of_averages(loop.now))
    except (OSError, ValueError) as error:
        if not loop.has_given_result:
            raise
        warnings.warn(f"{error} The result holds the states.", RuntimeWarning, stacklevel=4)
