"""A model's machine code in a form that any process of the same platform can load."""

from typing import Any, NamedTuple

from llvmlite import binding
from numba.core.environment import Environment, lookup_environment
from numba.core.registry import cpu_target
from numba.core.runtime import _nrt_python, rtsys

from ...kernels.native.fragments import link
from ..linkage import calls, symbols

_ENVIRONMENT, _RECURSIVE_CALL = "_ZN08NumbaEnv", ".numba.unresolved$"
_ADDRESS = "numba.dynamic.globals"  # such as that of a large array
_entries: dict[str, int] = {}  # the address of each that has been loaded


class ObjectCode(NamedTuple):
    """One function, with all that it calls."""

    entry: str
    code: bytes
    objects: list[bytes]  # the pickles of those that it refers to
    imports: list[str]  # the other symbols that it needs

    def load(self) -> int | None:
        """The function's address. None if a symbol is missing here, on which LLVM would abort."""
        context = cpu_target.target_context
        for symbol in self.imports:
            if symbol.startswith(calls.PREFIX):
                calls.define(symbol.removeprefix(calls.PREFIX))
        slower = _define_own_symbols, lambda: rtsys.initialize(context), context.refresh
        for provide in (_define_allocator, *slower):
            if not all(map(_is_defined, self.imports)):
                provide()
        if not all(map(_is_defined, self.imports)):
            return None
        for each in self.objects:
            symbols.restore(each)
        if self.entry not in _entries:
            engine = context.codegen()._engine._ee
            engine.add_object_file(binding.ObjectFileRef.from_data(self.code))
            engine.finalize_object()
            _entries[self.entry] = engine.get_function_address(self.entry)
        return _entries[self.entry]


def _define_allocator() -> None:
    """The part of Numba's runtime that is written in C. Starting all of it compiles the rest."""
    for name, address in _nrt_python.c_helpers.items():
        binding.add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def _define_own_symbols() -> None:
    from ..library import python_calls  # noqa: F401


def _is_defined(symbol: str) -> bool:
    engine = cpu_target.target_context.codegen()._engine
    return bool(binding.address_of_symbol(symbol) or engine.is_symbol_defined(symbol))


def build(library: Any, entry: str, functions: list[Any]) -> tuple[ObjectCode, bool]:
    """Link the entry's library with what it needs of these functions, which Numba has compiled.

    Also gives whether other processes may load the code.
    """
    module, unlinked = library._final_module, {f.fndesc.llvm_func_name: f for f in functions}
    while wanted := [
        each for each in module.functions if each.is_declaration and each.name in unlinked
    ]:
        link(module, [unlinked.pop(each.name).library for each in wanted])
        _define_pointers(module)
    # Numba's names are unique only within a process, so they must not meet those of other code.
    for each in (*module.functions, *module.global_variables):
        # A private address would be folded into the code, where it could not be found.
        if not (each.is_declaration or each.name.startswith((entry, "llvm.", _ADDRESS))):
            each.linkage = binding.Linkage.private
    library._optimize_functions(module)
    library._optimize_final_module()
    module.verify()
    has_addresses = any(each.name.startswith(_ADDRESS) for each in module.global_variables)
    needed = [
        each.name
        for each in (*module.functions, *module.global_variables)
        if each.is_declaration and not each.name.startswith("llvm.")
    ]
    pickles = [symbols.pickle_of(each) for each in needed if each.startswith(symbols.PREFIX)]
    imports = [each for each in needed if not each.startswith(symbols.PREFIX)]
    code = cpu_target.target_context.codegen()._tm.emit_object(module)
    is_portable = (
        all(pickles) and all(map(binding.address_of_symbol, imports)) and not has_addresses
    )
    return ObjectCode(entry, code, [*filter(None, pickles)], imports), is_portable


def _define_pointers(module: Any) -> None:
    """Give their values to the variables that Numba sets only once it has loaded the code."""
    lines = {}
    for variable in module.global_variables:
        if variable.linkage == binding.Linkage.external and not variable.is_declaration:
            continue
        if (name := variable.name).startswith(_RECURSIVE_CALL):
            target = name.removeprefix(_RECURSIVE_CALL)
            lines[target] = f'declare void @"{target}"()'
        elif name.startswith(_ENVIRONMENT):
            constants = getattr(lookup_environment(name), "consts", [])
            target = symbols.symbol_for(_Environment(constants))
            lines[target] = f'@"{target}" = external global i8'
        else:
            continue
        lines[name] = f'@"{name}" = constant ptr @"{target}"'
    definitions = binding.parse_assembly("\n".join(lines.values()))
    definitions.data_layout, definitions.triple = module.data_layout, module.triple
    module.link_in(definitions)


class _Environment(Environment):
    """The constants with which a function makes Python objects, without its module's globals."""

    def __new__(cls, constants: list[Any]) -> "_Environment":
        environment: _Environment = super().__new__(cls, {})
        environment.consts[:] = constants
        return environment

    def __init__(self, constants: list[Any]) -> None:
        pass

    def __reduce__(self) -> tuple[Any, ...]:
        return _Environment, (list(self.consts),)
