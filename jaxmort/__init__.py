"""Model and forecast human mortality on JAX.

Importing jaxmort switches JAX to float64. JAX itself is loaded when first needed; the public
names are listed in `__init__.pyi`.
"""

import os
import sys

import lazy_loader

from jaxmort.haste import hastened as _hastened
from jaxmort.version import __version__ as __version__

if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    value = globals()[name] = _hastened(lambda: _load(name))
    return value
