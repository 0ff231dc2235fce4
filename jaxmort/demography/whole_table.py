"""Life tables and measures that allow for whether the last age group is open or closed."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxmort.ages import Ages, require_one_age
from jaxmort.demography.extension import CLOSING_AGE, kannisto_rates
from jaxmort.demography.life_table import INFANT_RULES, LifeTable, life_table
from jaxmort.demography.measures import MEASURES, survival
from jaxmort.errors import JaxmortError, require_choice, warn

# Rates without an open group are extended only if they reach this age, in years. Extrapolating from
# an earlier age would be guesswork.
LEAST_END = 85


def is_extended(ages: Ages) -> bool:
    """Tell whether the ages end below `CLOSING_AGE` without an open group."""
    return not ages.open and ages.last < CLOSING_AGE


def ends_too_early(ages: Ages) -> bool:
    return not ages.open and ages.edges[-1] < LEAST_END


class Reading(NamedTuple):
    """The rules for turning rates on `ages` into a life table from `first`, and into measures."""

    ages: Ages
    first: float | None = None
    infant_rule: str = "andreev-kingkade"
    # If given, life expectancy counts only the years lived before this age.
    until: float | None = None

    @property
    def shown(self) -> Ages:
        return self.ages.starting_at(self.first)

    def _to_the_end(self, rates: Array) -> tuple[Array, Ages]:
        """Extend the rates so that a table can be closed, and drop the ages below `first`."""
        ages = self.ages
        if ages.terminal:
            # All die within the next year, and live half of it.
            ages = ages.extended(ages.edges[-1])
            rates = jnp.concatenate([rates, 2 + 0 * rates[-1:]])
        elif is_extended(ages):
            ages = ages.extended(CLOSING_AGE)
            above = kannisto_rates(rates.reshape(len(rates), -1), self.ages, ages)
            rates = jnp.concatenate([rates, above.reshape(-1, *rates.shape[1:])])
        ages = ages.starting_at(self.first)
        return rates[-len(ages) :], ages

    def life_table(self, rates: Float[Array, "age column"], male_share: ArrayLike) -> LifeTable:
        """Return the table's rows for the shown ages. T(x) and e(x) are NaN if they end early."""
        table = life_table(*self._to_the_end(rates), male_share, self.infant_rule)
        table = LifeTable(*(column[: len(self.shown)] for column in table))
        if ends_too_early(self.ages):
            return table._replace(Tx=jnp.nan * table.Tx, ex=jnp.nan * table.ex)
        return table

    def measures(self, rates: Float[Array, "age column"], male_share: ArrayLike) -> Array:
        """Return every one of `MEASURES`, stacked along the first axis."""
        return self._measures(list(MEASURES), rates, male_share)

    def measure(self, name: str, rates: Array, male_share: ArrayLike) -> Array:
        return self._measures([name], rates, male_share)[0]

    def _measures(self, names: list[str], rates: Array, male_share: ArrayLike) -> Array:
        rates, ages = self._to_the_end(rates)
        empty = jnp.nan * rates[0]
        if self.until is not None:
            lived = life_table(rates, ages, male_share, self.infant_rule).Lx
            lived = lived[: ages.edges.index(self.until)].sum(axis=0)
            return jnp.stack([lived if name == "life_expectancy" else empty for name in names])
        if ends_too_early(self.ages):
            return jnp.stack([empty for _ in names])
        table = survival(rates, ages, male_share, self.infant_rule, names == ["life_expectancy"])
        return jnp.stack([MEASURES[name](table, ages) for name in names])

    def check(self) -> None:
        """Check the options, and warn if the table's closing rule affects the result."""
        ages, shown = self.ages, self.shown
        require_one_age(self.until)
        require_choice("infant_rule", self.infant_rule, INFANT_RULES)
        if self.infant_rule != INFANT_RULES[0] and not shown.has_infants:
            warn(f"infant_rule has no effect on a table of the ages {shown}, which has no infants.")
        if self.until is not None:
            if self.until not in shown.edges[1 : len(shown) + 1 - shown.open]:
                raise JaxmortError(f"until={self.until} does not end an age group of {shown}.")
        elif ends_too_early(ages):
            warn(
                f"Ages {ages} end too early to close a life table, so life expectancy and the "
                f"other measures are empty. measures(until={ages.edges[-1]:g}) gives the years "
                f"between two ages. If {ages.last:g} is an open group, {_label(ages)}."
            )
        elif is_extended(ages) and ages.ends_notably_early:
            warn(
                f"Ages {ages} end without an open group, so the life table extends the rates to "
                f"{CLOSING_AGE} by Kannisto's law. If {ages.last:g} is an open group, "
                f"{_label(ages)}."
            )


def _label(ages: Ages) -> str:
    return f"label it {ages.last:g}+ in the file, or use select(open_age={ages.last:g})"
