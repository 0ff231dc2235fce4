"""The two-parameter laws of Basellini, Canudas-Romo and Lenart (2019).

Each models the hazard through `z = (x - u) / c`, or `z = (log x - u) / c` for the log laws:
the location `u` shifts the distribution of deaths and the scale `c` widens it.
"""

import abc
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.parameters import Parameters
from jaxmort.errors import JaxmortError
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.law import Law, gompertz_line
from jaxmort.numerics.special import log_one_minus_exp_neg_exp

# The bounds on the location and the scale, in years or log years, are very wide. They only stop a
# search that runs off.
LOCATION = Parameter("u", -1000.0, 2000.0)
SCALE = Parameter("c", 1e-3, 1000.0, positive=True)


class LocationScale(Law):
    parameters: ClassVar[tuple[Parameter, ...]] = (LOCATION, SCALE)
    # These are a typical fit's location and scale, in units of the Gompertz scale of the same data.
    typical: ClassVar[tuple[float, float]] = (0.0, 1.0)

    @abc.abstractmethod
    def standard_log_hazard(self, z: Array) -> Array: ...

    @abc.abstractmethod
    def standard_cumulative_hazard(self, z: Array) -> Array: ...

    def standardised(self, parameters: Parameters, age: Array) -> Array:
        return (age - parameters["u"]) / parameters["c"]

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        z = self.standardised(parameters, age)
        return self.standard_log_hazard(z) - jnp.log(parameters["c"])

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return self.standard_cumulative_hazard(self.standardised(parameters, age))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, age)
        return {"u": mode + self.typical[0] * scale, "c": self.typical[1] * scale}

    def classic(self, parameters: Parameters) -> Parameters:
        return {"lambda": parameters["u"], "sigma": parameters["c"]}


def classic_gompertz(parameters: Parameters) -> Parameters:
    u, c = parameters["u"], parameters["c"]
    return {"a": jnp.exp(-u / c) / c, "b": 1 / c}


class SmallestExtremeValue(LocationScale):
    """The smallest extreme-value law, with the hazard `exp(z) / c` on the whole real line."""

    name: ClassVar[str] = "smallest-extreme-value"

    def standard_log_hazard(self, z: Array) -> Array:
        return z

    def standard_cumulative_hazard(self, z: Array) -> Array:
        return jnp.exp(z)


class Gompertz(SmallestExtremeValue):
    """The Gompertz law, with the hazard `exp(z) / c` from birth, classically `a exp(b x)` (Gompertz
    1825).
    """

    name: ClassVar[str] = "gompertz"

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return jnp.exp(-parameters["u"] / parameters["c"]) * jnp.expm1(age / parameters["c"])

    def classic(self, parameters: Parameters) -> Parameters:
        return classic_gompertz(parameters)


class Logistic(LocationScale):
    """The logistic law, with the hazard `logistic(z) / c`, classically `b logistic(a + b x)`."""

    name: ClassVar[str] = "logistic"
    typical: ClassVar[tuple[float, float]] = (-0.45, 0.75)

    def standard_log_hazard(self, z: Array) -> Array:
        return jax.nn.log_sigmoid(z)

    def standard_cumulative_hazard(self, z: Array) -> Array:
        return jax.nn.softplus(z)

    def classic(self, parameters: Parameters) -> Parameters:
        return {"a": -parameters["u"] / parameters["c"], "b": 1 / parameters["c"]}


class Kannisto(Logistic):
    """The Kannisto law, with the hazard `logistic(z)`, which levels off at 1 (Thatcher, Kannisto
    and Vaupel 1998).
    """

    name: ClassVar[str] = "kannisto"

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        return self.standard_log_hazard(self.standardised(parameters, age))

    def cumulative_hazard(self, parameters: Parameters, age: Array) -> Array:
        return parameters["c"] * super().cumulative_hazard(parameters, age)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, age)
        return {"u": mode + 0.9 * scale * jnp.log(scale), "c": 0.9 * scale}


class Normal(LocationScale):
    """The normal law of ages at death, with the hazard `phi(z) / (1 - Phi(z)) / c`."""

    name: ClassVar[str] = "normal"
    typical: ClassVar[tuple[float, float]] = (-0.55, 1.3)

    def standard_log_hazard(self, z: Array) -> Array:
        return jax.scipy.stats.norm.logpdf(z) + self.standard_cumulative_hazard(z)

    def standard_cumulative_hazard(self, z: Array) -> Array:
        return -jax.scipy.special.log_ndtr(-z)


class LargestExtremeValue(LocationScale):
    """Gumbel's law of maxima, with the hazard `exp(-z) / (exp(exp(-z)) - 1) / c`."""

    name: ClassVar[str] = "largest-extreme-value"
    typical: ClassVar[tuple[float, float]] = (-1.1, 1.7)

    def standard_log_hazard(self, z: Array) -> Array:
        return -z - jnp.exp(-z) + self.standard_cumulative_hazard(z)

    def standard_cumulative_hazard(self, z: Array) -> Array:
        return -log_one_minus_exp_neg_exp(-z)


class _OnLogAge(LocationScale):
    def standardised(self, parameters: Parameters, age: Array) -> Array:
        return super().standardised(parameters, jnp.log(age))

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        return super().log_hazard(parameters, age) - jnp.log(age)

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        mode, scale = gompertz_line(deaths, exposures, jnp.log(age) * 70)
        # The line is of log rates on log age, stretched so that its slope has the usual size.
        slope = 70 / scale + 1
        location = (mode / 70 * (slope - 1) + jnp.log(scale * slope)) / slope
        return {"u": location + self.typical[0] / slope, "c": self.typical[1] / slope}

    def check(self, ages: Ages) -> None:
        super().check(ages)
        if self.points(ages)[0] <= 0:
            raise JaxmortError(
                f"{self.name} is not defined at age 0. Select ages above 0, or set "
                "evaluate_at='mid'."
            )


class Weibull(_OnLogAge, SmallestExtremeValue):
    """The Weibull law, with the hazard `exp(z) / (c x)` on log age, classically
    `a b (a x)**(b - 1)` (Weibull 1951).
    """

    name: ClassVar[str] = "weibull"

    def classic(self, parameters: Parameters) -> Parameters:
        return {"a": jnp.exp(-parameters["u"]), "b": 1 / parameters["c"]}


class LogLogistic(_OnLogAge, Logistic):
    """The log-logistic law, with the hazard `logistic(z) / (c x)` on log age."""

    name: ClassVar[str] = "log-logistic"


class LogNormal(_OnLogAge, Normal):
    """The log-normal law, with the hazard `phi(z) / (1 - Phi(z)) / (c x)` on log age."""

    name: ClassVar[str] = "log-normal"
