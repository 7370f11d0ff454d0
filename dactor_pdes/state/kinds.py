"""The numbers by which kernels know event types and record types."""

from collections.abc import Iterable
from typing import Any

from ..errors import ModelError
from ..kernels.processes.visits import VISIT_KIND
from ..type_hints import TupleLayout, is_named_tuple, layout_of


class Kinds:
    """Numbers NamedTuple classes in the order in which they are met."""

    def __init__(self, layouts: Iterable[TupleLayout] = ()) -> None:
        self.layouts = list(layouts)
        self._numbers = {layout.cls: kind for kind, layout in enumerate(self.layouts)}

    def number(self, cls: Any) -> int:
        if cls not in self._numbers:
            if not is_named_tuple(cls):
                raise TypeError(f"events and records are NamedTuples, not {cls.__name__}")
            if len(self.layouts) >= VISIT_KIND:
                raise ModelError(f"a model has at most {VISIT_KIND:,} types of event or record")
            self._numbers[cls] = len(self.layouts)
            self.layouts.append(layout_of(cls))
        return self._numbers[cls]
