"""What all charts share: their look, and a layout that reflows."""

from collections.abc import Sequence
from typing import Any

from bokeh import models
from bokeh.plotting import figure

from .. import views

BLUE, RED, ORANGE, PALE, GREY = "#2b6cb0", "#c62828", "#ed9b40", "#dde1e6", "#666666"
Key = tuple[str, str, str]  # in a legend: a label, a colour, and "line", "dashes" or "area"

_HEIGHT, _LEAST_WIDTH = 190, 300
_SWATCHES = {
    "line": "border-top:3px solid {}",
    "dashes": "border-top:2px dashed {}",
    "area": "height:10px;background:{}",
}
_SHORT_NUMBER = """
const size = Math.abs(ticks.at(-1));
const [scale, unit] =
  size >= 1e9 ? [1e9, "G"] : size >= 1e6 ? [1e6, "M"] : size >= 1e4 ? [1e3, "k"] : [1, ""];
return tick ? String(Number((tick / scale).toPrecision(9))) + unit : "0";
"""


def chart(x_label: str, tips: list[tuple[str, str]]) -> Any:
    """An empty chart, with these tooltips."""
    made: Any = figure(height=_HEIGHT, sizing_mode="stretch_width", toolbar_location=None, tools=[])
    made.add_tools(models.HoverTool(tooltips=tips))
    made.xaxis.axis_label, made.axis.axis_label_text_font_style = x_label, "normal"
    made.axis.axis_label_text_font_size, made.axis.axis_label_standoff = "11px", 2
    made.axis.minor_tick_line_color = made.xgrid.grid_line_color = made.outline_line_color = None
    made.axis.axis_line_color = made.axis.major_tick_line_color = "#999999"
    made.axis.major_tick_in, made.axis.formatter = 0, short_numbers()
    made.xaxis.ticker.desired_num_ticks = made.yaxis.ticker.desired_num_ticks = 4
    made.min_border_left, made.min_border_right = 46, 18
    # Bokeh leaves traces of an earlier size in the first column of pixels.
    made.styles = {"clip-path": "inset(0 0 0 1px)"}
    return made


def short_numbers() -> Any:
    """Ticks such as 250k and 1.5M."""
    return models.CustomJSTickFormatter(code=_SHORT_NUMBER)


def text(html: str = "", css: str = "", **properties: Any) -> Any:
    """A block of HTML as wide as its parent."""
    sheet = ".bk-clearfix { width: 100%; overflow-wrap: break-word }" + css
    properties = {"margin": 0, "sizing_mode": "stretch_width", **properties}
    return models.Div(text=html, disable_math=True, stylesheets=[sheet], **properties)


def heading(title: str) -> Any:
    """The title of a section."""
    return text(f'<h2 style="font-size:15px;margin:14px 0 6px">{views.escape(title)}</h2>')


def card(title: str, figure: Any, legend: Sequence[Key] = ()) -> Any:
    """A chart under its title and legend. They are HTML, since text on a canvas cannot wrap."""
    keys = "".join(
        '<span role="listitem" style="margin-right:12px"><span style="display:inline-block;'
        f'width:14px;margin-right:4px;vertical-align:middle;{_SWATCHES[kind].format(colour)}">'
        f"</span>{views.escape(label)}</span>"
        for label, colour, kind in legend
    )
    caption = text(
        f'<h3 style="font-size:13px;margin:0">{views.escape(title)}</h3>'
        f'<div role="list" style="display:flex;flex-wrap:wrap;font-size:11px">{keys}</div>',
        styles={"padding": "8px 10px 2px"},
    )
    frame = {"background": "white", "border": "1px solid #e4e7eb", "min-width": "0"}
    styles = frame | {"justify-content": "space-between", "height": "auto", "align-self": "stretch"}
    return models.Column(caption, figure, sizing_mode="stretch_width", styles=styles)


def grid(cards: list[Any], columns: int) -> Any:
    """Cards in so many columns, or in fewer where the page is narrow."""
    least = f"max(min(100%, {_LEAST_WIDTH}px), {100 // (columns + 1) + 1}%)"
    tracks = f"repeat(auto-fit, minmax({least}, 1fr))"
    styles = {"display": "grid", "grid-template-columns": tracks, "gap": "8px"}
    return models.Row(*cards, sizing_mode="stretch_width", styles=styles, margin=(0, 0, 8, 0))
