"""Translating comprehensions and generator expressions into loops."""

import ast
import contextlib
import operator
from collections.abc import Callable, Iterator

from .core import Label, Op, Variable
from .expressions import as_tuple
from .scopes import Scope, bound_names
from .support import construct
from .translator import Translator

Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


def iterate(translator: Translator, source: ast.expr) -> Variable:
    """The iterator of what a loop goes over."""
    return translator.emit(Op.ITERATE, translator.value(as_tuple(source)))


def advance(translator: Translator, iterator: Variable, if_exhausted: Label) -> Variable:
    """The next item, in a block that runs only if there is one."""
    pair, onward = translator.emit(Op.ADVANCE, iterator), translator.label()
    item, has_item = translator.emit(Op.NEXT_ITEM, pair), translator.emit(Op.HAS_NEXT, pair)
    translator.end(Op.BRANCH, has_item, detail=(onward, if_exhausted))
    translator.begin(onward)
    return item


@contextlib.contextmanager
def _looping(translator: Translator, node: Comprehension, first: Variable) -> Iterator[None]:
    """What is emitted within runs for each item. `first` is the iterator of the first `for`."""
    suffix, names = f".c{translator.number()}", bound_names(e.target for e in node.generators)
    scope = Scope({name: name + suffix for name in names}, translator.scope)
    translator.own.update(scope.variables.values())
    head = after = translator.label()
    with translator.within(scope):
        for loop in node.generators:
            iterator = first if loop is node.generators[0] else iterate(translator, loop.iter)
            outer, head = head, translator.label()
            translator.begin(head)
            translator.store(loop.target, advance(translator, iterator, outer))
            for condition in loop.ifs:
                translator.test(condition, onward := translator.label(), head)
                translator.begin(onward)
        yield
    translator.jump(head)
    translator.begin(after)


@construct(ast.ListComp, ast.SetComp, ast.DictComp)
def _comprehension(translator: Translator, node: Comprehension) -> Variable:
    return _collect(translator, node, iterate(translator, node.generators[0].iter))


def _collect(translator: Translator, node: Comprehension, first: Variable) -> Variable:
    kinds = {ast.DictComp: Op.DICT, ast.SetComp: Op.SET}
    made = translator.emit(kinds.get(type(node), Op.LIST))
    with _looping(translator, node, first):
        if isinstance(node, ast.DictComp):
            translator.emit(Op.SET_ITEM, made, *map(translator.value, (node.key, node.value)))
        else:
            add = "add" if isinstance(node, ast.SetComp) else "append"
            translator.call_method(made, add, translator.value(node.elt))
    return made


class Items:
    """A generator expression that has been made, and whose items are yet to be worked out.

    Its consumer is written as a loop, so that both take their turns as they do in Python.
    """

    def __init__(self, translator: Translator, node: ast.GeneratorExp) -> None:
        self._translator, self._node = translator, node
        self._first = iterate(translator, node.generators[0].iter)

    @contextlib.contextmanager
    def _each(self) -> Iterator[Variable]:
        with _looping(self._translator, self._node, self._first):
            yield self._translator.value(self._node.elt)

    def listed(self) -> Variable:
        """For a consumer that reads all of them before it does anything else."""
        return _collect(self._translator, self._node, self._first)

    def append_to(self, target: Variable) -> Variable:
        with self._each() as item:
            self._translator.call_method(target, "append", item)
        return self._translator.constant(None)

    def sum(self, start: Variable | None = None) -> Variable:
        translator, total = self._translator, self._translator.temporary()
        translator.copy(total, start or translator.constant(0))
        with self._each() as item:
            translator.copy(total, translator.emit(Op.BINARY, total, item, detail=operator.add))
        return total

    def any(self) -> Variable:
        return self._has_one_that_is(True)

    def all(self) -> Variable:
        return self._has_one_that_is(False)

    def _has_one_that_is(self, truth: bool) -> Variable:
        translator = self._translator
        result, after = translator.temporary(), translator.label()
        with _looping(translator, self._node, self._first):
            found, onward = translator.label(), translator.label()
            translator.test(self._node.elt, *((found, onward) if truth else (onward, found)))
            translator.begin(found)
            translator.copy(result, translator.constant(truth))
            translator.jump(after)
            translator.begin(onward)
        translator.copy(result, translator.constant(not truth))
        translator.begin(after)
        return result

    def next(self, default: Variable | None = None, /) -> Variable:
        translator = self._translator
        result, after = translator.temporary(), translator.label()
        with self._each() as item:
            translator.copy(result, item)
            translator.jump(after)
        self._if_empty(result, default, StopIteration)
        translator.begin(after)
        return result

    def min(self, *, key: Callable[..., Variable] | None = None, default: str = "") -> Variable:
        return self._extreme(operator.lt, key, default)

    def max(self, *, key: Callable[..., Variable] | None = None, default: str = "") -> Variable:
        return self._extreme(operator.gt, key, default)

    def _extreme(
        self, sign: Callable[..., object], key: Callable[..., Variable] | None, default: Variable
    ) -> Variable:
        translator = self._translator
        best, record, has_one, result = (translator.temporary() for _ in range(4))
        translator.copy(has_one, translator.constant(False))
        with self._each() as item:
            rank = key(item) if key else item
            take, onward = translator.label(), translator.label()
            with translator.only_if(has_one):
                is_better = translator.emit(Op.BINARY, rank, record, detail=sign)
                translator.end(Op.BRANCH, translator.call(bool, is_better), detail=(take, onward))
            translator.begin(take)
            for target, value in (best, item), (record, rank), (has_one, translator.constant(True)):
                translator.copy(target, value)
            translator.begin(onward)
        after = translator.label()
        with translator.only_if(has_one):
            translator.copy(result, best)
            translator.jump(after)
        self._if_empty(result, default, ValueError, "min() and max() need at least one item")
        translator.begin(after)
        return result

    def _if_empty(
        self, result: Variable, default: Variable | None, error: type, *text: str
    ) -> None:
        if default:
            self._translator.copy(result, default)
        else:
            self._translator.emit(Op.RAISE, *map(self._translator.constant, text), detail=error)
            self._translator.end(Op.UNREACHABLE)
