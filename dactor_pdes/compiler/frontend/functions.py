"""Translating inner functions and lambdas: in the place of a call, or as values."""

import ast
import copy
import inspect
import itertools
from collections.abc import Mapping

from ...usercode.source import Definition
from .core import CallForm, Closure, Code, Instruction, Op, Variable
from .scopes import InnerFunction, body_of, function_scope, own_nodes, parameters_of
from .support import Refused
from .translator import Region, Translator
from .yields import has_yield, with_yields_split


def define(translator: Translator, node: Definition) -> InnerFunction:
    """Work out a function's defaults, as Python does where it is defined."""
    arguments = node.args
    if getattr(node, "decorator_list", None):
        raise Refused("an inner function cannot have a decorator. Move it to the top of the file.")
    if arguments.kwarg:
        raise Refused("an inner function cannot have **. Give each parameter a name.")
    if is_generator(node) and not translator.around.has_processes:
        raise Refused(
            "a generator cannot be defined in a function, unless it is a process. Move it to the "
            "top, or make a list."
        )
    positional = [*arguments.posonlyargs, *arguments.args]
    given = zip(
        positional[len(positional) - len(arguments.defaults) :] + arguments.kwonlyargs,
        arguments.defaults + arguments.kw_defaults,
        strict=True,
    )
    defaults = {
        parameter.arg: translator.emit(Op.COPY, translator.value(value))
        for parameter, value in given
        if value
    }
    return InnerFunction(node, translator.scope, defaults)


def is_generator(node: Definition) -> bool:
    """Whether it has a yield of its own."""
    return any(map(has_yield, body_of(node)))


def returns_value(node: Definition) -> bool:
    """Whether it has a `return` with a value."""
    return any(isinstance(each, ast.Return) and each.value for each in own_nodes(body_of(node)))


def inner_signature(arguments: ast.arguments, defaults: Mapping[str, object]) -> inspect.Signature:
    """How a call's arguments are bound to a definition's parameters."""
    parameter = inspect.Parameter
    kinds = {
        parameter.POSITIONAL_ONLY: arguments.posonlyargs,
        parameter.POSITIONAL_OR_KEYWORD: arguments.args,
        parameter.VAR_POSITIONAL: filter(None, [arguments.vararg]),
        parameter.KEYWORD_ONLY: arguments.kwonlyargs,
    }
    return inspect.Signature(
        [
            parameter(each.arg, kind, default=defaults.get(each.arg, parameter.empty))
            for kind, group in kinds.items()
            for each in group
        ]
    )


def inline(
    translator: Translator,
    function: InnerFunction,
    arguments: list[Variable],
    keywords: dict[str, Variable],
) -> Variable:
    """Put a function's body in the place of a call, so that it sees its maker's variables."""
    if is_generator(function.node):
        operands = as_value(translator, function), *arguments, *keywords.values()
        return translator.emit(Op.CALL, *operands, detail=CallForm(tuple(keywords)))
    _refuse_recursion(translator, function)
    try:
        bound = inner_signature(function.node.args, function.defaults).bind(*arguments, **keywords)
    except TypeError as error:
        raise Refused(f"{_name_of(function)}(): {error}. Call it as it is defined.") from None
    bound.apply_defaults()
    scope = function_scope(function.node, function.scope, f".f{translator.number()}")
    translator.own.update(scope.variables.values())
    translator.begin(entry := translator.label())
    translator.entries |= dict.fromkeys(scope.variables.values(), entry)
    for name, variable in scope.variables.items():
        given = bound.arguments.get(name)
        if given is None:  # In a loop, it must not keep its value from the last call.
            translator.append(Op.FORGET, None, detail=variable)
        else:
            is_rest = isinstance(given, tuple)
            translator.copy(variable, translator.emit(Op.TUPLE, *given) if is_rest else given)
            translator.assigned.add(variable)
    region = Region({ast.Return: translator.label()}, translator.temporary())
    outer, translator.inlining = translator.inlining, [*translator.inlining, function]
    with translator.within(scope, region):
        translator.block(body_of(function.node))
        translator.copy(region.result, translator.constant(None))
    translator.inlining = outer
    translator.begin(region.exits[ast.Return])
    return region.result


def as_value(translator: Translator, function: InnerFunction) -> Variable:
    """Make a function of its own, which is given the present values of the variables it uses."""
    _refuse_recursion(translator, function)
    node = function.node
    if node.args.vararg:
        raise Refused(
            "a function with *args can be called, but not passed on. Name each parameter."
        )
    if is_process := is_generator(node):
        node = with_yields_split(copy.deepcopy(node))
    scope = function_scope(node, function.scope, f".f{translator.number()}")
    inner = Translator(Code(_name_of(function), node.lineno), scope, translator.around, is_process)
    inner.enclosing = [*translator.enclosing, *translator.inlining, function]
    inner.assigned.update(own := [scope.variables[name] for name in parameters_of(node.args)])
    inner.block([*body_of(node), ast.copy_location(ast.Return(None), body_of(node)[-1])])
    used = dict.fromkeys(name for each in inner.code.instructions() for name in each.operands)
    captured = [name for name in used if name not in inner.own]
    closure = Closure(inner.code, node.args, len(captured), tuple(function.defaults))
    if is_process:
        closure.step, closure.returns_value = (
            complete_step(inner, captured + own),
            returns_value(node),
        )
        maker = Translator(Code(inner.code.name, node.lineno), scope, translator.around, False)
        closure.code = complete_maker(maker, captured + own)
    else:
        complete(inner, captured + own)
    return translator.emit(Op.FUNCTION, *captured, *function.defaults.values(), detail=closure)


def complete_maker(translator: Translator, parameters: list[Variable]) -> Code:
    """The core of a call of a process's function, which only puts its arguments in a cell."""
    translator.end(Op.RETURN, translator.intrinsic("start", *parameters))
    return complete(translator, parameters)


def complete_step(translator: Translator, parameters: list[Variable]) -> Code:
    """A step is given `self`, the running frame and its own cell, which has its arguments."""
    line, given, whole = translator.code.line, translator.temporary(), translator.temporary()
    start = [
        Instruction(Op.INTRINSIC, given, ("$cell",), "arguments", line),
        Instruction(Op.UNPACK, whole, (given,), len(parameters), line),
    ]
    for place, name in enumerate(parameters):
        start.append(Instruction(Op.PART, part := translator.temporary(), (whole,), place, line))
        start.append(Instruction(Op.COPY, name, (part,), None, line))
    next(iter(translator.code.blocks.values()))[:0] = start
    return complete(translator, ["$lp", "$frame", "$cell"])


def complete(translator: Translator, parameters: list[Variable]) -> Code:
    """Once a function's last block has ended: bind its parameters, and drop what is unreachable."""
    code = translator.code
    entry = next(iter(code.blocks))
    code.parameters = parameters
    code.blocks[entry][:0] = [
        Instruction(Op.ARGUMENT, each, (), place, code.line)
        for place, each in enumerate(parameters)
    ]
    reachable = code.reachable_from(entry)
    code.blocks = {label: block for label, block in code.blocks.items() if label in reachable}
    _watch_captured_variables(translator)
    return code


def _watch_captured_variables(translator: Translator) -> None:
    """A closure has its variables' old values, where Python's would see the new ones."""
    code = translator.code
    made = [
        (label, each)
        for label, block in code.blocks.items()
        for each in block
        if each.op is Op.FUNCTION and each.detail.captured
    ]
    for label, making in made:
        block, captured = code.blocks[label], making.operands[: making.detail.captured]
        changes = []
        for name in (name for name in captured if name[0] != "$"):
            onward = code.reachable_from(*block[-1].successors, ending=translator.entries.get(name))
            later = itertools.chain(
                block[block.index(making) :], *map(code.blocks.__getitem__, onward)
            )
            changes += [each for each in later if each.target == name]
        if changes and making in translator.filters:
            _guard_filter(translator, translator.filters[making], set(changes))
        elif changes and making not in translator.arguments:
            name = changes[0].target.partition(".")[0]  # type: ignore[union-attr]
            making.op, making.operands = Op.REFUSED, ()
            making.detail = (
                f"this function is kept while {name!r} changes, whose new value compiled code "
                f"would not see. Bind it, as in lambda item, {name}={name}: ..."
            )
        elif changes and making not in translator.awaited:
            making.detail.may_be_kept = False


def _guard_filter(translator: Translator, latest_get: Variable, changes: set[Instruction]) -> None:
    """After each change, require that the store no longer calls the filter."""
    code = translator.code
    for block in code.blocks.values():
        guarded = []
        for each in block:
            guarded.append(each)
            if each in changes:
                terms = translator.temporary(), (latest_get,), "require_served", each.line
                guarded.append(Instruction(Op.INTRINSIC, *terms))
        block[:] = guarded
    next(iter(code.blocks.values())).insert(
        0, Instruction(Op.CONSTANT, latest_get, (), None, code.line)
    )


def _name_of(function: InnerFunction) -> str:
    return getattr(function.node, "name", "<lambda>")


def _refuse_recursion(translator: Translator, function: InnerFunction) -> None:
    if any(each.node is function.node for each in (*translator.enclosing, *translator.inlining)):
        raise Refused("an inner function cannot call itself. Move it to the top of the file.")
