"""Calls that lead back to a function that is being compiled, and the stack that they need."""

import sys
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.funcdesc import qualifying_prefix
from numba.core.lowering import Lower
from numba.core.typing import Signature

from ...kernels.core.frame import Frame
from ...kernels.native.structs import I64
from ..diagnosis import refusal
from ..linkage.calls import field, raise_if
from ..linkage.running_frame import running_frame
from .draw_calls import DrawResolver
from .numbers.operations import Plan

# Half of the least stack that a thread of Python has there.
_MOST_STACK_BYTES = (1 if sys.platform == "win32" else 4) << 20


def stack_position(builder: ir.IRBuilder) -> Any:
    """Emit an address in the running function's part of the stack, which grows downwards."""
    return builder.ptrtoint(cgutils.alloca_once(builder, I64), I64)


def require_stack(context: BaseContext, builder: ir.IRBuilder) -> None:
    """Before a recursive call: emit code that raises RecursionError while there is stack left."""
    top = field(builder, running_frame(builder), Frame, "stack_top")
    is_deep = builder.icmp_signed(
        ">", builder.sub(top, stack_position(builder)), I64(_MOST_STACK_BYTES)
    )
    raise_if(context, builder, is_deep, RecursionError, "maximum recursion depth exceeded")


def plan_recursion(
    resolver: DrawResolver, target: Any, arguments: Sequence[Any], keywords: dict[str, Any]
) -> Plan | None:
    """A call of a function that is itself being compiled, for these very types; or else None."""
    parameters, folded = target.fold_argument_types(tuple(arguments), keywords)
    frame = resolver.callstack.match(target.py_func, folded := tuple(folded))
    if frame is None:
        return None
    if (result := resolver.inferred.results.get((target, folded))) is None:
        raise refusal("the result of this recursion is unknown. Let one branch return without it.")
    frame.typeinfer.promised = result = resolver.inferred.current(result)
    identity = frame.func_id
    names = [*[*parameters.parameters][: len(arguments)], *keywords]

    def emit(lower: Lower, sig: Signature, values: Any) -> Any:
        context, passed = lower.context, dict(zip(names, values, strict=True))
        ordered = [passed.get(each) or context.get_dummy_value() for each in parameters.parameters]
        qualified = qualifying_prefix(identity.modname, identity.func_qualname)
        tags = lower.fndesc.abi_tags
        name = context.mangler(qualified, folded, abi_tags=tags, uid=identity.unique_id)
        require_stack(context, lower.builder)
        if name == lower.fndesc.mangled_name:
            return context.call_internal(lower.builder, lower.fndesc, result(*folded), ordered)
        return context.call_unresolved(lower.builder, name, result(*folded), ordered)

    return Plan(result, [*arguments, *keywords.values()], emit)
