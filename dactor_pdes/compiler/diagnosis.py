"""Turning a failure to compile into a plain cause, the user's line, and what to write instead.

Numba wraps an error in more text at each call that it unwinds, and keeps nothing but the text. So
our own words, and then their place, travel inside it between marks.
"""

import inspect
import operator
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NoReturn

from numba import types
from numba.core import errors, ir, utils

from ..errors import CompileError, is_engine_file
from ..source_files import line_of
from ..type_hints import written_annotations
from ..usercode.ownership import is_users_code

_ADVICE = "Change it, or run the model as ordinary Python with Model(jit=False)."
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_EXPLAINED = re.compile("\x02([^\x01\x03]*)(?:\x01([^\x01]*)\x01(\\d+))?\x03")
_BYTECODE_PLACE = re.compile(r"Raised from (.+) \((\d+)")
_RAISED_BY_KERNEL = re.compile(r"TypingError: (\w+\(\) needs \w+ for '\w+'), not ")
_SUBSET = "Write it with numbers, arrays and tuples, in plain loops and ifs."
_NO_SOURCE = (
    "Python has no source for this function, or its file has changed since it was imported. "
    "Without that, less can be compiled. Run it from a file or a notebook's cell."
)
# Refusals that may only follow from another.
_MAY_FOLLOW = re.compile(
    "items is unknown|does not support|nothing assigns|type of \\S+ is unknown"
)
# Those that the types of the whole model may lift.
_NEEDS_TYPES = re.compile(
    "items is unknown|hold a set|hold a \\S+ array|keep.* a set|given a set|would hold"
    "|may be a function"
)
# What Numba says, and what it means. The first match counts.
_CAUSES = {
    r"variable '(\w+)' in globals": (
        "{0} is a list or set that cannot be compiled. Make it a tuple."
    ),
    r"tuple index out of range": "this index is past the end of the tuple. Check its length.",
    r"(?:Variable|Undefined variable) '(\w+)[.']": (
        "{0!r} is read before it is assigned. Assign it earlier."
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
        "the type of this list's items is unknown. Annotate it, as in waits: list[float] = []."
    ),
    r"DictType\[undefined|set\(undefined\)|LiteralStrKey": (
        "the types of this dict or set are unclear. Use an array, indexed by number."
    ),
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


def locate(error: Exception, place: Any, has_source: bool = True) -> Exception:
    """An error's refusals in our own words, each at this place unless it has one further in."""
    text = _COLOUR.sub("", str(error))
    if isinstance(error, errors.UnsupportedBytecodeError) and (at := _BYTECODE_PLACE.search(text)):
        place = place.with_lineno(int(at[2]))
    found = _EXPLAINED.findall(text) or [
        (_translate(getattr(error, "msg", text), has_source), "", "")
    ]
    here = ("", "") if is_engine_file(place.filename) else (place.filename, str(place.line))
    return _joined((reason, *((file, line) if file else here)) for reason, file, line in found)


def all_refusals(failures: Sequence[Any]) -> Exception:
    """One error for all that inference has met, each of which has its `loc`."""
    located = (locate(each, each.loc) if each.loc else each for each in failures)
    found = [refused for each in located for refused in _EXPLAINED.findall(str(each))]
    by_line: dict[Any, tuple[str, ...]] = {}  # A second refusal there mostly repeats the first.
    for each in [each for each in found if not _MAY_FOLLOW.search(each[0])] or found:
        by_line.setdefault(each[1:] if each[1] else each, each)
    return _joined(by_line.values())


def _joined(refusals: Iterable[tuple[str, ...]]) -> Exception:
    places = {each: f"\x01{each[1]}\x01{each[2]}" if each[1] else "" for each in refusals}
    return errors.TypingError("".join(f"\x02{each[0]}{at}\x03" for each, at in places.items()))


def _translate(text: str, has_source: bool = True) -> str:
    text = re.split(r'\n\s*File "|\. Raised from', _COLOUR.sub("", text))[0]
    for pattern, cause in _CAUSES.items():
        if match := re.search(pattern, text):
            return cause.format(*match.groups())
    return (
        f"this uses a part of Python that the compiler does not support. {_SUBSET}"
        if has_source
        else _NO_SOURCE
    )


def describe(typ: types.Type) -> str:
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
        owner = vars(typ.pymod).get("__stands_for__", typ.pymod)
        kind = (
            "module"
            if inspect.ismodule(owner)
            else "class"
            if inspect.isclass(owner)
            else "object of"
        )
        return f"the {kind} {typ.pymod.__name__}"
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
        return refusal("an except clause can catch only Exception. Write `except Exception:`.")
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
            f"{name} is a library's class, or derives from one, so its objects cannot be compiled. "
            "Write a plain class that does what the model needs of it."
        )
    if callable(value):
        return refusal(
            f"{name}() has no compiled form. Work it out before the run and pass it in params, "
            "or write it as a plain function."
        )
    return refusal(
        f"{name} is a {type(value).__name__} that cannot be compiled. Make it a number, a tuple "
        "or an array; or, if it changes, an LP's field."
    )


def describe_refusals(error: Exception, where: str, definition: Any) -> dict[Any, str]:
    """What the user is told when `where` cannot be compiled, by cause and place."""
    return {
        (
            reason,
            file,
            line,
        ): f"Cannot compile {where}: {reason}\n{excerpt(file, int(line)) if file else ''}"
        for reason, file, line in _EXPLAINED.findall(str(locate(error, definition)))
    }


def may_inference_help(error: Exception) -> bool:
    """Whether inferring the whole model may lift one of these refusals."""
    return bool(_NEEDS_TYPES.search(str(error)))


def without_consequences(refusals: Collection[str]) -> Collection[str]:
    """Leave out those that may only follow from the others."""
    return [
        each for each in refusals if not _MAY_FOLLOW.search(each.partition("\n")[0])
    ] or refusals


def compile_error(refusals: Iterable[str]) -> CompileError:
    """One error for all of a model's refusals."""
    *first, last = refusals
    return CompileError(
        "".join(first) + last + (_ADVICE.replace(" it,", " them,") if first else _ADVICE)
    )


def refuse_declaration(cls: type, field: str, problem: str) -> NoReturn:
    """Raise the error of a field whose annotation or default cannot be compiled."""
    raise CompileError(
        f"Cannot compile {cls.__name__}: its field {field!r} {problem}.\n"
        f"{_declaration(cls, field)}{_ADVICE}"
    )


def excerpt(filename: str, line: int, function: str = "") -> str:
    """A line of source, as a traceback shows it."""
    source = line_of(filename, line)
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
