"""What the joint models share."""

import abc
from dataclasses import replace
from typing import ClassVar

import equinox as eqx

from jaxmort.ages import Ages
from jaxmort.core.contract import Contract, Joint
from jaxmort.core.forecaster import Trend
from jaxmort.core.model import Model
from jaxmort.core.parameters import Parameters
from jaxmort.core.requirements import ACROSS
from jaxmort.errors import JaxmortError, require_choice


class JointModel(Model):
    """The base class of models that fit a group of series together.

    `solve` fits one series, given the shared parameters as its start. The names of the common
    model's parameters mostly end in `_common`.
    """

    needs_regular_years: ClassVar[bool] = True
    takes_open_cohorts: ClassVar[bool] = False
    across: str = eqx.field(default="sex", static=True, kw_only=True)

    def __check_init__(self) -> None:
        require_choice("across", self.across, ACROSS)

    @property
    @abc.abstractmethod
    def joint(self) -> Joint: ...

    @property
    def contract(self) -> Contract:
        return replace(super().contract.with_requirements(across=self.across), joint=self.joint)

    @property
    def least_years(self) -> int:
        return 5

    def check(self, ages: Ages) -> None:
        self.joint.common.check(ages)

    def shared(self, start: Parameters | None) -> Parameters:
        """Return the shared parameters, which the fit of the pooled data has put in `start`."""
        if start is None:
            raise JaxmortError(f"{self.name} fits a group of series; use jaxmort.estimate.")
        return {name: start[name] for name in self.joint.shared}

    def common_trends(self) -> list[Trend]:
        """List the common model's trends, under the names of the shared parameters."""
        names = {source: name for name, source in self.joint.shared.items()}
        return [
            Trend(tuple(names[name] for name in trend.names), trend.process)
            for trend in self.joint.common.trends()
        ]
