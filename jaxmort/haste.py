"""Two savings for work that is all Python, such as importing JAX and tracing its programs."""

import gc
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def on_a_roomy_stack(work: Callable[[], Result]) -> Result:
    return work()


# CPython maps and unmaps memory whenever calls cross the end of a 16 kB piece of its stack, as
# deep calls do all the time. One huge frame makes the piece large.
on_a_roomy_stack.__code__ = on_a_roomy_stack.__code__.replace(co_stacksize=1 << 16)


def hastened(work: Callable[[], Result]) -> Result:
    """Without the collector, which would keep revisiting the many lasting objects that it makes."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return on_a_roomy_stack(work)
    finally:
        if collecting:
            gc.enable()
