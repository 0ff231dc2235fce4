"""The age axis shared by data, models and life tables."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jaxmort import limits
from jaxmort.errors import JaxmortError

# So few live beyond this age that the way a table is closed there hardly changes a result.
NOTABLE_END = 95


@dataclass(frozen=True)
class Ages:
    """Adjacent age groups. Hashable, so that `jit` treats it as a constant.

    An open last group (110+) has a nominal width: that of the group before it.
    """

    edges: tuple[float, ...]
    open: bool = False
    # Whether all who outlive the last group die in the next year, as in a table that ends in q = 1.
    terminal: bool = False

    @classmethod
    def from_starts(cls, starts: Iterable[float], last_width: float | None = None) -> "Ages":
        """Make groups that each end where the next starts. An infinite `last_width` is open."""
        values = np.asarray(list(starts), dtype=float)
        if values.ndim != 1 or values.size == 0 or not np.isfinite(values).all():
            raise JaxmortError("Ages must be a non-empty list of numbers.")
        if values[0] < 0 or (np.diff(values) <= 0).any():
            raise JaxmortError("Ages must be increasing and not negative.")
        is_open = last_width == np.inf
        if last_width is None or is_open:
            last_width = float(values[-1] - values[-2]) if values.size > 1 else 1.0
        return cls((*values.tolist(), float(values[-1] + last_width)), bool(is_open))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def __str__(self) -> str:
        end = f" (all die at {self.edges[-1]:g})" if self.terminal else "+" * self.open
        return f"{self.first:g}-{self.last:g}{end}"

    @property
    def first(self) -> float:
        return self.edges[0]

    @property
    def last(self) -> float:
        return self.edges[-2]

    @property
    def starts(self) -> np.ndarray:
        return np.asarray(self.edges[:-1])

    @property
    def widths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def midpoints(self) -> np.ndarray:
        return self.starts + self.widths / 2

    @property
    def points(self) -> np.ndarray:
        """The age at which a curve stands for each group: its start, or its middle if wide."""
        return self.starts if self.single_years else self.midpoints

    @property
    def has_infants(self) -> bool:
        return self.edges[:2] == (0, 1)

    @property
    def lumped(self) -> bool:
        """Whether the last group is open and holds ages that many reach, as 85+ or 100+ does."""
        return self.open and self.last < 110

    @property
    def ends_notably_early(self) -> bool:
        """Whether so many outlive the last closed group that the closing of the table matters."""
        return self.edges[-1 - self.open] <= NOTABLE_END

    @property
    def labels(self) -> np.ndarray:
        """The starts as they appear in tables: integers wherever they are whole."""
        starts = self.starts
        return starts.astype(int) if (starts % 1 == 0).all() else starts

    @property
    def single_years(self) -> bool:
        return bool((self.widths == 1).all())

    def cut(self, start: int, stop: int) -> "Ages":
        """Return the groups at positions `start` to `stop - 1`."""
        to_the_end = stop >= len(self)
        return Ages(
            self.edges[start : stop + 1], self.open and to_the_end, self.terminal and to_the_end
        )

    def starting_at(self, age: float | None) -> "Ages":
        require_one_age(age)
        if age is not None and age not in self.edges[:-1]:
            raise JaxmortError(f"No age group starts at {age}: the ages are {self}.")
        return self if age is None else self.cut(self.edges.index(age), len(self))

    def singly(self, last: float) -> "Ages":
        """Return the single years of age in these groups.

        An open group runs on to the age `last`.
        """
        if (np.array(self.edges) % 1).any():
            raise JaxmortError(f"The age groups {self} do not begin and end at whole ages.")
        end = max(last, self.last) + 1 if self.open else self.edges[-1]
        return Ages(tuple(np.arange(self.first, end + 1).tolist()), self.open)

    def holding(self, finer: "Ages") -> np.ndarray:
        """Return a (group, finer age) matrix of ones where a group holds an age."""
        group = np.searchsorted(self.starts, finer.starts, "right") - 1
        inside = self.open | (finer.starts < self.edges[-1])
        return 1.0 * ((group == np.arange(len(self))[:, None]) & inside)

    def extended(self, to: float) -> "Ages":
        """Return these groups, continued at the last width until one starts at or above `to`."""
        width = float(self.widths[-1])
        extra = np.arange(self.last + width, to + width - 1e-9, width)
        return Ages.from_starts([*self.starts, *extra], np.inf)


def require_age(name: str, age: Any) -> None:
    if isinstance(age, bool) or not isinstance(age, Real) or not 0 <= float(age) <= limits.AGE:
        raise JaxmortError(f"{name} is an age from 0 to {limits.AGE}, not {age!r}.")


def require_one_age(age: Any) -> None:
    if age is not None and not isinstance(age, Real) and getattr(age, "shape", None) != ():
        raise JaxmortError(f"An age is one number, not {age!r}. life_table() has ex at every age.")
