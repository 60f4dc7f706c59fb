"""Fit a problem from start to joint covariance."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mixedlangevin.arrays import Bools, Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.laplace.arrow import Arrow, Inverse
from mixedlangevin.laplace.covariance import Covariance
from mixedlangevin.laplace.likelihood import Likelihood, Quadratic
from mixedlangevin.laplace.marginal import Marginal, Point
from mixedlangevin.laplace.mode import NoMode, Posterior
from mixedlangevin.laplace.outer import ROUGH_MODE, Optimum, Search, Termination
from mixedlangevin.laplace.priors import Priors
from mixedlangevin.laplace.restarts import with_restarts
from mixedlangevin.laplace.steps import FLATTEST

# A variance with fewer degrees of freedom than this is reported as on the boundary.
_NEGLIGIBLE = 1e-3
# Far from the mode the Hessian is nearly singular, and a longer first step usually overshoots.
_APPROACH_RADIUS = 0.5


@dataclass(frozen=True)
class Problem:
    """The first `n_outer` coefficients are maximised over and the others are integrated out.

    Scale the coefficients so that a change of 1 is large but sensible: steps are bounded by it.
    """

    likelihood: Likelihood
    priors: Priors
    n_outer: int
    coefficients: Floats
    parameters: Floats
    """Starting values of the priors' parameters, as `coefficients` are of the coefficients."""
    held: Bools
    """Which of the priors' parameters keep their starting values."""
    hessian: Arrow | None = None
    """The likelihood's near the starting values, if it is known. It only steers."""


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    parameters: Floats
    covariance: Covariance
    """Of the coefficients followed by the parameters; NaN where the search failed."""
    log_likelihood: float
    conditional_log_likelihood: float
    """The likelihood alone, at the fitted coefficients."""
    degrees_of_freedom: Floats
    """Each coefficient's effective share."""
    vanished: Bools
    """The priors' parameters that ended on the boundary."""
    status: Termination
    iterations: int
    hessian: Arrow
    """The likelihood's."""


def solve(
    problem: Problem, *, max_iterations: int = 200, differences: bool = False, warm: bool = False
) -> Solution:
    """Maximise the Laplace approximation.

    `differences` is for likelihoods that hold variance parameters of their own, where the cheap
    outer curvature does not apply. `warm` says that the starting values are already close.
    """
    search = replace(_search(problem), max_iterations=max_iterations, differences=differences)
    near = None if warm else approached(problem, differences=differences)
    with np.errstate(all="ignore"):
        optimum = search.run(_first_point(search, near, problem))
        if optimum.status is Termination.STALLED and near is not None:
            # The quick approach may have led to a prior so nearly singular that rounding rules.
            direct = search.run(_first_point(search, None, problem))
            optimum = min(optimum, direct, key=lambda found: found.point.value)
        return _solution(problem, with_restarts(search, optimum))


def approached(problem: Problem, *, differences: bool = False) -> Problem | None:
    """With starting values near the solution, or None where there is no quick way to them.

    It goes roughly to the joint mode, and fits the variances to the likelihood's expansion there.
    """
    priors, n_outer = problem.priors, problem.n_outer
    if not priors.members:
        return None
    with np.errstate(all="ignore"):
        joint = Posterior(problem.likelihood, priors.at(problem.parameters)[1], 0, _APPROACH_RADIUS)
        try:
            mode = joint.mode(problem.coefficients, tolerance=len(problem.coefficients))
        except NoMode:
            return None
        near = replace(problem, coefficients=mode.coefficients, hessian=mode.hessian)
        expansion = Quadratic(mode.coefficients, mode.value, mode.gradient, mode.hessian)
        marginal = _QuadraticMarginal(expansion, priors, n_outer)
        rough = Search(marginal, _search(problem).free, 1e-2, 30, differences)
        with suppress(NoMode):
            best = rough.run(marginal.at(_outer(near), near.coefficients)).point
            near = replace(near, coefficients=best.coefficients, parameters=best.x[n_outer:])
        return near


def _search(problem: Problem) -> Search:
    free = np.concatenate([np.ones(problem.n_outer, dtype=bool), ~problem.held])
    return Search(Marginal(problem.likelihood, problem.priors, problem.n_outer), free)


def _outer(problem: Problem) -> Floats:
    return np.concatenate([problem.coefficients[: problem.n_outer], problem.parameters])


def _first_point(search: Search, near: Problem | None, problem: Problem) -> Point:
    rough = replace(search.marginal, tolerance=ROUGH_MODE)
    for start in (near, problem):
        if start is not None and start.hessian is not None:
            with suppress(NoMode):
                return rough.at(_outer(start), start.coefficients, start.hessian)
    try:
        return search.marginal.at(_outer(problem), problem.coefficients)
    except NoMode as error:
        raise ModelError(
            f"The fit cannot start: at the starting values {error}. "
            "Check the data for impossible values, simplify the model or start elsewhere."
        ) from error


class _QuadraticMarginal(Marginal):
    """The marginal likelihood of a quadratic, kept away from where that has no mode.

    An indefinite Hessian would otherwise reward the prior that only just makes up for it.
    """

    def at(self, x: Floats, guess: Floats, hessian: Arrow | None = None) -> Point:
        hessian = self.likelihood.hessian(guess)[2]
        try:
            precision = self.priors.at(x[self.n_outer :])[1]
            Inverse(hessian + precision * 0.5, self.n_outer)
        except np.linalg.LinAlgError as error:
            raise NoMode("the expansion is not convex") from error
        return super().at(x, guess, hessian)


def _solution(problem: Problem, optimum: Optimum) -> Solution:
    point, n_outer = optimum.point, problem.n_outer
    root, status = _outer_root(optimum)
    is_close = status is Termination.CONVERGED and np.abs(optimum.remaining).max(initial=0) < 0.01
    step = optimum.remaining * is_close
    negligible = problem.priors.is_log_sd & (np.abs(point.influence[n_outer:]) < _NEGLIGIBLE)
    return Solution(
        coefficients=point.coefficients + point.sensitivity @ step,
        parameters=(point.x + step)[n_outer:],
        covariance=point.covariance(root, root[n_outer:]),
        log_likelihood=-point.value - float(point.gradient @ step) / 2,
        conditional_log_likelihood=-point.mode.value,
        degrees_of_freedom=_degrees_of_freedom(point),
        vanished=(~optimum.active[n_outer:] | negligible) & ~problem.held,
        status=status,
        iterations=optimum.iterations,
        hessian=point.mode.hessian,
    )


def _outer_root(optimum: Optimum) -> tuple[Floats, Termination]:
    """A root of the outer parameters' covariance, and the verdict on their Hessian."""
    curvature = optimum.curvature[np.ix_(optimum.active, optimum.active)]
    scale = np.sqrt(np.maximum(np.abs(curvature.diagonal()), FLATTEST))
    values, vectors = np.linalg.eigh(curvature / np.outer(scale, scale))
    smallest, status = values.min(initial=1), optimum.status
    if status is Termination.CONVERGED and smallest < 1e-8:
        status = Termination.FLAT if smallest > -1e-3 else Termination.SADDLE
    root = np.zeros((len(optimum.active), len(values)))
    root[optimum.active] = vectors / scale[:, None] / np.sqrt(np.maximum(np.abs(values), 1e-12))
    if status not in (Termination.CONVERGED, Termination.FLAT):
        root = np.full((len(root), 1), np.nan)
    return root, status


def _degrees_of_freedom(point: Point) -> Floats:
    """The diagonal of (H + Q)⁻¹H = I − (H + Q)⁻¹Q, over all coefficients as in mgcv."""
    precision = point.precision
    try:
        inverse = Inverse(point.mode.hessian + precision).arrow
    except np.linalg.LinAlgError:
        inverse = point.mode.inverse.arrow
    product = Arrow(precision.shape, inverse.entries * precision.entries)
    return 1 - product @ np.ones(precision.shape.size)
