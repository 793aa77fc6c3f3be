"""Bayesian battery prognostics. The names in `__init__.pyi` are the public interface."""

import importlib
from typing import Any

import lazy_loader

# Each name is imported when it is first used, so that `import stanbat` is quick.
_find, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("stanbat")
    return _find(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
