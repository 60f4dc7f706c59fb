"""Read variables for one evaluation of a design, and report the rows that are unusable."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mixedlangevin.arrays import Bools, Floats, Ints
from mixedlangevin.formula.covariates import Covariates
from mixedlangevin.formula.source import Node, Source, suggestion, variable_names

_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal")


@dataclass(frozen=True, eq=False)
class Labels:
    """A categorical variable: each row's position among the distinct `values`."""

    codes: Ints
    values: list[Any]
    keep_order: bool = False
    ordered: bool = False

    @property
    def texts(self) -> list[str]:
        """The distinct values as level names."""
        return [level_text(value) for value in self.values]


def level_text(value: object) -> str:
    """A level's name, the same whether 7 is stored as an integer, a float or text."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


@dataclass(eq=False)
class Scope:
    """Covariates as one formula sees them.

    Attributes:
        slopes: Whether spatial gradients are wanted.
        unusable: If set, bad rows are marked here and raise no error.
    """

    source: Source
    covariates: Covariates
    slopes: bool = False
    unusable: Bools | None = None
    levels: dict[Any, Ints] = field(default_factory=dict, init=False)
    """Each grouping's codes, found once for all the terms that have it."""

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.covariates.frame)

    @property
    def axes(self) -> int:
        """The number of spatial axes."""
        for gradient in self.covariates.gradients.values():
            return int(gradient.shape[1])
        for membership in self.covariates.memberships.values():
            return int(membership.gradient.shape[2])
        return 2

    def has(self, name: str) -> bool:
        """Whether the variable is present."""
        return name in self.covariates.frame.columns or name in self.covariates.memberships

    def varies_in_space(self, *nodes: Node) -> bool:
        """Whether any of the nodes uses a variable that has a spatial gradient."""
        return any(
            name in self.covariates.gradients or name in self.covariates.memberships
            for name in variable_names(nodes)
        )

    def zeros(self, width: int) -> Floats:
        """Zero values or gradients, whichever are wanted, for `width` columns."""
        return np.zeros((self.rows, self.axes, width) if self.slopes else (self.rows, width))

    def refuse(self, node: Node, bad: Bools, describe: Callable[[int, str], str]) -> None:
        """Raise `describe(row, place)` for the first bad row, or mark the bad rows."""
        if self.unusable is not None:
            self.unusable |= bad
        elif bad.any():
            row, others = int(bad.argmax()), int(bad.sum()) - 1
            place = self.covariates.where(row)
            if others:
                place += f" (and {others:,} more row{'s' * (others > 1)})"
            raise self.source.error(node, describe(row, place))

    def column(self, node: Node) -> "pd.Series[Any]":
        """The data column that a name refers to."""
        frame = self.covariates.frame
        if node.name not in frame.columns:
            advice = suggestion(node.name, map(str, frame.columns))
            raise self.source.error(node, f"The data have no column '{node.name}'. {advice}")
        column = self.covariates.column(node.name)
        if not isinstance(column, pd.Series):
            raise self.source.error(node, f"Several columns are named '{node.name}'. Rename one.")
        return column

    def read(self, node: Node) -> Floats | Labels:
        """A variable's numbers or truth values, or else its labels."""
        if node.name in self.covariates.memberships:
            raise self.source.error(
                node,
                f"'{node.name}' is a map of classes, whose codes are not quantities. Use "
                f"C({node.name}), or C({node.name} %in% c(1, 2)) to merge classes.",
            )
        column = self.column(node)
        kind = column.dtype.kind
        if column.dtype == object:
            inferred = pd.api.types.infer_dtype(column)
            kind = "f" if inferred in _NUMERIC_OBJECTS else "b" if inferred == "boolean" else kind
        if kind in "Mmc":
            raise self.source.error(
                node,
                f"'{node.name}' holds {column.dtype} values, which a formula cannot use. Add a "
                "column of plain numbers, such as days since the start, and use that.",
            )
        if kind not in "fiub":
            return self.labels(node)
        if column.dtype == np.float64:
            values = column.to_numpy()
        else:
            values = column.to_numpy(dtype=float, na_value=np.nan)
        values = self.finite(node, values, f"'{node.name}'")
        return values != 0 if kind == "b" else values

    def labels(self, node: Node) -> Labels:
        """A variable of any type as categories."""
        column = self.column(node)
        if isinstance(column.array, pd.Categorical):
            values, ordered = column.array.categories.tolist(), bool(column.array.ordered)
            labels = Labels(column.array.codes.astype(np.intp), values, True, ordered)
        else:
            labels = Labels(*self.covariates.factorized(node.name))
        if labels.codes.min(initial=0) >= 0:
            return labels
        self._refuse_missing(node, labels.codes < 0, f"'{node.name}'")
        return Labels(np.maximum(labels.codes, 0), labels.values or [""])

    def slope(self, node: Node) -> Floats | None:
        """A variable's (n, d) gradient, if it has one and gradients are wanted."""
        if not self.slopes:
            return None
        gradient = self.covariates.gradients.get(node.name)
        if gradient is None:
            return None
        return self.finite(node, gradient, f"The spatial gradient of '{node.name}'")

    def finite(self, node: Node, values: Floats, what: str) -> Floats:
        """The values, after refusing the rows that have missing or infinite ones."""
        finite = np.isfinite(values)
        if finite.all():
            return values
        self._refuse_missing(node, np.asarray(~finite.reshape(len(values), -1).all(axis=1)), what)
        return np.where(finite, values, 0.0)

    def _refuse_missing(self, node: Node, bad: Bools, what: str) -> None:
        advice = "Fill in the value, or remove the row from the data."
        self.refuse(
            node, bad, lambda _, place: f"{what} is missing or infinite at {place}. {advice}"
        )
