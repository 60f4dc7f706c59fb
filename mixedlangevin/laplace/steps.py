"""Bounded Newton steps from a Hessian that may be indefinite or nearly singular."""

import numpy as np

from mixedlangevin.arrays import Bools, Floats

FLATTEST = 1e-9
"""Curvature below this is rounding error."""


class QuadraticModel:
    """A convex quadratic model over the active parameters."""

    def __init__(self, curvature: Floats, gradient: Floats, active: Bools) -> None:
        values, self._vectors = np.linalg.eigh(curvature[np.ix_(active, active)])
        self._values = np.maximum(np.abs(values), FLATTEST)
        self._slopes = gradient[active] @ self._vectors
        self._active = active
        self.decrement = float(np.sum(self._slopes**2 / self._values))

    def step(self, radius: float) -> Floats:
        """The Newton step, damped in its flattest directions until no entry exceeds `radius`."""
        step, damping = np.zeros(len(self._active)), 0.0
        while True:
            step[self._active] = -self._vectors @ (self._slopes / (self._values + damping))
            longest = np.abs(step).max(initial=0)
            if not longest > radius:
                return step
            damping = max(1.5 * damping, self._values.min() * (1.2 * longest / radius - 1))

    def inverse(self) -> Floats:
        """Of the curvature, with zeros for the parameters that are not active."""
        root = np.zeros((len(self._active), len(self._values)))
        root[self._active] = self._vectors / np.sqrt(self._values)
        return root @ root.T

    def secant(self, step: Floats, missed: Floats) -> tuple[float, Floats]:
        """The curvature's relative error along a step, and the least change that removes it.

        `missed` is the change in gradient over the step that the curvature did not predict.
        """
        along = step[self._active] @ self._vectors
        size = float(np.sum(along**2 * self._values))
        missed = np.where(self._active, missed, 0)
        error = np.sqrt(np.sum((missed[self._active] @ self._vectors) ** 2 / self._values) / size)
        dual = np.zeros(len(step))
        dual[self._active] = self._vectors @ (along * self._values) / size
        half = np.outer(missed - (missed @ step) * dual / 2, dual)
        return float(error), half + half.T
