"""Random numbers that depend on the seed and the series, and on nothing else."""

import hashlib

import numpy as np

from jaxmort.data.series import Series


def generator(seed: int, series: Series, purpose: str, index: int = 0) -> np.random.Generator:
    """A stream of its own for each series, purpose and block of replicates."""
    label = repr((int(seed), str(series.population), str(series.sex), purpose, index)).encode()
    return np.random.Generator(np.random.SFC64(int.from_bytes(hashlib.sha256(label).digest())))
