"""A run's figures as one HTML page, which needs no network."""

import html
from typing import Any

import numpy as np
from bokeh import models
from bokeh.embed import file_html
from bokeh.layouts import column
from bokeh.palettes import Blues256
from bokeh.plotting import figure
from bokeh.resources import INLINE

from .figures import Panel

_FRAME_HEIGHT = 820
_IMAGE_SIDE = 560
_MOST_PIXELS = 1024  # along a side; a larger image is thinned


def render(picture: dict[str, Any], tables: str = "", image: Any = None) -> str:
    """The page, with the run's charts above `image` and `tables`."""
    below = models.Div(text=tables, disable_math=True, name="tables")
    drawing = [] if image is None else [_draw(image)]
    layout = column(Panel(picture).layout, *drawing, below, sizing_mode="stretch_width", margin=10)
    return str(file_html(layout, INLINE, "dactor-pdes report"))


def _draw(image: Any) -> Any:
    grid = np.asarray(image)
    if grid.ndim != 2 or not grid.size or grid.dtype.kind not in "biuf":
        raise ValueError(f"An image is a grid of numbers, not {grid.dtype} of shape {grid.shape}.")
    (height, width), step = grid.shape, -(-max(grid.shape) // _MOST_PIXELS)
    frame = {"frame_width": _IMAGE_SIDE, "frame_height": _IMAGE_SIDE, "match_aspect": True}
    plot = figure(title="The state at the end", name="image", sizing_mode="fixed", **frame)
    pixels = grid[::step, ::step].astype(np.float32)
    plot.image([pixels], x=0, y=0, dw=width, dh=height, palette=Blues256[::-1])
    plot.x_range.range_padding = plot.y_range.range_padding = 0
    plot.axis.visible = plot.grid.visible = False
    plot.toolbar.logo = None
    return plot


class Plot:
    """A run's charts, as a notebook shows them."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self._picture = picture

    def _repr_html_(self) -> str:
        page = html.escape(render(self._picture))
        style = f"width:100%;height:{_FRAME_HEIGHT}px;border:0;background:white"
        return f'<iframe sandbox="allow-scripts" style="{style}" srcdoc="{page}"></iframe>'
