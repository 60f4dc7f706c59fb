"""One of the rounds of a fit: what it takes as given, its problem, and its solution."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mixedlangevin.arrays import Floats
from mixedlangevin.fitting.rounds.ridge import Ridged
from mixedlangevin.fitting.rounds.tails import Tails
from mixedlangevin.formula import Evaluated
from mixedlangevin.laplace.arrow import Arrow
from mixedlangevin.laplace.outer import Termination
from mixedlangevin.laplace.solve import Problem, Solution
from mixedlangevin.model.layout import linear
from mixedlangevin.model.placement import Placed
from mixedlangevin.model.problem import Translation
from mixedlangevin.model.state_space import StateSpace
from mixedlangevin.process.base import Links
from mixedlangevin.statespace.smoother import FilterRun

# A solution's linear response is trusted so far: in standard errors, and in the engine's units.
_NEAR, _SHORT = 1.5, 0.2


class Given(NamedTuple):
    placed: Placed
    tails: Tails
    space: StateSpace


@dataclass(frozen=True, eq=False)
class Posed:
    """A round before it is solved."""

    placed: Placed
    tails: Tails
    space: StateSpace
    evaluated: Mapping[str, Evaluated]
    """At the fixes."""
    memory: int
    objective: Any
    """A `FilterObjective`, or with behavioural states a `MixtureObjective`."""
    problem: Problem

    @property
    def given(self) -> Given:
        return Given(self.placed, self.tails, self.space)

    @property
    def translation(self) -> Translation:
        translation: Translation = self.objective.translation
        return translation

    @property
    def ridged(self) -> Ridged:
        assert isinstance(self.problem.likelihood, Ridged)
        return self.problem.likelihood

    def links_at(self, coefficients: Floats) -> Links:
        """`coefficients`, here and below, are in the user's units."""
        layout = self.translation.specification.layout
        return {name: linear(layout, name, at, coefficients) for name, at in self.evaluated.items()}

    def gradient_at(self, coefficients: Floats) -> Floats:
        """Of the likelihood alone."""
        internal = self.translation.internal_coefficients(coefficients)
        return self.translation.user_gradient(self.ridged.inner.gradient(internal)[1])

    def started_at(
        self, coefficients: Floats, parameters: Floats, hessian: Arrow | None
    ) -> "Posed":
        """Another round's Hessian has slightly other coordinates, which steering can bear."""
        is_alike = hessian is not None and hessian.shape == self.ridged.shape
        problem = replace(
            self.problem,
            coefficients=self.translation.internal_coefficients(coefficients),
            parameters=parameters,
            hessian=hessian if is_alike else None,
        )
        return replace(self, problem=problem)

    def after(self, earlier: "Round", coefficients: Floats) -> "Posed":
        return self.started_at(coefficients, earlier.solution.parameters, earlier.solution.hessian)

    def with_solution(self, solution: Solution, rivals: tuple[float, ...] = ()) -> "Round":
        own = {field.name: getattr(self, field.name) for field in fields(Posed)}
        return Round(**own, solution=solution, rivals=rivals)


@dataclass(frozen=True, eq=False)
class Round(Posed):
    solution: Solution
    rivals: tuple[float, ...]
    """How far below this maximum lie the others that a search from many starts has found."""

    @cached_property
    def coefficients(self) -> Floats:
        return self.translation.user_coefficients(self.solution.coefficients)

    @cached_property
    def fitted(self) -> FilterRun:
        return self.space.at(self.links_at(self.coefficients))

    def shift(self, earlier: "Round") -> Floats:
        """How far each coefficient moved from where the round started, in standard errors."""
        if not self.translation.ordering.shape.size:
            # With every coefficient held, only the likelihood shows whether positions still move.
            return np.array([self.solution.log_likelihood - earlier.solution.log_likelihood])
        return self._in_errors(self.solution.coefficients - self.problem.coefficients)

    def distance(self, other: "Round") -> float:
        """The largest difference in a coefficient, in standard errors."""
        theirs = self.translation.internal_coefficients(other.coefficients)
        return float(np.abs(self._in_errors(theirs - self.solution.coefficients)).max())

    def foresee(self, posed: Posed) -> "Round | None":
        """A similar round's coefficients, for the price of one gradient. None if it is too unlike.

        To first order, a change in the likelihood's gradient moves them by the covariance times
        that change. The rest of the solution is left as this one has it.
        """
        shape, solution = self.ridged.shape, self.solution
        is_alike = posed.memory == self.memory and posed.ridged.shape == shape
        if not (is_alike and shape.size and solution.status is Termination.CONVERGED):
            return None
        change = (posed.gradient_at(self.coefficients) - self._gradient) @ self.translation.to_user
        step = -solution.covariance.select(slice(shape.size)).times(change)
        if not (np.abs(self._in_errors(step)).max() < _NEAR and np.abs(step).max() < _SHORT):
            return None
        moved = self.translation.user_coefficients(solution.coefficients + step)
        internal = posed.translation.internal_coefficients(moved)
        return posed.with_solution(replace(solution, coefficients=internal))

    @cached_property
    def _gradient(self) -> Floats:
        # At exactly these values the pieces keep their work for the steps' scores.
        return self.translation.user_gradient(
            self.ridged.inner.gradient(self.solution.coefficients)[1]
        )

    def _in_errors(self, step: Floats) -> Floats:
        errors = np.sqrt(self.solution.covariance.variances()[: len(step)])
        return np.delete(step / errors, self.translation.ordering.unused())
