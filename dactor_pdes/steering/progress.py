"""Progress on a terminal, or in a notebook's cell."""

import collections
import sys
from typing import Any

from .. import views
from ..progress_bars import is_in_notebook

_BOUNDED = "{percentage:3.0f}%|{bar}| {desc}, {remaining} left"
_MOST_PANELS = 50


class ProgressDisplay:
    """A bar on a terminal, or a panel in a notebook's cell."""

    def __init__(self, wanted: bool | None) -> None:
        self._is_in_cell = wanted is not False and is_in_notebook()
        self.is_shown = self._is_in_cell or bool(wanted and sys.stderr.isatty())
        self._bar: Any = None
        self._cell: Any = None
        self._panels: collections.deque[list[Any]] = collections.deque(maxlen=_MOST_PANELS)

    def show(self, picture: dict[str, Any], link: str | None) -> None:
        if self._is_in_cell:
            self._show_in_cell(picture, link)
        elif self.is_shown:
            self._show_bar(picture)

    def close(self) -> None:
        """End the bar or the panel. The next `show` starts a new one."""
        self.clear_line()
        self._cell = None

    def clear_line(self) -> None:
        """Take the bar off the terminal, for something else to be printed."""
        if self._bar is not None:
            self._bar.close()
        self._bar = None

    def conclude(self, picture: dict[str, Any], link: str | None) -> None:
        """Show how the run ended in its last panel, and leave all with only a link that works."""
        self.close()
        if self._panels:
            self._panels[-1][1] = picture
        while self._panels:
            cell, shown = self._panels.pop()
            cell.update(_bundle(shown, link), raw=True)

    def _show_in_cell(self, picture: dict[str, Any], link: str | None) -> None:
        if self._cell is None:
            display = sys.modules["IPython"].display.display
            self._cell = display(_bundle(picture, link), raw=True, display_id=True)
            self._panels.append([self._cell, picture])
        else:
            self._cell.update(_bundle(picture, link), raw=True)
            self._panels[-1][1] = picture

    def _show_bar(self, picture: dict[str, Any]) -> None:
        share = views.share_done(picture)
        if self._bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0
            layout = "{desc}" if share is None else _BOUNDED
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, dynamic_ncols=True)
        self._bar.set_description_str(views.headline(picture), False)
        self._bar.n = share or 0.0
        self._bar.refresh()


def _bundle(picture: dict[str, Any], link: str | None) -> dict[str, str]:
    return {"text/html": views.of_run(picture, link)}
