"""A guarded Newton search over fixed effects and variance parameters."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from mixedlangevin.arrays import Bools, Floats
from mixedlangevin.laplace.likelihood import Quadratic
from mixedlangevin.laplace.marginal import Marginal, Point
from mixedlangevin.laplace.mode import NoMode, rounding
from mixedlangevin.laplace.steps import FLATTEST, QuadraticModel

ROUGH_MODE = 1e-2
"""The largest inner Newton decrement that is ever accepted."""

FADING = 0.1
"""The degrees of freedom below which a variance is near enough to zero to need care."""

# The trust region lets a standard deviation change by a factor of e² in one step.
_FIRST_RADIUS = 2.0
# A search that is held within so small a radius for so many steps is creeping along a cliff.
_CREEPING_RADIUS, _MOST_CREEPING = 1e-3, 10
# Over a longer step the curvature itself changes too much for a secant to measure its error.
_SHORT_STEP = 0.2
# A step this short changes standard errors by about this share at most.
_TINY_STEP = 4e-3
# A variance with fewer degrees of freedom than this no longer changes any estimate.
_VANISHED = 1e-5
# Relative errors of the cheap curvature: too large to steer by, and too large for standard errors.
_POOR_FOR_STEPS = 0.3
_POOR_FOR_ERRORS = 0.04
# A standard error, in units in which a change of 1 is large.
_VAGUE = 0.25


class Termination(Enum):
    """How a search ended. The values complete the sentence "The fit ..."."""

    CONVERGED = "converged"
    FLAT = "stopped where the likelihood is flat, so some parameters are not identified"
    SADDLE = "stopped at a point that is not a maximum of the likelihood"
    STALLED = "stopped because no step raised the likelihood, though its gradient is not small"
    ITERATION_LIMIT = "reached the limit on iterations"


@dataclass(frozen=True)
class Optimum:
    point: Point
    curvature: Floats
    active: Bools
    """The parameters that are neither held nor on the boundary."""
    remaining: Floats
    """The Newton step that was too small to be worth an evaluation."""
    status: Termination
    iterations: int


@dataclass(frozen=True)
class Search:
    """Minimises `marginal` over the `free` parameters, to a Newton decrement below `tolerance`.

    With `differences`, every step uses the exact Hessian and not the cheap curvature of `Point`.
    """

    marginal: Marginal
    free: Bools
    tolerance: float = 1e-5
    max_iterations: int = 200
    differences: bool = False

    def run(self, point: Point) -> Optimum:
        history = _SecantHistory(np.zeros_like(point.curvature), radius=_FIRST_RADIUS)
        status = None
        while status is None:
            active = self.free & ~self._on_boundary(point)
            exact = self.differences or history.error > _POOR_FOR_STEPS
            curvature = self._exact(point, active) if exact else point.curvature + history.learnt
            model = QuadraticModel(self._steering(point, curvature), point.gradient, active)
            if point.residual > max(model.decrement / 10, 10 * self.tolerance):
                point = self._sharpened(point)
            elif model.decrement < self.tolerance or self._needs_no_check(point, model, history):
                status = Termination.CONVERGED
            elif history.iterations == self.max_iterations:
                status = Termination.ITERATION_LIMIT
            elif history.creeping == _MOST_CREEPING:
                status = Termination.STALLED
            elif (found := self._descend(point, model, history.radius)) is not None:
                if self._is_approximate:
                    history.learn(model, curvature, point, found[0])
                point, history.radius = found
                history.iterations += 1
                history.creeping = (history.creeping + 1) * (history.radius < _CREEPING_RADIUS)
            elif not exact:
                point, history.error = self._sharpened(point), np.inf
            else:
                # Rounding can hide so small a gain, which is no reason to distrust the estimates.
                close = model.decrement < 100 * self.tolerance
                status = Termination.CONVERGED if close else Termination.STALLED
        is_cheap = status is Termination.CONVERGED and not exact and self._is_approximate
        if is_cheap and self._cheap_error(point, model, active, history) > _POOR_FOR_ERRORS:
            curvature = self._exact(point, active)
        return Optimum(point, curvature, active, model.step(np.inf), status, history.iterations)

    @property
    def _is_approximate(self) -> bool:
        """The cheap curvature is exact for a quadratic, and without random coefficients."""
        likelihood = self.marginal.likelihood
        is_quadratic = isinstance(likelihood, Quadratic)
        return not is_quadratic and self.marginal.n_outer < likelihood.shape.size

    def _needs_no_check(
        self, point: Point, model: QuadraticModel, history: "_SecantHistory"
    ) -> bool:
        """Whether the last Newton step can be added to the estimates without evaluating its end.

        It must be too short to change the covariance. And the curvature must be known to be good,
        so that the decrement which the step leaves, error² times this one, is below the tolerance.
        """
        if self.differences or model.decrement > 100 * self.tolerance:
            return False
        measured = history.cheap_error if self._is_approximate else 0.0
        if measured is None or measured > _POOR_FOR_ERRORS or self._fading(point).any():
            return False
        step = model.step(np.inf)
        return bool(np.abs(np.append(step, point.sensitivity @ step)).max() < _TINY_STEP)

    def _cheap_error(
        self, point: Point, model: QuadraticModel, active: Bools, history: "_SecantHistory"
    ) -> float:
        """The cheap curvature's error, as the steps have shown it and where they may not have."""
        error = history.cheap_error
        if error is None:
            each = active * 0.1 / np.sqrt(np.maximum(np.abs(point.curvature.diagonal()), 1.0))
            error = self._probe(point, model, each) if active.any() else 0.0
        # Where a fixed effect is hardly known, a slight error is a large share of the curvature.
        covariance = model.inverse()[: self.marginal.n_outer]
        variances = covariance.diagonal()
        if error <= _POOR_FOR_ERRORS and variances.max(initial=0) > _VAGUE**2:
            along = covariance[variances.argmax()]
            error = self._probe(point, model, 0.05 * along / np.abs(along).max())
        return error

    def _probe(self, point: Point, model: QuadraticModel, step: Floats) -> float:
        try:
            end = self.marginal.near(point, point.x + step)
        except NoMode:
            return np.inf
        return model.secant(step, _unexplained(point, end))[0]

    def _sharpened(self, point: Point) -> Point:
        """The same point with its mode found to the full tolerance, as far as that can be done."""
        try:
            return self.marginal.near(point, point.x)
        except NoMode:
            return replace(point, residual=0.0)

    def _is_log_sd(self) -> Bools:
        fixed = np.zeros(self.marginal.n_outer, dtype=bool)
        return np.concatenate([fixed, self.marginal.priors.is_log_sd])

    def _on_boundary(self, point: Point) -> Bools:
        """Variances or penalties that have vanished, and that the gradient will not bring back."""
        # Near either limit L goes as ±exp(±2θ), so the signs of its derivatives tell which it is.
        towards_zero = point.frozen_gradient * point.curvature.diagonal() > 0
        outward = np.where(towards_zero, point.gradient > 0, point.gradient < 0)
        negligible = np.abs(point.gradient) < FLATTEST
        vanished: Bools = self._is_log_sd() & (point.influence < _VANISHED) & (outward | negligible)
        return vanished

    def _fading(self, point: Point) -> Bools:
        return self._is_log_sd() & ((point.influence < FADING) | (point.curvature.diagonal() < 0))

    def _steering(self, point: Point, curvature: Floats) -> Floats:
        """The curvature, with each fading standard deviation treated on the scale of its variance.

        In log sd the likelihood flattens as a variance vanishes, so that a point far from the
        optimum has a tiny Newton decrement and the boundary is approached in endless half steps.
        """
        own = point.curvature.diagonal()
        fading = self._fading(point)
        on_variance_scale = np.abs(np.abs(own) - 2 * np.abs(point.frozen_gradient))
        steering = curvature.copy()
        steering[fading, fading] = on_variance_scale[fading]
        return steering

    def _descend(
        self, point: Point, model: QuadraticModel, radius: float
    ) -> tuple[Point, float] | None:
        # Far from the optimum, a rough mode is enough to tell whether a step gains.
        tolerance = np.clip(1e-3 * model.decrement, self.marginal.tolerance, ROUGH_MODE)
        marginal = replace(self.marginal, tolerance=float(tolerance))
        for _ in range(12):
            step = model.step(radius)
            length = float(np.abs(step).max())
            enough = point.value + 0.01 * float(point.gradient @ step) + rounding(point.value)
            try:
                trial = marginal.near(point, point.x + step)
            except NoMode:
                trial = None
            if trial is not None and trial.value <= enough:
                return trial, self._next_radius(radius, step)
            radius = length / 3
        return None

    def _next_radius(self, radius: float, step: Floats) -> float:
        if np.abs(step).max() < radius / 2:
            return radius
        # A standard deviation never needs longer strides; other parameters may have far to go.
        others = np.abs(step[~self._is_log_sd()]).max(initial=0)
        return 2 * radius if others >= radius / 2 else min(2 * radius, _FIRST_RADIUS)

    def _exact(self, point: Point, active: Bools) -> Floats:
        """The exact Hessian: the cheap curvature plus differences of what it leaves out."""
        # Where the cheap curvature is most of the answer, long differences and rough modes do.
        length, tolerance = (1e-3, 1e-12) if self.differences else (0.02, 1e-8)
        marginal = replace(self.marginal, tolerance=tolerance)
        missing = np.zeros_like(point.curvature)
        try:
            base = point if point.residual < tolerance else marginal.near(point, point.x)
            for j in np.flatnonzero(active):
                step = np.zeros(len(active))
                step[j] = length / np.sqrt(max(abs(base.curvature[j, j]), 1.0))
                missing[j] = _unexplained(base, marginal.near(base, base.x + step)) / step[j]
        except NoMode:
            return point.curvature
        corrected: Floats = base.curvature + (missing + missing.T) / 2
        return corrected


def _unexplained(start: Point, end: Point) -> Floats:
    """The change in gradient that the cheap curvature does not account for."""
    explained = (start.curvature + end.curvature) @ (end.x - start.x) / 2
    change: Floats = end.gradient - start.gradient - explained
    return change


@dataclass
class _SecantHistory:
    """What the steps so far have shown. Errors are relative, along the last short step."""

    learnt: Floats
    """What the cheap curvature leaves out, as far as those steps have revealed it."""
    radius: float
    iterations: int = 0
    creeping: int = 0
    error: float = 0.0
    cheap_error: float | None = None

    def learn(self, model: QuadraticModel, curvature: Floats, start: Point, end: Point) -> None:
        step = end.x - start.x
        self.learnt = np.zeros_like(curvature)
        if np.abs(step).max() <= _SHORT_STEP:
            unexplained, assumed = _unexplained(start, end), curvature - start.curvature
            self.cheap_error = model.secant(step, unexplained)[0]
            self.error, update = model.secant(step, unexplained - assumed @ step)
            self.learnt = assumed + update
