"""Random numbers that depend on the seed and the series, and on nothing else."""

import hashlib
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxmort.data.series import Series
from jaxmort.errors import JaxmortError, require_count

# A whole number, or a JAX key.
Seed = Any


class _KeyedStream(NamedTuple):
    """The two methods of NumPy's generator that a pure forecast needs, from a JAX key."""

    key: Array

    def standard_normal(self, shape: tuple[int, ...]) -> Array:
        return jax.random.normal(self.key, shape)

    def random(self, shape: tuple[int, ...]) -> Array:
        return jax.random.uniform(self.key, shape)


def is_key(seed: Seed) -> bool:
    return isinstance(seed, jax.Array) and (
        jax.dtypes.issubdtype(seed.dtype, jax.dtypes.prng_key) or seed.shape == (2,)
    )


def require_seed(seed: Seed) -> None:
    if is_key(seed):
        if jax.random.key_data(seed).ndim > 1:
            raise JaxmortError("seed is one key. Use jax.vmap for a batch of keys.")
    elif isinstance(seed, jax.core.Tracer):
        raise JaxmortError("A traced seed must be a key, such as jax.random.key(seed).")
    else:
        require_count("seed", seed, 0)


def generator(seed: Seed, series: Series, purpose: str, index: int = 0) -> Any:
    """Return a stream of its own for each series, purpose and block of replicates."""
    return labelled_generator(seed, (series.population, series.sex), purpose, index)


def labelled_generator(seed: Seed, labels: tuple[str, str], purpose: str, index: int) -> Any:
    number = 0 if is_key(seed) else int(seed)
    label = repr((number, *map(str, labels), purpose, index)).encode()
    digest = hashlib.sha256(label).digest()
    if is_key(seed):
        return _KeyedStream(jax.random.fold_in(seed, int.from_bytes(digest[:4])))
    return np.random.Generator(np.random.SFC64(int.from_bytes(digest)))


def number_from(seed: Seed) -> Any:
    """Return a whole number that stands for a key, for the draws that NumPy has to make."""
    return jax.random.bits(seed, dtype=np.uint64)
