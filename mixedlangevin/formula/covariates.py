"""What a design is evaluated on."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mixedlangevin.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Membership:
    """Class indicators that vary continuously in space.

    Attributes:
        levels: The K class codes or names.
        weights: (n, K) share of each class at each row; a row sums to 1.
        gradient: (n, K, d) spatial gradient of the weights.
    """

    levels: Sequence[Any] | Ints
    weights: Floats
    gradient: Floats


def _numbered_row(row: int) -> str:
    return f"row {row}"


@dataclass(frozen=True, eq=False)
class Covariates:
    """The variables of a formula at n rows.

    Attributes:
        frame: One column per variable.
        gradients: (n, d) spatial gradient of each variable that varies in space.
        memberships: Interpolated indicators of each variable that is a map of classes.
        where: Names a row, given its position, in error messages.
    """

    frame: pd.DataFrame
    gradients: Mapping[str, Floats] = field(default_factory=dict)
    memberships: Mapping[str, Membership] = field(default_factory=dict)
    where: Callable[[int], str] = _numbered_row
    _factorized: dict[str, tuple[Ints, list[Any]]] = field(default_factory=dict, init=False)
    _columns: dict[str, Any] = field(default_factory=dict, init=False)

    def take(self, rows: Ints) -> "Covariates":
        """The same at some of the rows."""
        return Covariates(
            self.frame.take(rows),
            {name: gradient[rows] for name, gradient in self.gradients.items()},
            {
                name: Membership(classes.levels, classes.weights[rows], classes.gradient[rows])
                for name, classes in self.memberships.items()
            },
            lambda row: self.where(int(rows[row])),
        )

    def column(self, name: str) -> Any:
        """`frame[name]`, which pandas takes longer to find than a term takes to use."""
        if name not in self._columns:
            self._columns[name] = self.frame[name]
        return self._columns[name]

    def factorized(self, name: str) -> tuple[Ints, list[Any]]:
        """A column's codes and distinct values, found once for all the terms that group by it."""
        if name not in self._factorized:
            codes, distinct = self.column(name).array.factorize()
            self._factorized[name] = codes, list(distinct.tolist())
        return self._factorized[name]
