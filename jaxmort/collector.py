"""A pause of Python's garbage collector, for importing JAX and for tracing programs."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collection_paused() -> Iterator[None]:
    """Pause garbage collection within the block, and then restore the caller's setting.

    Importing and tracing make many long-lived objects, which each collection would scan in vain.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
