"""The Bokeh figures of one run."""

from typing import Any

from bokeh import models

from .. import views
from . import charts
from .engine_charts import EngineCharts
from .model_charts import ModelCharts


class Panel:
    """A run's state, then the model's charts, then the engine's."""

    def __init__(self, picture: dict[str, Any]) -> None:
        self._header = charts.text(views.of_run(picture), name="header")
        self._model, self._engine = ModelCharts(picture), EngineCharts(picture)
        parts = self._header, *self._model.parts, *self._engine.parts
        self.layout = models.Column(*parts, sizing_mode="stretch_width")

    def update(self, picture: dict[str, Any]) -> None:
        """Show a later picture of the same run, which must have the same `shape_of`."""
        self._header.text = views.of_run(picture)
        self._model.update(picture)
        self._engine.update(picture)


def shape_of(picture: dict[str, Any]) -> tuple[Any, ...]:
    """What two pictures must share to be shown by one Panel."""
    return ModelCharts.shape_of(picture), EngineCharts.shape_of(picture)
