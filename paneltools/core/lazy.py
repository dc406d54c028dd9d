"""Import a package's public names on first use."""

import sys
from collections.abc import Callable, Mapping
from importlib import import_module
from types import FunctionType
from typing import Any


def lazy_names(
    package: str, homes: Mapping[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's ``__getattr__`` and ``__dir__``, from {module below it: the names that it gives}.

    A name in the package's ``__all__`` that has no home is a subpackage. Functions pass through `door.guarded`.
    """
    owner = sys.modules[package]
    home_of = {name: home for home, names in homes.items() for name in names}

    def get(name: str) -> Any:
        if name not in vars(owner).get("__all__", ()):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"{package}.{home_of.get(name, name)}")
        value = getattr(module, name) if name in home_of else module
        if isinstance(value, FunctionType):
            from paneltools.core.door import guarded  # which imports NumPy

            value = guarded(value, package)
        setattr(owner, name, value)
        return getattr(owner, name)

    return get, lambda: sorted(owner.__all__)
