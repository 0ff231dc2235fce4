"""Model and forecast human mortality on JAX.

Importing jaxmort switches JAX to float64, unless `JAX_ENABLE_X64` is 0. JAX itself is loaded when
first needed; the public names are listed in `__init__.pyi`.
"""

import lazy_loader

from jaxmort.collector import collection_paused as _collection_paused
from jaxmort.float64 import prefer_float64 as _prefer_float64
from jaxmort.version import __version__ as __version__

_prefer_float64()

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    with _collection_paused():
        value = globals()[name] = _load(name)
    return value
