"""Lets a package's face list all that it offers, yet load only what a caller takes.

A command must start quickly, and must run when the extras of other commands are not installed.
"""

import ast
import importlib
from collections.abc import Callable
from pathlib import Path


def on_demand(face: str) -> Callable[[str], object]:
    """A `__getattr__` for the module in this file, which carries out its `from` imports by name."""
    origins = {
        name.asname or name.name: (statement.module, name.name)
        for statement in ast.walk(ast.parse(Path(face).read_bytes()))
        if isinstance(statement, ast.ImportFrom) and statement.module
        for name in statement.names
    }

    def load(name: str) -> object:
        if name not in origins:
            raise AttributeError(f"{face} offers no {name}")
        origin, original = origins[name]
        module = importlib.import_module(origin)
        if hasattr(module, original):
            return getattr(module, original)
        return importlib.import_module(f"{origin}.{original}")

    return load
