"""Switch JAX to float64 in this process alone, without importing it."""

import os
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

X64_VARIABLE = "JAX_ENABLE_X64"


def prefer_float64() -> None:
    """Enable float64 now if JAX is loaded, and otherwise as soon as it is."""
    if "jax" in sys.modules:
        _enable(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _Finder())


def is_refused() -> bool:
    """Tell whether the environment asks for float32, in one of the words that JAX accepts."""
    return os.environ.get(X64_VARIABLE, "").lower() in ("0", "f", "false", "n", "no", "off")


def _enable(jax: ModuleType) -> None:
    if not is_refused():
        jax.config.update("jax_enable_x64", True)


class _Finder:
    """An import hook that finds JAX as the other finders do, and gives it a `_Loader`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != "jax":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            if hasattr(finder, "find_spec") and (spec := finder.find_spec(name, path, target)):
                spec.loader = _Loader(spec.loader, self)  # type: ignore[assignment]
                return spec
        return None


class _Loader:
    """Loads JAX with its own loader, enables float64, and removes the hook."""

    def __init__(self, loader: Any, finder: _Finder) -> None:
        self._loader, self._finder = loader, finder

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _enable(module)
        # A new list, since another thread may be going through the present one.
        sys.meta_path = [each for each in sys.meta_path if each is not self._finder]
