"""Progress on a terminal, or in a notebook's cell."""

import sys
from typing import Any

from .. import views
from ..progress_bars import is_in_notebook

_BOUNDED = "{percentage:3.0f}%|{bar}| {desc}, {remaining} left"


class ProgressDisplay:
    """A bar on a terminal, or a panel in a notebook's cell."""

    def __init__(self, wanted: bool | None) -> None:
        self._is_in_cell = wanted is not False and is_in_notebook()
        self.is_shown = self._is_in_cell or bool(wanted and sys.stderr.isatty())
        self._bar: Any = None
        self._cell: Any = None

    def show(self, picture: dict[str, Any], link: str | None) -> None:
        if self._is_in_cell:
            self._show_in_cell({"text/html": views.of_run(picture, link)})
        elif self.is_shown:
            self._show_bar(picture)

    def close(self) -> None:
        """End the bar. The next `show` starts a new one."""
        if self._bar is not None:
            self._bar.close()
        self._bar = self._cell = None

    def _show_in_cell(self, bundle: dict[str, str]) -> None:
        if self._cell is None:
            self._cell = sys.modules["IPython"].display.display(bundle, raw=True, display_id=True)
        else:
            self._cell.update(bundle, raw=True)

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
