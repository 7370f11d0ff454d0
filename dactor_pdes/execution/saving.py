"""Pickling the objects of a `jit=False` model, so that they go on as if they never had been.

Python's pickle refuses a closure, and cloudpickle gives each its own copy of the variables and
globals that it shares. Both lose an iterator's link to its container, and overflow on a long chain.
"""

import collections
import copy
import copyreg
import functools
import gc
import io
import itertools
import pickle
import sys
import types
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import cloudpickle
import numpy as np

from ..model.context import Context
from ..model.lp import LP
from ..model.processes.agenda import context_of, pickling, running_part
from ..model.processes.events import Event
from ..usercode.source import codes_in

_PROTOCOL = pickle.HIGHEST_PROTOCOL
_OF_DICTS = {type(iter(getattr({}, view)())): view for view in ("keys", "values", "items")}
_ITERATORS = {*_OF_DICTS, *map(type, [iter([]), reversed([0]), iter(collections.deque([0]))])}
_OF_THE_RUN = Event, Context, LP, types.GeneratorType  # A result has None in their place.
_FEW = 64  # views of one array, with which each further one is compared
_nearby: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()


class InnerCode:
    """What the closures made by one `def` or lambda have in common."""

    def __init__(self, code: types.CodeType, scope: dict[str, Any]) -> None:
        self.code, self.scope = code, scope


class Catalogue:
    """A model's classes and functions, and the code within those, by names that hold anywhere."""

    def __init__(self, reached: Iterable[Any]) -> None:
        self._reached = reached
        self._codes: dict[tuple[int, int], InnerCode] = {}

    def code_of(self, code: types.CodeType, scope: dict[str, Any]) -> InnerCode:
        """The one object that stands for this code with these globals."""
        return self._codes.setdefault((id(code), id(scope)), InnerCode(code, scope))

    @functools.cached_property
    def by_name(self) -> dict[str, Any]:
        """It leaves out all that share a name."""
        found = collections.defaultdict(list)
        for each in {id(each): each for each in self._reached}.values():
            if isinstance(each, type | types.FunctionType):
                found[f"{each.__module__}.{each.__qualname__}"].append(each)
        named: dict[str, Any] = {name: each[0] for name, each in found.items() if len(each) == 1}
        for name, each in list(named.items()):
            if isinstance(each, types.FunctionType) and "<lambda>" not in name:
                # Comprehensions have no number, since only some Pythons give them code.
                inner = (code for code in codes_in(each.__code__) if "comp>" not in code.co_name)
                for number, code in enumerate(inner):
                    named[f"{name} {number}"] = self.code_of(code, each.__globals__)
        return {name: each for name, each in named.items() if "<lambda>" not in name}

    @functools.cached_property
    def names(self) -> dict[int, str]:
        """By id."""
        return {id(each): name for name, each in self.by_name.items()}


class SavedIterator:
    """An iterator that was saved. It is made again on first use, when its container is whole."""

    def __init__(self, *recipe: Any) -> None:
        self._recipe, self._iterator = recipe, None

    def __iter__(self) -> "SavedIterator":
        return self

    def __next__(self) -> Any:
        if self._iterator is None:
            make, arguments, *state = self._recipe
            self._iterator = iterator = make(*arguments)
            if state:
                iterator.__setstate__(*state)
        return next(self._iterator)

    def __reduce__(self) -> Any:
        recipe = self._recipe if self._iterator is None else _recipe_of(self._iterator)
        return SavedIterator, recipe


def _recipe_of(iterator: Any) -> tuple[Any, ...]:
    """As from `__reduce__`, which for a dict would give a copy of what is left of it."""
    if type(iterator) not in _OF_DICTS:
        return iterator.__reduce__()
    try:
        iterator.__reduce__()
        has_changed = False
    except RuntimeError:
        has_changed = True
    for source in gc.get_referents(iterator)[:1]:
        if isinstance(source, dict):
            size, left = -1 if has_changed else len(source), iterator.__length_hint__()
            return _iterate_dict, (source, _OF_DICTS[type(iterator)], size, left)
    return iter, ((),)


def _iterate_dict(source: dict[Any, Any], view: str, size: int, left: int) -> Iterator[Any]:
    if len(source) != size:
        raise RuntimeError("dictionary changed size during iteration")
    iterator = iter(getattr(dict, view)(source))
    collections.deque(itertools.islice(iterator, size - left), maxlen=0)
    return iterator


class _Views:
    """Finds the arrays of one pickle that share their memory, so that a second one keeps that."""

    def __init__(self) -> None:
        # By the id of the array that owns the memory.
        self._met = collections.defaultdict[int, list[np.ndarray]](list)
        self.shared: set[int] = set()

    def reduce(self, array: np.ndarray) -> Any:
        owner = array.base if type(array.base) is np.ndarray else array
        if not (array.flags.writeable and owner.flags.forc) or owner.dtype.hasobject:
            return NotImplemented
        met = self._met[id(owner)]
        if any(each is not array and np.may_share_memory(each, array) for each in met[:_FEW]):
            self.shared.add(id(owner))
        met.append(array)
        if owner is array or id(owner) not in self.shared:
            return NotImplemented
        offset = array.ctypes.data - owner.ctypes.data
        return np.ndarray, (array.shape, array.dtype, owner, offset, array.strides)


class _StatePickler(cloudpickle.Pickler):
    """For any processor of the model. `is_flat` puts objects' attributes after all else."""

    def __init__(
        self, file: io.BytesIO, catalogue: Catalogue, is_flat: bool, views: "_Views"
    ) -> None:
        super().__init__(file, _PROTOCOL)
        self._views = views
        self._catalogue, self._is_flat = catalogue, is_flat
        self._names = catalogue.names  # They are found now, while the stack is shallow.
        self._postponed: collections.deque[tuple[Any, Any]] = collections.deque()

    @classmethod
    def dumps(cls, value: Any, catalogue: Catalogue) -> bytes:
        pickled = cls._dump(value, catalogue, views := _Views())
        return cls._dump(value, catalogue, views) if views.shared else pickled

    @classmethod
    def _dump(cls, value: Any, catalogue: Catalogue, views: "_Views") -> bytes:
        try:
            cls(file := io.BytesIO(), catalogue, False, views).dump(value)
        except (RecursionError, pickle.PicklingError):  # cloudpickle turns the one into the other.
            pickler = cls(file := io.BytesIO(), catalogue, True, views)
            rest = _Reduced(list, (), None, pickler._take_postponed())
            pickler.dump(_Reduced(_fill_in, (value, rest)))
        return file.getvalue()

    def _take_postponed(self) -> Iterator[Any]:
        while self._postponed:
            yield self._postponed.popleft()
            yield None, None  # pickle reads one ahead, and what it then writes may postpone more.

    def reducer_override(self, value: Any) -> Any:
        kind: Any = type(value)
        if _is_plain(kind):
            reduced = value.__reduce_ex__(_PROTOCOL)
            if not self._is_flat:
                return reduced
            self._postponed.append((value, reduced[2]))
            return (*reduced[:2], None, *reduced[3:])
        if isinstance(value, type | types.FunctionType | InnerCode):
            return self._reduce_code(value)
        if kind is np.ndarray:
            return self._views.reduce(value)
        if kind is types.CellType:
            contents = tuple(gc.get_referents(value))
            return _make_cell, (), contents or None, None, None, _fill_cell
        if kind in _ITERATORS:
            return SavedIterator, _recipe_of(value)
        if isinstance(value, BaseException) and _has_own_init(kind):
            return _make_exception, (kind, value.args), vars(value)
        return NotImplemented

    def _reduce_code(self, value: Any) -> Any:
        if _is_importable(value):
            return NotImplemented
        if reference := self._refer_to(value):
            return reference
        if isinstance(value, types.FunctionType):
            code = self._catalogue.code_of(value.__code__, value.__globals__)
            if self._refer_to(code):
                names = "__defaults__", "__kwdefaults__", "__dict__", "__name__"
                state = None, {name: getattr(value, name) for name in names}
                return _make_function, (code, value.__closure__), state
        return super().reducer_override(value)

    def _refer_to(self, value: Any) -> Any:
        name = self._names.get(id(value))
        return name and (_named, (name,))


class _LocalPickler(_StatePickler):
    """For this process, in which even a notebook's classes and all code can go by address."""

    def _refer_to(self, value: Any) -> Any:
        if isinstance(value, types.FunctionType) and id(value) not in self._names:
            return None
        _nearby[id(value)] = value
        return _at_address, (id(value),)


class _DetachingPickler(_LocalPickler):
    """For a result, which has no link to the run."""

    def reducer_override(self, value: Any) -> Any:
        owner = value.__self__ if type(value) is types.MethodType else value
        if isinstance(owner, _OF_THE_RUN) or _is_lost_iterator(owner):
            return type(None), ()
        return super().reducer_override(value)


class _Reduced:
    """Pickles as the call that it is given."""

    def __init__(self, *reduced: Any) -> None:
        self._reduced = reduced

    def __reduce__(self) -> Any:
        return self._reduced


@functools.lru_cache(maxsize=1024)
def _is_plain(kind: Any) -> bool:
    """Whether an object is just its attributes, and can be a dict's key before it has them."""
    return (
        all(
            getattr(kind, name) is getattr(object, name) for name in ("__reduce_ex__", "__reduce__")
        )
        and kind.__new__ is object.__new__
        and kind.__hash__ in (None, object.__hash__)
        and not hasattr(kind, "__setstate__")
        and kind.__module__ != "builtins"
        and kind not in (InnerCode, *cloudpickle.Pickler.dispatch_table, *copyreg.dispatch_table)
    )


def _is_lost_iterator(value: Any) -> bool:
    """Whether it is one of those of `itertools`, which Python no longer copies from 3.14 on."""
    is_theirs = type(value).__module__ == "itertools" and type(value) is not itertools.count
    return is_theirs and sys.version_info >= (3, 14)


def _has_own_init(kind: type[BaseException]) -> bool:
    """Unpickling would call such an `__init__` with `args`, which need not be its arguments."""
    is_own = isinstance(kind.__init__, types.FunctionType)
    return is_own and kind.__reduce__ is BaseException.__reduce__


def _is_importable(value: Any) -> bool:
    found = sys.modules.get(value.__module__)
    for name in getattr(value, "__qualname__", "<none>").split("."):
        found = getattr(found, name, None)
    return found is value


def _named(name: str) -> Any:
    return running_part("ctx")._catalogue.by_name[name]


def _at_address(address: int) -> Any:
    return _nearby[address]


def _make_cell() -> types.CellType:
    return types.CellType()


def _fill_cell(cell: types.CellType, contents: tuple[Any]) -> None:
    (cell.cell_contents,) = contents


def _make_function(code: InnerCode, closure: Any) -> types.FunctionType:
    return types.FunctionType(code.code, code.scope, closure=closure)


def _make_exception(kind: type[BaseException], arguments: tuple[Any, ...]) -> BaseException:
    return kind.__new__(kind, *arguments)


def _fill_in(value: Any, postponed: list[tuple[Any, Any]]) -> Any:
    for each, state in postponed:
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        if attributes:
            vars(each).update(attributes)
        for name, item in slots.items():
            setattr(each, name, item)
    return value


def freeze(value: Any) -> bytes:
    """Pickle a value that belongs to no LP, to tell later whether it has changed."""
    return _LocalPickler.dumps(value, _NO_MODEL)


def freeze_state(lp: Any) -> bytes:
    """Pickle an LP's state for use within this process."""
    with pickling(lp):
        return _LocalPickler.dumps(vars(lp), context_of(lp)._catalogue)


def export_state(lp: Any) -> bytes:
    """Pickle an LP's state for a checkpoint, or for another processor."""
    with pickling(lp):
        return _StatePickler.dumps(vars(lp), context_of(lp)._catalogue)


def detached_copy(value: Any, catalogue: Catalogue | None = None) -> Any:
    """A deep copy, however deep, with None for `ctx`, LPs, events and processes."""
    catalogue = catalogue or Catalogue(())  # It keeps the code of closures until they are made.
    try:
        return pickle.loads(_DetachingPickler.dumps(value, catalogue))
    except Exception:  # Some objects can only be copied.
        return copy.deepcopy(value)


_NO_MODEL = Catalogue(())
