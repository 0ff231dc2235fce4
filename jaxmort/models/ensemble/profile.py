"""The ensemble's curve over age: smooth, and rising through adult ages."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxmort.ages import Ages
from jaxmort.models.ensemble.level import growth
from jaxmort.models.smoothing.age_spline import AgeSpline

# The curve must rise from this age in years on, which lies past the young adults' hump.
_RISING_FROM = 30
# The least slope of the adult curve, in log rate per year of age. It keeps noise from making a dip.
_LEAST_SLOPE = 0.005
# The curve levels off at this log rate, so that a few deaths cannot carry it on at the top ages.
_HIGHEST = 0.1
# Up to this age rates can truly fall, after a hump from war or disease. A fall is taken as real if
# undoing it would raise a log rate by more than `_LEAST_HUMP`.
_HUMPS_END, _LEAST_HUMP = 70, 0.2
# These weigh roughness against a deviance, a decline's squared errors, and those of log rates. They
# let the curve follow the young adults' hump, and not the noise.
_SMOOTHING, _DECLINE_SMOOTHING, _RATE_SMOOTHING = 10.0, 3.0, 0.1
# Ages stray by this multiple of their past changes, chosen for the coverage of log rates in
# back-tests.
_WIDENING = 1.55
# Strays are measured over up to 10 steps, capped at 0.05 in log rate for a year, and correlated
# over 2.5 knots. These too were chosen for the coverage of log rates.
_DEVIATION_LAG, _LARGEST_DEVIATION, _DEVIATION_REACH = 10, 0.05, 2.5
# As rates fall an open group grows older, so its own rate falls by only this share. That is the
# entropy of a life table from age 85 or 90 (Keyfitz 1977).
_AGEING_GROUP = 0.65


def long_run_pattern(ages: Ages) -> np.ndarray:
    """Return the relative pace in the long run: even up to 65, and a tenth of that by 110."""
    pattern = np.interp(ages.points, (65, 110), (1, 0.1))
    pattern[-1] *= _AGEING_GROUP if ages.lumped else 1
    return pattern


@dataclass(frozen=True)
class Profile:
    """A spline, plus a coefficient for an open group that starts too young to lie on it."""

    ages: Ages

    @property
    def _lumped(self) -> bool:
        return self.ages.open and self.ages.last < 100

    @property
    def _spline(self) -> AgeSpline:
        smooth = self.ages.cut(0, len(self.ages) - self._lumped)
        return AgeSpline(smooth, max(1, min(len(smooth), int(smooth.last - smooth.first) // 3)))

    @property
    def basis(self) -> np.ndarray:
        basis = np.pad(self._spline.basis(), (0, int(self._lumped)))
        if self._lumped:
            basis[-1, -1] = 1
        return basis

    def fit(self, deaths: Array, exposures: Array) -> tuple[Array, Array, Array]:
        """Fit one year's counts, and return the coefficients, status and effective dimension."""
        curve, count = self._spline.curve(), len(self._spline.ages)
        found = curve.fit(deaths[:count], exposures[:count], _SMOOTHING)
        some = jnp.where((deaths > 0).any(), exposures[:count], 1)
        ed = curve.variances(found.point.coefficients, some, _SMOOTHING)[1]
        lumped = jnp.log((deaths[count:] + 0.5) / (exposures[count:] + 1.5))
        return (
            self._without_dips(jnp.append(found.point.coefficients, lumped)),
            found.status,
            ed + self._lumped,
        )

    def through(self, log_rates: Array) -> Array:
        """Fit the coefficients by least squares to log rates that come without counts."""
        smoothing = _RATE_SMOOTHING / self.ages.widths.mean() ** 2
        return self._without_dips(self.smoothed(log_rates, smoothing))

    def smoothed(self, values: ArrayLike, smoothing: float = _DECLINE_SMOOTHING) -> Array:
        """Return the coefficients of a smooth curve through a value at each age."""
        rough = np.pad(self._spline.roughness.scaled, ((0, 0), (0, int(self._lumped))))
        return jnp.matmul(
            np.linalg.solve(self.basis.T @ self.basis + smoothing * rough.T @ rough, self.basis.T),
            values,
        )

    @property
    def ultimate_pattern(self) -> Array:
        return self.smoothed(long_run_pattern(self.ages))

    def adult_pace(self, decline: Array) -> Array:
        """Return the multiple of the ultimate pattern that matches a decline at working ages."""
        starts = self.ages.starts
        weights = (1e-6 + ((starts >= 15) & (starts < 65))) @ self.basis
        return decline @ weights / (self.ultimate_pattern @ weights)

    def least_rises(self, start: Array) -> Array:
        """Return each coefficient's least rise over the one before, at most that of the `start`."""
        return jnp.minimum(jnp.diff(start, prepend=start[0]), self._least_rise)

    def rising(self, coefficients: Array, least_rises: Array) -> Array:
        """Lift each adult coefficient, along the first axis, until it has its least rise."""
        adult = np.flatnonzero(self.basis[self.ages.starts >= _RISING_FROM].any(axis=0))
        if not adult.size:
            return coefficients

        def lift(before: Array, own: tuple[Array, Array]) -> tuple[Array, Array]:
            return (jnp.maximum(own[0], before + own[1]),) * 2

        later = coefficients[adult[0] + 1 :], least_rises[adult[0] + 1 :]
        lifted = jax.lax.scan(lift, coefficients[adult[0]], later)[1]
        return jnp.concatenate([coefficients[: adult[0] + 1], jnp.minimum(lifted, _HIGHEST)])

    @property
    def _least_rise(self) -> float:
        return _LEAST_SLOPE * self._spline.knots.width

    def _without_dips(self, coefficients: Array) -> Array:
        """Make a fitted curve rise through the adult ages, or only through old age after a hump."""
        is_old = self.ages.starts[self.basis.argmax(axis=0)] >= _HUMPS_END
        whole = self.rising(coefficients, jnp.full(is_old.size, self._least_rise))
        late = self.rising(coefficients, jnp.where(is_old, self._least_rise, -jnp.inf))
        has_hump = (whole - coefficients)[~is_old].max(axis=0, initial=0) > _LEAST_HUMP
        return jnp.where(has_hump, late, whole)

    def deviation_root(
        self, curves: Array, used: Array, decline: Array, step: ArrayLike = 1
    ) -> Array:
        """Return a root of the covariance with which ages have strayed from their mean decline."""
        lag = jnp.clip(used.sum() // 2, 1, _DEVIATION_LAG)
        both = used & jnp.roll(used, lag) & (jnp.arange(used.size) >= lag)
        strays = both * (curves - jnp.roll(curves, lag, axis=1) + lag * decline[:, None])
        sizes = jnp.sqrt((strays**2).sum(axis=1) / jnp.maximum(both.sum(), 1) + 1e-12) / growth(lag)
        distance = np.arange(decline.size) - np.arange(decline.size)[:, None]
        kernel = np.exp(-((distance / _DEVIATION_REACH) ** 2))
        return jnp.minimum(_WIDENING * sizes, _LARGEST_DEVIATION * jnp.sqrt(step))[:, None] * (
            kernel / np.linalg.norm(kernel, axis=1, keepdims=True)
        )
