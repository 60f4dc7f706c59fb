"""Each step's share of the gradient of the log-likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.formula import Evaluated
from mixedlangevin.model.layout import Layout, responses


@dataclass(frozen=True, eq=False)
class Scores:
    """A step's share is what reaches the likelihood through its own linear predictors. Shares have
    mean zero under the model, and those of nearby steps are correlated."""

    layout: Layout
    rows: Ints
    """The fix that opens each step. A Kalman filter over fixes has each track's last fix too."""
    evaluated: Mapping[str, Evaluated]
    by_link: Mapping[str, Floats]
    """The derivatives in each link, and in the force with a last axis for the plane."""

    def times(self, matrix: Floats, span: slice = slice(None)) -> Floats:
        """The shares (steps, the user's coefficients) times `matrix`, without forming them."""
        evaluated = ((name, at.take(span)) for name, at in self.evaluated.items() if at.columns)
        return self.along({n: responses(self.layout, n, at, matrix) for n, at in evaluated}, span)

    def along(self, changes: Mapping[str, Floats], span: slice) -> Floats:
        """The same, from the `responses` of the links."""
        total = np.zeros((max(own.shape[1] for own in changes.values()), len(self.rows[span])))
        for name, own in changes.items():
            for axis, slope in zip(own, np.atleast_2d(self.by_link[name][span].T), strict=True):
                total += axis * slope
        return total.T
