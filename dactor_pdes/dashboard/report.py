"""A run's figures as one HTML page, which needs no network."""

import html
from typing import Any

from bokeh import models
from bokeh.embed import file_html
from bokeh.layouts import column
from bokeh.resources import INLINE

from .figures import Panel

_FRAME_HEIGHT = 820


def render(picture: dict[str, Any], tables: str = "") -> str:
    below = models.Div(text=tables, disable_math=True, name="tables")
    layout = column(Panel(picture).layout, below, sizing_mode="stretch_width", margin=10)
    return str(file_html(layout, INLINE, "dactor-pdes report"))


class Plot:
    """Shows itself in a notebook."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self._picture = picture

    def _repr_html_(self) -> str:
        page = html.escape(render(self._picture))
        style = f"width:100%;height:{_FRAME_HEIGHT}px;border:0;background:white"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'
