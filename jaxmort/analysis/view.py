"""How a model's parameters are read as rates and life tables."""

import equinox as eqx
from jaxtyping import Array

from jaxmort.ages import Ages
from jaxmort.errors import require_choice
from jaxmort.models.interface import Model, Parameters
from jaxmort.numerics.life_table import INFANT_RULES


class View(eqx.Module):
    model: Model
    infant_rule: str = eqx.field(default="andreev-kingkade", static=True)

    def __check_init__(self) -> None:
        require_choice("infant_rule", self.infant_rule, INFANT_RULES)

    def ages(self, fitted: Ages) -> Ages:
        """The ages of the rates, given those of the fit."""
        return fitted

    def log_rates(self, parameters: Parameters, fitted: Ages) -> Array:
        return self.model.log_rates(parameters, fitted)
