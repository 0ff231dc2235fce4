"""The spline over age that the smoothers share."""

from dataclasses import dataclass

import numpy as np

from jaxmort.ages import Ages
from jaxmort.demography.age_groups import OLDEST
from jaxmort.errors import JaxmortError
from jaxmort.numerics.splines.b_splines import (
    SHAPE_WEIGHT,
    Knots,
    Roughness,
    Shape,
    differences,
    extrapolating_basis,
)
from jaxmort.numerics.splines.curve import Curve

# This weight on squared second differences is heavy enough to hold the curve straight.
_STRAIGHT_WEIGHT = 1e6


@dataclass(frozen=True)
class AgeSpline:
    """A cubic B-spline basis over age, by default with a segment per five years.

    Age 0 gets a coefficient of its own, since no smooth curve passes from infant mortality to that
    of children.
    """

    ages: Ages
    segments: int | None = None
    # From this age on the curve is held to a straight line.
    straight_from: float | None = None

    @classmethod
    def within(cls, groups: Ages, segments: int | None) -> "AgeSpline":
        """Build a spline over the single ages within age groups.

        It is straight in an open group, whose one rate can tell a slope but no bend.
        """
        return cls(groups.singly(OLDEST), segments, groups.last if groups.open else None)

    @property
    def infant(self) -> bool:
        return self.ages.has_infants

    @property
    def knots(self) -> Knots:
        points = self.ages.points[self.infant :]
        return Knots.over(
            points[0], points[-1], self.segments or max(1, int(np.ptp(points) + 1) // 5)
        )

    def basis(self, wanted: Ages | None = None) -> np.ndarray:
        smooth = extrapolating_basis((wanted or self.ages).points[self.infant :], self.knots)
        if not self.infant:
            return smooth
        matrix = np.pad(smooth, (1, 0))
        matrix[0, 0] = 1
        return matrix

    @property
    def roughness(self) -> Roughness:
        usual = Roughness.of(self.knots.segments + 3 + self.infant, infant=self.infant)
        if self.straight_from is None:
            return usual
        bends = usual.scaled
        at = self.knots.start + self.knots.width * np.arange(len(bends))
        straight = _STRAIGHT_WEIGHT**0.5 * bends[at > self.straight_from + self.knots.width / 2]
        return Roughness(bends, np.vstack([usual.fixed, straight]))

    def curve(self, increasing_from: float | None = None) -> Curve:
        if increasing_from is None:
            return Curve(self.basis(), self.roughness)
        knots = self.knots
        centres = knots.start + knots.width * (np.arange(knots.segments + 2) - 1)
        rows = differences(knots.segments + 3 + self.infant, 1)[self.infant :]
        shape = Shape(rows[centres + 2 * knots.width > increasing_from], 0.0, SHAPE_WEIGHT)
        return Curve(self.basis(), self.roughness, shape)


def require_ages(name: str, ages: Ages, least: int = 5) -> None:
    if len(ages) < least:
        raise JaxmortError(f"{name} needs at least {least} age groups; {ages} has {len(ages)}.")
