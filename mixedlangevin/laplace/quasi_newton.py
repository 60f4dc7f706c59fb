"""The Laplace approximation for a likelihood whose Hessian is dear, by performance iteration.

The coefficients go to their joint mode by quasi-Newton steps. The variances are then fitted to the
likelihood's quadratic expansion there, and the two take turns (Gu 1992). That leaves out how the
Hessian changes with the coefficients, which matters little when each has many observations.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.laplace.arrow import Arrow, Inverse
from mixedlangevin.laplace.covariance import Covariance
from mixedlangevin.laplace.likelihood import Likelihood, Quadratic
from mixedlangevin.laplace.mode import rounding, updated_product
from mixedlangevin.laplace.outer import Termination
from mixedlangevin.laplace.solve import Problem, Solution, solve

# The curvature is taken afresh after this many steps, as it changes on the way.
_STEPS_PER_CURVATURE = 15
# Squared distances from the mode, in standard errors: for a turn on the way, and at the end.
_ROUGH, _SETTLED = 0.1, 0.01
_MOST_TURNS, _MOST_HESSIANS = 12, 3
# In the log of a standard deviation: the longest move in one turn, and the least worth another.
_REACH, _LEAST_MOVE = 2.0, 0.2


def joint_mode(
    likelihood: Likelihood, precision: Arrow, point: Floats, tolerance: float, most_steps: int
) -> tuple[Floats, float]:
    """The mode and the negative log-posterior there, by BFGS from the likelihood's `hessian`."""
    history: list[tuple[Floats, Floats]] = []

    def objective(at: Floats) -> tuple[float, Floats]:
        (value, gradient), pull = likelihood.gradient(at), precision @ at
        return value + float(at @ pull) / 2, gradient + pull

    total, slope = objective(point)
    for number in range(most_steps if np.isfinite(total) else 0):
        if not number % _STEPS_PER_CURVATURE:
            inverse = _damped(likelihood.hessian(point)[2] + precision)
            history = history[-_STEPS_PER_CURVATURE:]
        step = -updated_product(inverse, history, slope)
        if -slope @ step < tolerance:
            break
        step /= max(1, np.abs(step).max())
        for _ in range(20):
            trial, trial_slope = objective(point + step)
            if trial <= total + 1e-4 * (slope @ step) + rounding(total):
                break
            step /= 3
        else:
            break
        if step @ (trial_slope - slope) > 0:
            history.append((step, trial_slope - slope))
        point, total, slope = point + step, trial, trial_slope
    return point, total


def _damped(curvature: Arrow) -> Inverse:
    """One wild fix can have so large a score that rounding hides the rest of the curvature."""
    for floor in np.geomspace(1e-2, 1e22, 7):
        with suppress(np.linalg.LinAlgError):
            return Inverse(curvature + _identity(curvature, floor))
    return Inverse(_identity(curvature, 1.0))


def _identity(like: Arrow, factor: float) -> Arrow:
    return Arrow.from_diagonal(like.shape, np.full(like.shape.size, factor))


def solve_by_turns(problem: Problem, max_iterations: int) -> Solution:
    """The likelihood's `hessian` may be any positive approximation, such as the information.

    The expansion can send a variance to and fro for ever, so each reversal halves its reach.
    """
    reach, last = np.full(len(problem.parameters), _REACH), 0 * problem.parameters
    tolerance = _ROUGH if problem.priors.members else _SETTLED / 10
    for _ in range(_MOST_TURNS):
        problem = _at_mode(problem, tolerance, max_iterations)
        free, distance = _on_expansion(problem, max_iterations)
        if distance < 3 * _ROUGH or not problem.priors.members:
            return free
        wanted = free.parameters - problem.parameters
        reach = np.where(wanted * last < 0, np.abs(last) / 2, reach).clip(_LEAST_MOVE / 2)
        last = np.clip(wanted, -reach, reach)
        problem = replace(problem, parameters=problem.parameters + last)
        if np.abs(last).max() < _LEAST_MOVE:
            break
    # A variance that was held back has not vanished, wherever the expansion would send it.
    free = replace(free, vanished=free.vanished & (np.abs(wanted - last) < _LEAST_MOVE))
    return at_variances(problem, free, max_iterations)


def at_variances(problem: Problem, earlier: Solution, max_iterations: int) -> Solution:
    """The coefficients at the problem's variances, whose errors are taken from `earlier`."""
    held = replace(problem, held=np.ones(len(problem.parameters), dtype=bool))
    found = _on_expansion(_at_mode(held, _SETTLED / 10, max_iterations), max_iterations)[0]
    covariance = _joined(found.covariance, earlier.covariance, len(problem.coefficients))
    return replace(found, covariance=covariance, vanished=earlier.vanished)


def _at_mode(problem: Problem, tolerance: float, most_steps: int) -> Problem:
    precision, start = problem.priors.at(problem.parameters)[1], problem.coefficients
    mode = joint_mode(problem.likelihood, precision, start, tolerance, most_steps)[0]
    return replace(problem, coefficients=mode)


def with_exact_hessian(problem: Problem, exact: Likelihood, rough: Solution, most: int) -> Solution:
    """Finish `rough` at its variances, with the `exact` likelihood's Hessian for the errors."""
    held, point = np.ones(len(rough.parameters), dtype=bool), rough.coefficients
    precision = problem.priors.at(rough.parameters)[1]
    failed = replace(rough, status=Termination.SADDLE)
    for attempt in range(_MOST_HESSIANS):
        point = joint_mode(
            problem.likelihood, precision, point, _SETTLED / 10 ** (1 + attempt), most
        )[0]
        try:
            found, distance = _on_expansion(
                Problem(exact, problem.priors, problem.n_outer, point, rough.parameters, held), most
            )
        except ModelError:
            continue
        if distance < 10 * _SETTLED:
            covariance = _joined(found.covariance, rough.covariance, len(point))
            return replace(found, covariance=covariance, vanished=rough.vanished)
        status = Termination.STALLED if most else Termination.ITERATION_LIMIT
        point, failed = (
            found.coefficients if distance < 10 else point,
            replace(rough, status=status),
        )
    unknown = np.full((len(rough.covariance.shared), 1), np.nan)
    return replace(failed, covariance=Covariance(rough.covariance.local, unknown))


def _on_expansion(problem: Problem, max_iterations: int) -> tuple[Solution, float]:
    """The fit to the expansion about the starting values, and its squared distance from them."""
    point = problem.coefficients
    value, gradient, hessian = problem.likelihood.hessian(point)
    expansion = Quadratic(point, value, gradient, hessian)
    found = solve(replace(problem, likelihood=expansion), max_iterations=max_iterations, warm=True)
    step = found.coefficients - point
    return found, abs(float(step @ ((hessian + problem.priors.at(problem.parameters)[1]) @ step)))


def _joined(coefficients: Covariance, parameters: Covariance, size: int) -> Covariance:
    """The first `size` rows of one and the rest of the other, as independent."""
    is_parameter = (np.arange(len(coefficients.shared)) >= size)[:, None]
    theirs = np.where(is_parameter, parameters.shared, 0)
    shared = np.hstack([coefficients.shared, theirs[:, theirs.any(axis=0)]])
    return Covariance(sparse.csr_array(coefficients.local), shared)
