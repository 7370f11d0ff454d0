"""Which variable a name stands for, by Python's rules of scope."""

import ast
import collections
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ...usercode.source import Definition
from .core import Variable


@dataclass(eq=False)
class InnerFunction:
    """A `def` or a lambda within a function. A call of it is replaced by its body."""

    node: Definition
    scope: "Scope"
    defaults: dict[str, Variable]


@dataclass(eq=False)
class Scope:
    """The names of one function, or of one comprehension."""

    variables: dict[str, Variable]
    parent: "Scope | None" = None
    globals: frozenset[str] = frozenset()  # those that it declares so
    # The names that are bound once, to an inner function; None until its definition is reached.
    functions: dict[str, InnerFunction | None] = field(default_factory=dict)

    def owner_of(self, name: str) -> "Scope | None":
        """None for a global, a builtin, or a variable of a function that has returned."""
        if name in self.variables:
            return self
        return self.parent.owner_of(name) if self.parent and name not in self.globals else None


def parameters_of(arguments: ast.arguments) -> list[str]:
    """Their names, in the order in which compiled code takes them."""
    given = *arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs
    return [each.arg for each in (*given, arguments.vararg, arguments.kwarg) if each]


def body_of(definition: Definition) -> list[ast.stmt]:
    """A function's statements. A lambda has one `return`."""
    if isinstance(definition, ast.FunctionDef):
        return definition.body
    return [ast.copy_location(ast.Return(definition.body), definition.body)]


def own_nodes(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """Walk these nodes, but not into inner functions' bodies or comprehensions' targets."""
    waiting = list(nodes)
    for node in waiting:  # It grows.
        yield node
        if isinstance(node, Definition):
            waiting += [each for each in (*node.args.defaults, *node.args.kw_defaults) if each]
        elif isinstance(node, ast.comprehension):
            waiting += [node.iter, *node.ifs]
        elif not isinstance(node, ast.ClassDef | ast.AsyncFunctionDef):
            waiting += ast.iter_child_nodes(node)


def bound_names(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Each name that these bind in their own scope, once for each place that binds it."""
    for node in own_nodes(nodes):
        if isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
            yield node.id
        elif isinstance(node, ast.alias):
            yield node.asname or node.name.partition(".")[0]
        elif name := getattr(node, "name", None) or getattr(node, "rest", None):
            yield name


def function_scope(definition: Definition, parent: Scope | None, suffix: str) -> Scope:
    """The scope of a function, whose variables' names end with `suffix`."""
    body = body_of(definition)
    nodes = list(own_nodes(body))
    outer, shared = (
        {name for each in nodes if isinstance(each, kind) for name in each.names}
        for kind in (ast.Global, ast.Nonlocal)
    )
    counts = collections.Counter([*parameters_of(definition.args), *bound_names(body)])
    variables = {name: name + suffix for name in counts if name not in outer | shared}
    rebound = names_rebound_within(definition)
    once = (name for name in map(_function_name, nodes) if name and counts[name] == 1)
    functions = dict.fromkeys(name for name in once if name in variables and name not in rebound)
    return Scope(variables, parent, frozenset(outer), functions)


def _function_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Assign) and isinstance(node.value, ast.Lambda) and not node.targets[1:]:
        return getattr(node.targets[0], "id", None)
    return node.name if isinstance(node, ast.FunctionDef) else None


def names_rebound_within(definition: Definition) -> set[str]:
    """The names that are deleted, or change within an expression, by `:=` or as `nonlocal`."""
    names = set()
    for node in ast.walk(definition):
        if isinstance(node, ast.NamedExpr):
            names.add(node.target.id)
        elif isinstance(node, ast.Nonlocal):
            names.update(node.names)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Del):
            names.add(node.id)
    return names
