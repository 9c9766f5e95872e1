"""Switch off a rule of the default method for a while, by a small edit to its loaded code."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple
from unittest import mock


class Rule(NamedTuple):
    """A row of rules.toml: the arguments of `edited`, the runs, and their number of seeds."""

    file: str
    old: str
    new: str
    runs: str
    seeds: int = 50


_ROWS = tomllib.loads(Path(__file__).with_name("rules.toml").read_text(encoding="utf-8"))
RULES = {name: Rule(*row) for name, row in _ROWS.items()}


@contextmanager
def edited(file: str, old: str, new: str) -> Iterator[None]:
    """Give a constant of a file a `new` value, or replace a text that its source holds once."""
    module = import_module(f"dftr._methods.default.{file}")
    if re.fullmatch("[A-Z_]+", old):
        with mock.patch.object(module, old, eval(new, {"inf": float("inf")})):
            yield
        return
    source = Path(path := str(module.__file__)).read_text(encoding="utf-8")
    if source.count(old) != 1:
        raise ValueError(f"{file}.py must hold {old!r} exactly once.")
    copy = {"__name__": module.__name__}
    exec(compile(source.replace(old, new), path, "exec"), copy)
    changed = dict(_functions(copy, module.__name__, path))
    with ExitStack() as stack:
        # Other modules hold the functions themselves, so it is their code that must change.
        for name, function in _functions(vars(module), module.__name__, path):
            stack.callback(setattr, function, "__code__", function.__code__)
            function.__code__ = changed[name].__code__
        yield


def _functions(namespace: Any, module: str, file: str) -> Iterator[tuple[str, FunctionType]]:
    """Yield the functions, methods and properties that a module's source defines."""
    for value in namespace.values():
        value = getattr(value, "fget", None) or getattr(value, "func", None) or value
        if isinstance(value, type) and value.__module__ == module:
            yield from _functions(vars(value), module, file)
        elif isinstance(value, FunctionType) and value.__code__.co_filename == file:
            yield value.__qualname__, value
