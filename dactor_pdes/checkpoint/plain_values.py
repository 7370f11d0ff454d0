"""A compiled model's records and commands as JSON, so that resuming it unpickles nothing."""

import dataclasses
import enum
import json
from typing import Any

from ..compiler.cache.fingerprint import Fingerprint
from ..state.blueprint import Blueprint


def encode(values: list[Any]) -> bytes:
    """A tuple within a value, a member of an enum and an object each become a dict."""
    return json.dumps(_plain(values)).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, enum.Enum):
        items = [value.value]
    elif dataclasses.is_dataclass(value):
        items = [getattr(value, each.name) for each in dataclasses.fields(value)]
    elif isinstance(value, tuple):
        items = list(value)
    else:
        return value.item() if hasattr(value, "dtype") else value
    return {"class": type(value).__qualname__, "items": _plain(items)}


def decode(encoded: bytes, blueprint: Blueprint) -> Any:
    """Only the model's own classes are made."""
    classes: dict[str, Any] = {"tuple": tuple}

    def make(parts: dict[str, Any]) -> Any:
        if parts["class"] not in classes:
            classes.update((each.__qualname__, each) for each in Fingerprint.of(blueprint).classes)
        if (cls := classes.get(parts["class"])) is None:
            raise ValueError(f"The checkpoint holds a {parts['class']}, which this model lacks.")
        if issubclass(cls, tuple):
            return tuple.__new__(cls, parts["items"])
        if issubclass(cls, enum.Enum):
            return cls(*parts["items"])
        made = object.__new__(cls)
        for field, item in zip(dataclasses.fields(cls), parts["items"], strict=True):
            object.__setattr__(made, field.name, item)
        return made

    return json.loads(encoded, object_hook=make)
