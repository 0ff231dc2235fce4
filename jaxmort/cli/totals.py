"""The flags that add totals to a command's results."""

from dataclasses import dataclass
from typing import Annotated, Any

from jaxmort.cli.options import Many, flag
from jaxmort.cli.unused import refuse_unused
from jaxmort.errors import require_choice


@dataclass(frozen=True)
class Totals:
    aggregate: Annotated[
        Many, flag("Also write totals over population or sex; repeat for both.", metavar="AXIS")
    ] = None
    name: Annotated[str | None, flag("The name of the total over populations.")] = None

    def __post_init__(self) -> None:
        for axis in self.aggregate or ():
            require_choice("value of --aggregate:", axis, ("population", "sex"))
        if "population" not in (self.aggregate or ()):
            refuse_unused(Totals, {"name": self.name}, "--aggregate population")

    @property
    def tables(self) -> list[str]:
        return ["total_measures", "total_rates"] if self.aggregate else []

    def of(self, results: Any, **future: Any) -> Any:
        """Sum the results of some models. Any future `exposures` are those of the first parts."""
        for axis in dict.fromkeys(self.aggregate or ()):
            name = self.name if axis == "population" else None
            results, future = results.aggregate(axis, name=name, **future), {}
        return results
