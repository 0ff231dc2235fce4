"""TOPALS: a standard, and an offset that is piecewise linear in age."""

from typing import ClassVar

import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.models.relational.relational import Relational
from jaxmort.numerics.splines.b_splines import differences

_KNOTS = (0, 1, 10, 20, 40, 70, 99)


class TOPALS(Relational):
    """`log m = standard + offset`, with the offset linear between the ages 0, 1, 10, 20, 40, 70 and
    99, and its squared differences penalised (de Beer 2012; Gonzaga and Schmertmann 2016).
    """

    name: ClassVar[str] = "topals"

    @property
    def neutral(self) -> dict[str, float]:
        return {f"offset_{age}": 0.0 for age in _KNOTS}

    def design(self, ages: Ages) -> np.ndarray:
        points = ages.starts + (ages.widths - 1) / 2
        return np.array([np.interp(points, _KNOTS, row) for row in np.eye(len(_KNOTS))])

    def related(self, point: Array, standard: Array, ages: Ages) -> Array:
        return standard + point @ self.design(ages)

    def precision(self) -> np.ndarray:
        steps = differences(len(_KNOTS), 1)
        return 2 * steps.T @ steps
