"""What `protocol="auto"` picks."""

from .base import Setting


def choose(setting: Setting) -> tuple[str, str]:
    """An exact protocol's name, and the reason for it."""
    if setting.processors == 1:
        return "sequential", "there is one processor"
    if setting.lookahead == 0:
        return "sequential", "the model has no lookahead"
    return "window", f"the lookahead between processors is {setting.lookahead:g}"
