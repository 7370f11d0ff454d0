"""Turning a failure to compile into a plain cause, the user's line, and what to write instead.

Numba wraps an error in more text at each call that it unwinds, and keeps nothing but the text. So
our own words, and then their place, travel inside it between marks.
"""

import inspect
import linecache
import operator
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from numba import types
from numba.core import errors, ir, utils

from ...errors import CompileError, is_engine_file
from ..analysis.ownership import is_users_code
from ..annotations import written_annotations

_ADVICE = "Change it, or run the model as ordinary Python with Model(jit=False)."
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_EXPLAINED = re.compile("\x02([^\x01\x03]*)(?:\x01([^\x01]*)\x01(\\d+))?\x03")
_BYTECODE_PLACE = re.compile(r"Raised from (.+) \((\d+)")
_RAISED_BY_KERNEL = re.compile(r"TypingError: (\w+\(\) needs \w+ for '\w+'), not ")
_SUBSET = "Write it with numbers, arrays and tuples, in plain loops and ifs."
_NO_IMPORT = "an import cannot be inside a function. Move it to the top of the file."
_NO_GLOBAL = "a handler cannot change a global, as each processor has its own. Keep it in a field."
_NO_CATCH = "an except clause can catch only Exception, unnamed. Write `except Exception:`."
_NO_STARS = "a call cannot unpack with ** or unpack a list with *. Pass each argument by itself."
_NO_DICT = "the types of this dict or set are unclear. Use an array, indexed by number."
# What Numba says, and what it means. The first match counts.
_CAUSES = {
    r"variable '(\w+)' in globals": (
        "{0} is a list or set that cannot be compiled. Make it a tuple."
    ),
    r"Cannot capture the non-constant": (
        "a function that uses this one's variables must be a lambda of one argument, written "
        "in the call that takes it."
    ),
    r"Int value is too large": "a compiled int has 64 bits, and this one needs more. Use a float.",
    r"del found at": "a variable cannot be deleted. Leave the del out.",
    r"tuple index out of range": "this index is past the end of the tuple. Check its length.",
    r"'UndefinedType' object": (
        "isinstance() cannot be in a function whose locals may be unassigned. Assign them first."
    ),
    r"isinstance\(\) cannot": "this value may be of several types. Test it before its paths join.",
    r"Variable '(\w+)' is not defined": "{0!r} is read before it is assigned. Assign it earlier.",
    r"format spec in f-strings|opcode \(CONVERT_VALUE": (
        "an f-string cannot have !r, !a or =. Write {{repr(x)}} or x={{x}}."
    ),
    r"opcode \(IMPORT_": _NO_IMPORT,
    r"opcode \((STORE|DELETE)_GLOBAL": _NO_GLOBAL,
    r"opcode \(MATCH_|opcode \(GET_LEN": (
        "this pattern cannot be matched. Write it with if and elif."
    ),
    r"opcode \(UNPACK_EX": "a starred name cannot be assigned. Index or slice the sequence.",
    r"opcode \((GET_YIELD_FROM|SEND|END_SEND|CLEANUP_THROW)": (
        "yield from is not supported. Loop over it, and yield each item."
    ),
    r"opcode \(LOAD_BUILD_CLASS": "a class cannot be defined in a function. Move it to the top.",
    r"opcode \(DICT_|CALL_FUNCTION_EX|op_LIST_EXTEND": _NO_STARS,
    r"yield in a closure|generator expression": (
        "a generator cannot be defined in a function. Move it to the top, or make a list."
    ),
    r"Exception matching|Exception object cannot be stored|re-raising": _NO_CATCH,
    r"[Cc]ontext manager|'with|with-context|WITH_": (
        "a with statement can only hold a request, in a process. Start the function with "
        "ctx.process, or do without it."
    ),
    r"[Rr]aise|[Ee]xception": (
        "this cannot be raised. Raise a class with a message, as ValueError('...')."
    ),
    r"runaway recursion|re-entrant|unsupported recursion": (
        "this recursion is not supported. Make it a plain function whose first branch returns "
        "without calling itself, or write a loop."
    ),
    r"wrong tuple length.*?expected (\d+), got (\d+)": (
        "{1} values cannot be unpacked into {0} names. Give each value a name."
    ),
    r"failed to unpack": "this value cannot be unpacked. Assign it to one name.",
    r"list\(undefined\)": (
        "the type of this list's items is unknown. Append to it, or use an array."
    ),
    r"DictType\[undefined|set\(undefined\)|LiteralStrKey": _NO_DICT,
    r"setattr|for lowering .* = ": "this attribute cannot be assigned. Keep the value in a field.",
    r"Cannot resolve (static_)?delitem": (
        "nothing can be deleted from this. Keep a count, or a mask."
    ),
}
_SIGNS = {
    **utils.OPERATORS_TO_BUILTINS,
    operator.getitem: "indexing",
    operator.setitem: "assigning to an item",
    operator.contains: "in",
    "getiter": "a loop",
}


def refusal(reason: str, place: Any = None) -> Exception:
    """The error to raise while compiling, with our own words: a cause, then what to do."""
    where = f"\x01{place.filename}\x01{place.line}" if place else ""
    return errors.TypingError(f"\x02{' '.join(reason.split())}{where}\x03")


def is_explained(error: Exception) -> bool:
    """Whether an error carries our own words."""
    return bool(_EXPLAINED.search(str(error)))


def locate(error: Exception, place: Any) -> Exception:
    """The error in our own words, and at this place unless it has one further in."""
    text = _COLOUR.sub("", str(error))
    if (explained := _EXPLAINED.search(text)) and explained[2]:
        return errors.TypingError(explained[0])
    if isinstance(error, errors.UnsupportedBytecodeError) and (at := _BYTECODE_PLACE.search(text)):
        place = place.with_lineno(int(at[2]))
    reason = explained[1] if explained else _translate(getattr(error, "msg", text))
    return refusal(reason, None if is_engine_file(place.filename) else place)


def _translate(text: str) -> str:
    text = re.split(r'\n\s*File "|\. Raised from', _COLOUR.sub("", text))[0]
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, text):
            return cause.format(*match.groups())
    return f"this uses a part of Python that the compiler does not support. {_SUBSET}"


def describe(typ: Any) -> str:
    """A Numba type in a user's words, with its article."""
    typ = types.unliteral(typ)
    if isinstance(typ, types.Optional):
        return f"{describe(typ.type)} or None"
    if hasattr(typ, "description"):
        return str(typ.description)
    if isinstance(typ, types.Array):
        return f"a {typ.ndim}-D array of {typ.dtype}"
    if isinstance(typ, types.BaseNamedTuple | types.EnumMember):
        return f"a {typ.instance_class.__name__}"
    if isinstance(typ, types.BaseTuple):
        return "a tuple" if len(set(map(types.unliteral, typ))) < 2 else "a tuple of mixed types"
    if isinstance(typ, types.Module):
        return f"the module {typ.pymod.__name__}"
    if isinstance(typ, types.List) and typ.is_precise():
        return f"a list of {describe(typ.dtype).partition(' ')[2]}"
    names = {types.int64: "an int", types.float64: "a float", types.boolean: "a bool"}
    names |= {types.none: "None", types.unicode_type: "a str"}
    words = {
        types.Number: f"a {typ}",
        types.List | types.LiteralList: "a list",
        types.DictType | types.LiteralStrKeyDict: "a dict",
        types.Set: "a set",
        types.RangeType: "a range",
        types.SliceType: "a slice",
        types.Generator: "a generator",
        types.Callable | types.Dummy: "a function",
    }
    found = (word for cls, word in words.items() if isinstance(typ, cls))
    other = f"this {typ}" if type(typ).__module__.startswith("dactor_pdes") else "such an object"
    return names.get(typ) or next(found, other)


def unsupported_call(function: Any, arguments: Sequence[Any], error: Any = "") -> Exception:
    """The refusal of an operator or a function, for arguments of these types."""
    text = _COLOUR.sub("", str(error))
    if (kernels := _RAISED_BY_KERNEL.search(text)) and "Function(<intrinsic" in text:
        return refusal(f"{kernels[1]}. Give it one, or convert with int() or float().")
    if "re-entrant" in text:
        return refusal(_translate("re-entrant"))
    if getattr(function, "__name__", "") == "exception_match":
        return refusal(_NO_CATCH)
    if isinstance(function, types.Type):
        return refusal(f"{describe(function)} cannot be called. Remove the brackets after it.")
    given = " and ".join(map(describe, arguments)) or "no arguments"
    if inspect.isfunction(function) and is_users_code(function):
        filename = function.__code__.co_filename
        line = re.search(rf"{re.escape(filename)} \((\d+)\)", text)
        reason = f"the @njit function {function.__name__} cannot be compiled for {given}."
        advice = "Take off its decorator, and it will be compiled with fuller messages."
        return refusal(f"{reason} {advice}", line and ir.Loc(filename, int(line[1])))
    if function in _SIGNS:
        what, advice = _SIGNS[function], "Convert the values to types that it takes."
        if function == "getiter":
            advice = "Loop over a range, an array, a list or a queue."
    else:
        what = f"{str(getattr(function, '__name__', function)).rpartition('.')[2]}()"
        advice = "Check its arguments, leave out any options, or write it as a loop."
    if "a tuple of mixed types" in given:
        advice = "Give the tuple's items one type, as in (1.0, 2.5)."
    return refusal(f"{what} cannot be compiled for {given}. {advice}")


def unsupported_global(name: str, value: Any) -> Exception:
    """The refusal of a global, or of a module's attribute, that compiled code cannot hold."""
    if isinstance(value, type) and value.__module__ != "builtins":
        return refusal(
            f"{name} is a class, whose objects cannot be compiled. Use a dataclass or a NamedTuple."
        )
    if callable(value):
        return refusal(
            f"{name}() has no compiled form. Work it out before the run and pass it in params, "
            "or write it as a plain function."
        )
    return refusal(
        f"{name} is a {type(value).__name__} that cannot be compiled. Make it a number, a tuple "
        "or an array."
    )


def compile_error(error: Exception, where: str, definition: Any) -> CompileError:
    """What the user sees when `where` cannot be compiled. `definition` is its place."""
    explained: Any = _EXPLAINED.search(str(locate(error, definition)))
    reason, filename, line = explained.groups()
    source = excerpt(filename, int(line)) if filename else ""
    return CompileError(f"Cannot compile {where}: {reason}\n{source}{_ADVICE}")


def refuse_declaration(cls: type, field: str, problem: str) -> NoReturn:
    """Raise the error of a field whose annotation or default cannot be compiled."""
    raise CompileError(
        f"Cannot compile {cls.__name__}: its field {field!r} {problem}.\n"
        f"{_declaration(cls, field)}{_ADVICE}"
    )


def excerpt(filename: str, line: int, function: str = "") -> str:
    """A line of source, as a traceback shows it."""
    source = linecache.getline(filename, line).strip()
    heading = f'  File "{filename}", line {line}' + (f", in {function}" if function else "")
    return f"{heading}\n" + (f"    {source}\n" if source else "")


def _declaration(cls: type, field: str) -> str:
    for base in cls.__mro__:
        if field in written_annotations(base):
            try:
                lines, first = inspect.getsourcelines(base)
            except (OSError, TypeError):
                break
            for offset, line in enumerate(lines):
                if re.match(rf"\s*{re.escape(field)}\s*:", line):
                    return excerpt(inspect.getfile(base), first + offset)
    return ""
