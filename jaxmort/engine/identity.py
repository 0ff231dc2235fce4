"""What makes two programs the same: the code, the libraries, the machine and the arguments."""

import dataclasses
import functools
import hashlib
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jaxlib
import numpy as np

from jaxmort.engine.processor import processor_features
from jaxmort.numerics.mapping import is_wide
from jaxmort.version import IMPORTED_AT

_PACKAGE = Path(__file__).parents[1]
_TRACING_OPTIONS = (
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_disable_most_optimizations",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)


class ForeignCode(Exception):
    """An argument holds a class or a function of the user's, which can change unseen."""


@functools.cache
def _sources() -> list[Path]:
    return sorted(_PACKAGE.rglob("*.py"))


@functools.cache
def source_digest() -> str:
    """Return a hash of jaxmort's source, which tells apart two installs of one version number."""
    source = hashlib.sha256()
    for path in _sources():
        source.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return source.hexdigest()


def source_is_current() -> bool:
    """Tell whether jaxmort's source is unchanged since this process imported it."""
    try:
        return not any(IMPORTED_AT < path.stat().st_mtime <= time.time() for path in _sources())
    except OSError:
        return False


@functools.cache
def _setting() -> str:
    """Describe the source, the libraries and the machine on which a stored program depends."""
    versions = [each.__version__ for each in (jax, jaxlib, eqx, np)]
    # XLA runs code that was compiled for another processor, and only logs an error.
    machine = platform.system(), processor_features()
    return repr((source_digest(), versions, platform.python_version(), machine))


def program_key(function: Callable[..., Any], arguments: Any) -> str | None:
    """Return a program's key in the store, or None if it has a user's code and so is not stored."""
    try:
        described = _described(arguments)
    except ForeignCode:
        return None
    flags = os.environ.get("XLA_FLAGS"), [jax.config.values.get(name) for name in _TRACING_OPTIONS]
    text = repr(
        (_setting(), flags, is_wide(), function.__module__, function.__qualname__, described)
    )
    return hashlib.sha256(text.encode()).hexdigest()


def _described(value: Any, static: bool = False) -> Any:
    """Describe an argument by all that affects its program, or raise `ForeignCode`."""
    kind = type(value)
    if eqx.is_array(value):
        return value.shape, str(value.dtype), np.asarray(value).tolist() if static else None
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is dict:
        return {key: _described(value[key], static) for key in sorted(value)}
    if kind not in (tuple, list) and not kind.__module__.startswith("jaxmort."):
        raise ForeignCode
    if isinstance(value, tuple | list):
        parts = [_described(each, static) for each in value]
    elif dataclasses.is_dataclass(value):
        # Only a module's other fields are traced; the value of any other array is in the program.
        baked = static or not isinstance(value, eqx.Module)
        parts = [
            _described(getattr(value, each.name), baked or each.metadata.get("static", False))
            for each in dataclasses.fields(value)
        ]
    else:
        raise ForeignCode
    return kind.__module__, kind.__qualname__, parts
