"""A run's figures as one HTML page, which needs no network."""

import html
from typing import Any

import numpy as np
from bokeh.embed import file_html
from bokeh.layouts import column
from bokeh.palettes import Blues256
from bokeh.plotting import figure
from bokeh.resources import INLINE

from . import charts
from .figures import Panel

_FRAME_HEIGHT = 820
_IMAGE_SIDE = 560
_MOST_PIXELS = 1024  # along a side; a larger image is thinned
_TEMPLATE = """
{% block preamble %}
<meta name="viewport" content="width=device-width, initial-scale=1">
{% endblock %}
{% block postamble %}
<style>
  html, body { height: auto; display: block }
  body { max-width: 1400px; margin: 0 auto; padding: 10px; background: #fafafa }
</style>
<script>
  // A frame in a notebook takes the height of this page.
  const tell = () => parent.postMessage(document.documentElement.offsetHeight, "*");
  if (parent != window) {
    new ResizeObserver(tell).observe(document.documentElement);
    addEventListener("message", tell);
  }
</script>
{% endblock %}
"""
_FIT_FRAME = (
    "window.addEventListener('message', event => event.source == this.contentWindow"
    " && (this.style.height = Number(event.data) + 1 + 'px'));"
    "this.contentWindow.postMessage('', '*')"
)


def render(picture: dict[str, Any], tables: str = "", image: Any = None) -> str:
    """The page, with the run's charts above `image` and `tables`."""
    below = charts.text(tables, name="tables")
    drawing = [] if image is None else [_draw(image)]
    layout = column(Panel(picture).layout, *drawing, below, sizing_mode="stretch_width")
    return str(file_html(layout, INLINE, "dactor-pdes report", template=_TEMPLATE))


def _draw(image: Any) -> Any:
    grid = np.asarray(image)
    if grid.ndim != 2 or not grid.size or grid.dtype.kind not in "biuf":
        raise ValueError(f"An image is a grid of numbers, not {grid.dtype} of shape {grid.shape}.")
    (height, width), step = grid.shape, -(-max(grid.shape) // _MOST_PIXELS)
    size = {"sizing_mode": "scale_width", "aspect_ratio": 1, "max_width": _IMAGE_SIDE}
    plot = figure(title="The state at the end", name="image", match_aspect=True, **size)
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
        attributes = f'sandbox="allow-scripts" style="{style}" onload="{_FIT_FRAME}"'
        return f'<iframe {attributes} srcdoc="{page}"></iframe>'
