"""Laws for all ages: a term for childhood, one for young adults and one for senescence."""

import abc
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract
from jaxmort.core.forecaster import ModelError, Trend
from jaxmort.core.model import with_published
from jaxmort.core.parameters import Parameters
from jaxmort.errors import JaxmortError
from jaxmort.models.laws.coordinates import Parameter
from jaxmort.models.laws.law import Law, gompertz_line
from jaxmort.models.laws.losses import log_rate_of
from jaxmort.timeseries.settling import Settling


def level(name: str, upper: float = 1.0) -> Parameter:
    """Declare a positive parameter that may fall below its lower bound in a forecast."""
    return Parameter(name, 1e-10, upper, positive=True, hard=False)


def within(name: str, lower: float, upper: float) -> Parameter:
    """Declare a positive parameter whose bounds also hold in a forecast."""
    return Parameter(name, lower, upper, positive=True)


class Outline(NamedTuple):
    """A few rough features of a schedule, from which every whole-life law starts."""

    infant: Array
    child: Array
    young_adult: Array
    mode: Array
    slope: Array

    @classmethod
    def of(cls, deaths: Array, exposures: Array, age: Array) -> "Outline":
        def rate(first: int, last: int) -> Array:
            among = (age >= first) & (age < last + 1)
            return jnp.minimum((among @ deaths + 0.5) / (among @ exposures + 10), 0.5)

        mode, scale = gompertz_line(deaths * (age >= 45), exposures * (age >= 45), age)
        return cls(rate(0, 0), rate(1, 4), rate(18, 29), mode, 1 / scale)

    @property
    def senescent_level(self) -> Array:
        return self.slope * jnp.exp(-self.slope * self.mode)


class WholeLife(Law):
    # A batch has few years, since each year already brings a batch of starts.
    batch: ClassVar[int] = 4
    forecast_error: ClassVar[ModelError] = ModelError(0.0078, 0.0051, 3.5)
    # In a forecast, the `trending` parameters of senescence keep their drift, and the `levels` of
    # the other terms keep it if they fall. The rest are shapes, and settle.
    trending: ClassVar[tuple[str, ...]] = ("M", "a3", "b3", "G", "H")
    levels: ClassVar[tuple[str, ...]] = ("A", "a", "a1", "a2", "D")
    # This is the last year's weight in the forecast's start. It is lower where yearly estimates
    # jitter.
    update: ClassVar[float] = 1.0
    # If true, some years leave parameters all but free, such as those of a hump that they hardly
    # have.
    has_flat_ridges: ClassVar[bool] = False

    @property
    def contract(self) -> Contract:
        usual = super().contract.with_estimator(sensitive_to_rounding=self.has_flat_ridges)
        return with_published(usual, self._published_trends)

    def trends(self) -> list[Trend]:
        groups: dict[str, list[str]] = {}
        rules = dict.fromkeys(self.trending, "kept") | dict.fromkeys(self.levels, "falling")
        for each in self.constraints.yearly:
            groups.setdefault(rules.get(each.name, "dropped"), []).append(each.name)
        return [Trend(tuple(names), Settling(rule, self.update)) for rule, names in groups.items()]

    def _published_trends(self) -> list[Trend]:
        return super().trends()

    def check(self, ages: Ages) -> None:
        super().check(ages)
        if ages.first > 5 or ages.last < 60:
            raise JaxmortError(
                f"{self.name} describes the whole of life, but the ages are {ages}. Select ages "
                "from 0 into old age, or use an adult law such as makeham."
            )


class ProbabilityLaw(WholeLife):
    """A law for q(x). Its rate is `q / (1 - q / 2)`, and q is cut off just under 1."""

    @abc.abstractmethod
    def formula(self, parameters: Parameters, age: Array) -> Array: ...

    def probability(self, parameters: Parameters, age: Array) -> Array:
        return jnp.clip(self.formula(parameters, age), 1e-300, 1)

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        return log_rate_of(self.probability(parameters, age))


class Siler(WholeLife):
    """Siler's law, with the hazard `a1 exp(-b1 x) + a2 + a3 exp(b3 x)` (Siler 1979).

    With `modal`, the last term is `b3 exp(b3 (x - M))` (Bergeron-Boucher et al. 2015).
    """

    name: ClassVar[str] = "siler"
    modal: bool = eqx.field(default=False, static=True)

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        senescent = Parameter("M", 20, 130, hard=False) if self.modal else level("a3")
        return (
            level("a1", 5),
            within("b1", 0.01, 10),
            level("a2"),
            senescent,
            within("b3", 0.01, 0.5),
        )

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        p = self.classic(parameters)
        return jnp.log(
            p["a1"] * jnp.exp(-p["b1"] * age) + p["a2"] + p["a3"] * jnp.exp(p["b3"] * age)
        )

    def classic(self, parameters: Parameters) -> Parameters:
        p = parameters
        a3 = p["b3"] * jnp.exp(-p["b3"] * p["M"]) if self.modal else p["a3"]
        return {"a1": p["a1"], "b1": p["b1"], "a2": p["a2"], "a3": a3, "b3": p["b3"]}

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        rough = Outline.of(deaths, exposures, age)
        young = {"a1": rough.infant, "b1": jnp.array(2.0), "a2": rough.young_adult / 3}
        return young | {"a3": rough.senescent_level, "M": rough.mode, "b3": rough.slope}

    def effects(self) -> dict[str, tuple[str, ...]]:
        old: dict[str, tuple[str, ...]] = (
            {"shift": ("M",), "compression": ("b3",)} if self.modal else {"senescent": ("a3", "b3")}
        )
        return {"childhood": ("a1", "b1"), "background": ("a2",), **old}


# The starts pair these ages of the hump, in years, with these values of Heligman and Pollard's E. A
# hump may be narrow and young, or broad and in middle age: the likelihood has a peak for each.
HUMP_AGES = np.array([19.0, 22, 25, 35, 50, 50, 60, 14])
HUMP_SHARPNESS = np.array([40.0, 10, 2, 1, 0.5, 15, 3, 5])


class Thiele(WholeLife):
    """Thiele's law, with the hazard `a1 exp(-b1 x) + a2 exp(-b2 (x - c)**2 / 2) + a3 exp(b3 x)`
    (Thiele 1871).
    """

    name: ClassVar[str] = "thiele"
    has_flat_ridges: ClassVar[bool] = True
    parameters: ClassVar[tuple[Parameter, ...]] = (
        level("a1", 5),
        within("b1", 0.01, 10),
        level("a2"),
        within("b2", 1e-4, 1),
        within("c", 10, 60),
        level("a3"),
        within("b3", 0.01, 0.5),
    )

    def log_hazard(self, parameters: Parameters, age: Array) -> Array:
        p = parameters
        hump = p["a2"] * jnp.exp(-p["b2"] * (age - p["c"]) ** 2 / 2)
        return jnp.log(p["a1"] * jnp.exp(-p["b1"] * age) + hump + p["a3"] * jnp.exp(p["b3"] * age))

    def start(self, deaths: Array, exposures: Array, age: Array) -> Parameters:
        rough = Outline.of(deaths, exposures, age)
        hump = {
            "a2": rough.young_adult / 2,
            "b2": jnp.asarray(2 * HUMP_SHARPNESS / HUMP_AGES**2),
            "c": jnp.asarray(HUMP_AGES),
        }
        return hump | {
            "a1": rough.infant,
            "b1": jnp.array(2.0),
            "a3": rough.senescent_level,
            "b3": rough.slope,
        }

    def effects(self) -> dict[str, tuple[str, ...]]:
        return {
            "childhood": ("a1", "b1"),
            "early_adult": ("a2", "b2", "c"),
            "senescent": ("a3", "b3"),
        }
