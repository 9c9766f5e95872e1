"""What can be known of a problem's functions without calling them.

That is their names, their own instructions and their arguments. Globals, closures, attributes and
files are left out: they may hold counters and caches, which differ when the same call is repeated.
"""

import dis
import inspect
import sys
from collections.abc import Iterator, Mapping
from functools import partial
from hashlib import blake2b
from numbers import Number
from types import CodeType
from typing import Any

import numpy as np

# These depend on the layout of the source, or on whether an import stands in the same cell.
_INCIDENTAL = {"NOP", "PUSH_NULL", "EXTENDED_ARG"}


def identify(functions: Mapping[str, Any], args: tuple[Any, ...]) -> dict[str, str]:
    """Return descriptions that are equal for two problems that look the same.

    Two runs compare only the keys that both have. So a description that is computed in another
    way, by another Python or by a later release, must have another key.
    """
    identity = {}
    for role, function in functions.items():
        if not callable(function):
            continue
        bound = []
        while isinstance(function := inspect.unwrap(function), partial):
            bound.append((function.args, function.keywords))
            function = function.func
        identity[role] = getattr(function, "__name__", type(function).__name__)
        if not inspect.isroutine(function):
            function = function.__call__
        if isinstance(code := getattr(function, "__code__", None), CodeType):
            defaults = *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()
            # A list or a dict as a default is nearly always a cache.
            parts = code, bound, [d for d in defaults if not isinstance(d, list | dict | set)]
            identity[f"the code of {role}, {sys.implementation.cache_tag}"] = _digest(parts)
    return identity | {"args": _digest(args)}


def _instructions(code: CodeType) -> Iterator[Any]:
    for step in dis.get_instructions(code):
        if step.opname not in _INCIDENTAL:
            jumps = step.opcode in dis.hasjrel
            yield step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), None if jumps else step.argval


def _digest(value: Any) -> str:
    if isinstance(value, CodeType):
        value = list(_instructions(value))
    if isinstance(value, Mapping):
        value = frozenset(_digest(item) for item in value.items())
    if isinstance(value, set | frozenset):
        value = sorted(map(_digest, value))
    if isinstance(value, list | tuple):
        data = " ".join(map(_digest, value)).encode()
    elif value is None or isinstance(value, Number | str | bytes):
        data = ascii(value.item() if isinstance(value, np.generic) else value).encode()
    elif (array := _plain_array(value)) is not None:
        data = str(array.shape).encode() + array.tobytes()
    else:
        data = b"an object"
    return blake2b(data, digest_size=8).hexdigest()


def _plain_array(value: Any) -> np.ndarray | None:
    # Only these are known to convert at no cost and without side effects.
    if isinstance(value, np.ndarray) or type(value).__module__.partition(".")[0] == "pandas":
        array = np.asarray(value)
        return None if array.dtype.hasobject else array
    return None
