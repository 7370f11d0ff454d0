"""Python objects that machine code refers to.

The code names them by symbols, and not by their addresses, so that another process can load it.
"""

import hashlib
import pickle
from typing import Any

from llvmlite import binding, ir
from numba.core import serialize

PREFIX = "dactor_pdes_object_"
# Machine code may use them at any time, so they are kept for good.
_objects: dict[str, tuple[Any, bytes | None]] = {}


def address_of(builder: ir.IRBuilder, symbol: str) -> Any:
    """Emit the address that a symbol stands for, as a pointer."""
    module = builder.module
    return module.globals.get(symbol) or ir.GlobalVariable(module, ir.IntType(8), symbol)


def symbol_for(value: Any) -> str:
    """A symbol whose address is the object's, or that of an equal one."""
    try:
        pickled = serialize.dumps(value)
    except Exception:  # Then the code serves this process alone.
        return _define(f"{PREFIX}{id(value)}", value, None)
    return _define(_name(pickled), value, pickled)


def pickle_of(symbol: str) -> bytes | None:
    """What `restore` needs to define a symbol in another process."""
    return _objects[symbol][1]


def restore(pickled: bytes) -> None:
    """Define the symbol of an object that another process has pickled."""
    if (symbol := _name(pickled)) not in _objects:
        _define(symbol, pickle.loads(pickled), pickled)


def _name(pickled: bytes) -> str:
    return PREFIX + hashlib.sha256(pickled).hexdigest()[:32]


def _define(symbol: str, value: Any, pickled: bytes | None) -> str:
    if symbol not in _objects:
        _objects[symbol] = value, pickled
        binding.add_symbol(symbol, id(value))
    return symbol
