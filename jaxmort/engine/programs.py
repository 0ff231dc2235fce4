"""Whole compiled programs on disk, for the command line.

JAX's own cache saves compiling, but a program must still be traced to find its entry, and on a
short run that is a quarter of the time. These are found by their arguments alone. They are
machine code, so the folder must be the user's private one.
"""

import functools
import hashlib
import pickle
import platform
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax.experimental import serialize_executable


@functools.cache
def source_digest() -> str:
    """Identifies this jaxmort, even between two installs of the same version number."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    return source.hexdigest()


class Programs:
    def __init__(self, folder: Path) -> None:
        versions = (jax.__version__, eqx.__version__, np.__version__, platform.python_version())
        # A virtual machine can keep its name and its disk but move to another processor.
        processor = (platform.machine(), np.show_config("dicts")["SIMD Extensions"])
        self._setting = (source_digest(), versions, platform.node(), processor)
        self._folder, self._loaded = folder, dict[str, Any]()
        self._locks: dict[str, threading.Lock] = {}

    def call(
        self, function: Callable[..., Any], options: dict[str, Any] | None, arguments: Any
    ) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        arrays = [leaf for leaf in leaves if eqx.is_array(leaf)]
        kinds = [(leaf.shape, str(leaf.dtype)) if eqx.is_array(leaf) else leaf for leaf in leaves]
        signature = (self._setting, function.__module__, function.__qualname__, str(tree), kinds)
        key = hashlib.sha256(repr(signature).encode()).hexdigest()

        def of_arrays(*given: Any) -> Any:
            remaining = iter(given)
            return function(
                *jax.tree.unflatten(
                    tree, [next(remaining) if eqx.is_array(leaf) else leaf for leaf in leaves]
                )
            )

        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._loaded:
                path = self._folder / f"{key}.program"
                self._loaded[key] = _read(path) or _written(
                    path, jax.jit(of_arrays).lower(*arrays).compile(options)
                )
        return self._loaded[key](*arrays)


def _read(path: Path) -> Any:
    try:
        content = path.read_bytes()
        if b"lapack_" in content:
            # JAX links LAPACK when it first lowers a call to it, which a stored program skips.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        return serialize_executable.deserialize_and_load(*pickle.loads(content))
    except Exception:  # Absent or damaged in any way, it is simply compiled again.
        return None


def _written(path: Path, program: Any) -> Any:
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(pickle.dumps(serialize_executable.serialize(program)))
        Path(file.name).replace(path)
    except OSError:
        pass  # A full or read-only cache costs time, not the result.
    return program
