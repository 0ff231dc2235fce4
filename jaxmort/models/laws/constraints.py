"""Which of a law's parameters are fixed, bounded or shared across years."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from jaxmort.errors import JaxmortError, require_choice
from jaxmort.models.laws.coordinates import Parameter


@dataclass(frozen=True)
class Constraints:
    """A law's free, fixed, shared and bounded parameters.

    `free` lists the parameters to fit: those of each year first, then the `shared` ones.
    """

    free: tuple[Parameter, ...]
    fixed: dict[str, float]
    shared: tuple[str, ...]
    bounded: tuple[str, ...]

    @classmethod
    def of(
        cls,
        parameters: tuple[Parameter, ...],
        fixed: Mapping[str, Any],
        bounds: Mapping[str, Any],
        shared: tuple[str, ...],
    ) -> "Constraints":
        by_name = {each.name: each for each in parameters}
        for name in (*fixed, *bounds, *shared):
            require_choice("parameter", name, by_name)
        by_name |= {name: _bounded(by_name[name], ends) for name, ends in bounds.items()}
        values = {name: value for name, value in fixed.items() if value is not None}
        for name, value in values.items():
            each = by_name[name]
            if not isinstance(value, Real) or (each.positive and value < 0):
                raise JaxmortError(f"{name} cannot be fixed at {value!r}.")
            if name in bounds and not each.lower <= float(value) <= each.upper:
                raise JaxmortError(
                    f"{name} is fixed at {value}, outside its bounds {bounds[name]}."
                )
        free = sorted(
            (each for each in by_name.values() if each.name not in values),
            key=lambda each: each.name in shared,
        )
        if free and free[0].name in shared:
            raise JaxmortError("Leave at least one parameter to vary by year, or pool the years.")
        sharing = tuple(each.name for each in free if each.name in shared)
        return cls(
            tuple(free),
            {name: float(value) for name, value in values.items()},
            sharing,
            tuple(bounds),
        )

    @property
    def yearly(self) -> tuple[Parameter, ...]:
        return self.free[: len(self.free) - len(self.shared)]

    def leaves_alone(self, *names: str) -> bool:
        """Tell whether no parameter is shared, and none of these is fixed or given bounds."""
        return not self.shared and not {*self.fixed, *self.bounded} & set(names)


def _bounded(parameter: Parameter, ends: Any) -> Parameter:
    if not isinstance(ends, tuple) or len(ends) != 2:
        raise JaxmortError(
            f"The bounds of {parameter.name} are a pair (lower, upper), not {ends!r}."
        )
    lower = parameter.lower if ends[0] is None else float(ends[0])
    upper = parameter.upper if ends[1] is None else float(ends[1])
    if not lower < upper or (parameter.positive and upper <= 0):
        raise JaxmortError(
            f"The bounds of {parameter.name} contradict each other: no "
            f"{'positive ' * parameter.positive}value lies between {lower:g} and {upper:g}."
        )
    return replace(parameter, lower=lower, upper=upper)
