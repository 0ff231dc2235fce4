"""How a model's parameters are read as rates and life tables."""

from dataclasses import replace
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmort import limits
from jaxmort.ages import Ages, require_one_age
from jaxmort.arguments import without_unchanged
from jaxmort.core.contract import AgeGrids
from jaxmort.core.model import Model
from jaxmort.core.options import as_names
from jaxmort.core.parameters import Parameters
from jaxmort.demography.extension import extended_rates
from jaxmort.demography.improvement import change_pattern
from jaxmort.demography.life_table import INFANT_RULES, closing_rate
from jaxmort.demography.whole_table import Reading
from jaxmort.errors import JaxmortError, require_choice, warn

# What a forecast from observed rates adds to the model's log rates at each age.
JUMP_OFF = "_jump_off"
# What a shock, or a given path of life expectancy, adds to them by age and year.
EXCESS = "_excess"
# What each path adds along the `change_pattern`, by year: the model's error, and a shock's losses.
ERRORS = "_errors"
# The slope of a coherent extension, by year.
OLD_AGE_SLOPE = "_old_age_slope"

_OPTIONS = ("age", "extend_to", "extension", "infant_rule", "without", "until")


class HeldCourse(NamedTuple):
    """A forecast's held course. A path's log rates are `held + trust * (model - centre)`.

    The difference counts up to `reach`. Draws hold these among their values by year.
    """

    centre: Float[Array, "age year"]
    held: Float[Array, "age year"]
    reach: Float[Array, "age year"]
    trust: Float[Array, "age year"]


COURSE = tuple(f"_course_{name}" for name in HeldCourse._fields)


class View(eqx.Module):
    """The options that `rates`, `measures` and `life_table` take on every result.

    `age` starts the tables there, so that measures are of those who reach it. `extend_to` adds
    ages up to that one, by Kannisto's law or, with `extension="model"`, by the model's own form;
    `"coherent"` is Kannisto's law with one slope for both sexes.
    `infant_rule` gives a(0). `without` removes components of a model that has them. `until`
    limits life expectancy to the years lived before that age.
    """

    model: Model
    age: float | None = eqx.field(default=None, static=True)
    extend_to: float | None = eqx.field(default=None, static=True)
    extension: str = eqx.field(default="kannisto", static=True)
    infant_rule: str = eqx.field(default="andreev-kingkade", static=True)

    without: tuple[str, ...] = eqx.field(default=(), static=True, converter=as_names)
    until: float | None = eqx.field(default=None, static=True)
    # Whether the last rate has the floor with which a life table closes.
    floors_last_rate: bool = eqx.field(default=False, static=True)

    def __check_init__(self) -> None:
        for age in (self.age, self.extend_to, self.until):
            require_one_age(age)
        for name in self.without:
            require_choice(f"component of {self.model.name}:", name, self._components)
        if self.without and (
            set(self.without) == set(self._components) or self.extension == "model"
        ):
            raise JaxmortError("Keep at least one component, and extend it by Kannisto's law.")
        require_choice("infant_rule", self.infant_rule, INFANT_RULES)
        require_choice("extension", self.extension, ("kannisto", "coherent", "model"))

    @property
    def options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _OPTIONS}

    def changed(self, **options: Any) -> "View":
        """Return a view with these options, but for those that are left as before."""
        given = without_unchanged(options)
        view = View(self.model, **self.options | given)
        if given.get("extension", "kannisto") != "kannisto" and view.extend_to is None:
            warn(
                f"extension={view.extension!r} has no effect on rates and life tables "
                "without extend_to=, such as 120."
            )
        return view

    @property
    def _components(self) -> tuple[str, ...]:
        return self.model.contract.rates.components

    def each_component(self) -> dict[str, dict[str, Any]]:
        """Return, for each component, the options that leave only it."""
        names = self._components
        if not names:
            raise JaxmortError(
                f"{self.model.name} has no components. sse, 3c-stad, 3c-slc, nidi and code have."
            )
        return {name: {"without": [other for other in names if other != name]} for name in names}

    @property
    def is_plain(self) -> bool:
        """Whether the rates are the model's own, at most cut short."""
        return self.extend_to is None and not self.without and not self.floors_last_rate

    def ages(self, fitted: Ages) -> Ages:
        """Return the ages of the rates, given those of the fit."""
        return self._extended(fitted).starting_at(self.age)

    def reading(self, fitted: Ages) -> Reading:
        return Reading(self._extended(fitted), self.age, self.infant_rule, self.until)

    @property
    def uncut(self) -> "View":
        return replace(self, age=None)

    def _extended(self, fitted: Ages) -> Ages:
        if self.extend_to is None:
            return fitted
        if not fitted.last < self.extend_to <= limits.TABLE_END:
            raise JaxmortError(
                f"extend_to must be above {fitted.last:g} and at most {limits.TABLE_END}."
            )
        if self.extension != "model" and (
            (fitted.last < 70 and not fitted.open) or len(fitted) < 3
        ):
            raise JaxmortError(
                f"Kannisto's law describes old age, which ages {fitted} do not reach."
            )
        return fitted.extended(self.extend_to)

    def rates(self, parameters: Parameters, fitted: Ages) -> Array:
        """Compute the rates, at the ages below `age` too, from `ParameterSet.as_columns`."""
        wanted = self._extended(fitted)
        declared = self.model.contract.rates
        if wanted != fitted and self.extension == "model":
            rates = jnp.exp(declared.log_rates(parameters, AgeGrids(fitted, wanted)))
        elif not declared.additive and not self.without:
            rates = jnp.exp(declared.log_rates(parameters, AgeGrids(fitted, fitted)))
        else:
            parts = declared.component_rates(parameters, fitted)
            dropped = [self._components.index(name) for name in self.without]
            first, *others = (part for index, part in enumerate(parts) if index not in dropped)
            rates = sum(others, first)
        if parameters.keys() & {JUMP_OFF, EXCESS, ERRORS, *COURSE}:
            own = declared.log_rates(parameters, AgeGrids(fitted, fitted))
            moved = _moved(own, parameters, fitted)
            own_age = np.minimum(np.arange(len(rates)), len(fitted) - 1)
            is_whole = len(rates) == len(fitted) and not self.without
            rates = jnp.exp(moved) if is_whole else rates * jnp.exp(moved - own)[own_age]
        if len(rates) < len(wanted):
            slope = parameters.get(OLD_AGE_SLOPE)
            rates = extended_rates(rates, fitted, wanted, slope)
        return rates.at[-1].set(closing_rate(rates, wanted)) if self.floors_last_rate else rates


def _moved(log_rates: Array, parameters: Parameters, ages: Ages) -> Array:
    """Add to a model's (age, column) log rates all that a forecast has put among its parameters."""
    if COURSE[0] in parameters:
        centre, held, reach, trust = (parameters[name] for name in COURSE)
        log_rates = held + trust * jnp.clip(log_rates - centre, -reach, reach)
    if JUMP_OFF in parameters:
        log_rates += parameters[JUMP_OFF][:, None]
    if ERRORS in parameters:
        log_rates += change_pattern(ages)[:, None] * parameters[ERRORS]
    return log_rates + parameters.get(EXCESS, 0)
