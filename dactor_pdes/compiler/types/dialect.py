"""What a model's functions are compiled with, beyond numbers and arrays."""

from collections.abc import Callable
from typing import Any

from .declarations import Declarations


class Dialect:
    """With `has_heap`, every list and dict lies in the LP's heap. With `has_labels`, text that is
    written out is a label wherever it can be, which is quicker."""

    def __init__(self, declarations: Declarations, has_labels: bool, has_heap: bool) -> None:
        self.declarations, self.has_labels, self.has_heap = declarations, has_labels, has_heap
        self.inner_functions: list[Any] = []  # their dispatchers
        # For the attributes that have a Plan: by owner and name, and whether it is called at once.
        self.attributes: dict[tuple[Any, str, bool], Any] = {}
        self._made: dict[Any, Any] = {}

    def once(self, make: Callable[..., Any], *arguments: Any) -> Any:
        """`make(*arguments)`, kept for as long as the dialect is."""
        if (key := (make, *arguments)) not in self._made:
            self._made[key] = make(*arguments)
        return self._made[key]


NUMBERS_ONLY = Dialect(Declarations({}), has_labels=False, has_heap=False)
