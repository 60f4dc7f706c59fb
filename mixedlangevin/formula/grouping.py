"""Number the levels of a grouping factor, without ever forming its indicator columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mixedlangevin.arrays import Ints
from mixedlangevin.formula.blocks import NEW_LEVEL, NO_GROUP, Group
from mixedlangevin.formula.expressions import freeze
from mixedlangevin.formula.factors import class_labels, sort_key
from mixedlangevin.formula.scope import Labels, Scope, level_text
from mixedlangevin.formula.source import Node, variable_names
from mixedlangevin.formula.variables import Variable


@dataclass(frozen=True, eq=False)
class Grouping:
    """The combinations of some variables' levels that were seen in fitting."""

    name: str
    expressions: tuple[Node, ...]
    combinations: tuple[tuple[str, ...], ...]

    @cached_property
    def group(self) -> Group:
        """The name and levels, as users see them."""
        return Group(self.name, tuple(":".join(parts) for parts in self.combinations))

    def is_present(self, scope: Scope) -> bool:
        """Whether the rows say which level they belong to."""
        return all(map(scope.has, variable_names(self.expressions)))

    def codes(self, scope: Scope) -> Ints:
        """Each row's level number."""
        if not self.is_present(scope):
            return np.full(scope.rows, NO_GROUP, dtype=np.intp)
        key = self.name, self.combinations
        if key not in scope.levels:
            scope.levels[key] = self._look_up(scope)
        return scope.levels[key]

    def _look_up(self, scope: Scope) -> Ints:
        codes, combinations = _combine(scope, self.expressions)
        position = {parts: index for index, parts in enumerate(self.combinations)}
        found = [position.get(tuple(map(level_text, parts)), NEW_LEVEL) for parts in combinations]
        return np.array(found, dtype=np.intp).take(codes)


def learn_grouping(scope: Scope, variables: Sequence[Variable], fewest: int = 2) -> Grouping:
    """The grouping by all the variables together, which must have `fewest` levels or more."""
    expressions = tuple(freeze(scope, variable.expression) for variable in variables)
    name = ":".join(variable.label for variable in variables)
    codes, combinations = _combine(scope, expressions)
    seen = [combinations[code] for code in np.flatnonzero(np.bincount(codes))]
    for index, variable in enumerate(variables):
        if scope.slopes and scope.varies_in_space(variable.expression):
            message = f"'{variable.label}' varies in space, so it cannot be a group here. Use C()."
            raise scope.source.error(variable.expression, message)
        if variable.labels:
            message = "A group cannot take labels=. Rename or merge its levels in the tracks."
            raise scope.source.error(variable.expression, message)
        values = (parts[index] for parts in seen)
        if not variable.categorical and any(isinstance(v, float) and v % 1 for v in values):
            raise scope.source.error(
                variable.expression,
                f"'{variable.label}' has fractional values, so it does not look like a group. If "
                f"each value is a level, write factor({variable.label}).",
            )
    seen.sort(key=lambda parts: [sort_key(part) for part in parts])
    levels = tuple(dict.fromkeys(tuple(map(level_text, parts)) for parts in seen))
    if len(levels) < fewest:
        raise scope.source.error(
            expressions[0],
            f"'{name}' has only the level '{':'.join(levels[0])}', and a random effect needs at "
            "least two. Remove the term.",
        )
    return Grouping(name, expressions, levels)


def _labels(scope: Scope, node: Node) -> Labels:
    labels, shares = class_labels(
        Scope(scope.source, scope.covariates, False, scope.unusable), node
    )
    if shares is None:
        return labels
    return Labels(labels.codes[shares.value.argmax(axis=1)], labels.values)


def _combine(scope: Scope, nodes: Sequence[Node]) -> tuple[Ints, list[tuple[Any, ...]]]:
    """Each row's position in a list of combinations of values."""
    first = _labels(scope, nodes[0])
    codes = first.codes
    combinations: list[tuple[Any, ...]] = [(value,) for value in first.values]
    for node in nodes[1:]:
        labels = _labels(scope, node)
        count = len(labels.values)
        codes, pairs = pd.factorize(codes * count + labels.codes)
        combinations = [(*combinations[p // count], labels.values[p % count]) for p in pairs]
    return codes, combinations
