"""The maximum of the likelihood, and the short way to it that exact fixes usually allow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mixedlangevin.arrays import Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.findings import Finding
from mixedlangevin.fitting.objective import FilterObjective
from mixedlangevin.formula import Evaluated
from mixedlangevin.laplace.solve import solve
from mixedlangevin.model.estimates import Estimates
from mixedlangevin.model.interpretation import interpret
from mixedlangevin.model.problem import Options, Translation
from mixedlangevin.model.scores import Scores
from mixedlangevin.model.specification import HABITAT, Specification
from mixedlangevin.process.base import Links, Moves
from mixedlangevin.process.moments import rough_log_speed
from mixedlangevin.robust.covariance import Solved
from mixedlangevin.robust.influence import EstimatingFunction
from mixedlangevin.statespace.filter import Filter, step_data
from mixedlangevin.statespace.kalman import IndependentSteps


@dataclass(frozen=True, eq=False)
class Maximum:
    """What every estimator starts from."""

    specification: Specification
    evaluated: Mapping[str, Evaluated]
    """The formulas at the steps (`error` at the fixes), at the positions of `located`."""
    estimates: Estimates
    scores: Scores
    findings: tuple[Finding, ...] = ()
    """On the error model. They hold whichever estimator follows."""

    @cached_property
    def located(self) -> Specification:
        """The specification with each fix at its estimated position."""
        error = self.estimates.location_error
        return self.specification if error is None else self.specification.moved_to(error.positions)

    @cached_property
    def solved(self) -> Solved:
        """The score equations, by step. A track's last fix goes with the step that it closes."""
        scores, steps = self.scores, self.specification.steps
        evaluated = scores.evaluated
        if len(steps) == len(scores.rows):
            function = EstimatingFunction.of_scores(self.located, scores)
            return Solved(function, self.estimates, frozenset(evaluated))
        edges = np.append(np.searchsorted(scores.rows, steps.rows), len(scores.rows))

        def times(matrix: Floats, span: slice) -> Floats:
            own = edges[span.start : span.stop + 1]
            by_fix = scores.times(matrix, slice(own[0], own[-1])).T
            by_step, closing = by_fix[:, own[:-1] - own[0]], np.flatnonzero(np.diff(own) > 1)
            by_step[:, closing] += by_fix[:, own[closing] + 1 - own[0]]
            return by_step.T

        evaluated = {name: values.take(edges[:-1]) for name, values in evaluated.items()}
        function = EstimatingFunction.of_steps(self.located, evaluated, lambda m: partial(times, m))
        return Solved(function, self.estimates, frozenset(evaluated))


class Estimated(NamedTuple):
    """What an estimator gives: estimates with the covariance asked for, and their equations."""

    estimates: Estimates
    solved: tuple[Solved, ...]


def with_covariance(solved: Solved, options: Options) -> Estimates:
    return solved.robust() if options.cov_type == "robust" else solved.estimates


def by_likelihood(maximum: Maximum, options: Options) -> Estimated:
    return Estimated(with_covariance(maximum.solved, options), (maximum.solved,))


def step_filter(specification: Specification) -> Filter | None:
    """A filter over the steps whose memory is known beforehand, if this model has one."""
    process = specification.dynamics
    if not specification.observation.is_exact:
        return None
    return process.exact_filter() if process.has_velocity else IndependentSteps(process)


def step_objective(translation: Translation) -> FilterObjective:
    recursion, steps = step_filter(translation.specification), translation.specification.steps
    assert recursion is not None
    data = step_data(steps.opens, steps.interval, steps.displacement)
    return FilterObjective.of(translation, recursion, data)


def in_one_round(
    specification: Specification, evaluated: Mapping[str, Evaluated], options: Options
) -> Maximum:
    translation = Translation.of(specification, evaluated, options)
    # These come first so that their scratch space is free again before the design takes its own.
    links = starting_links(specification)
    objective = step_objective(translation)
    problem = translation.problem(objective.likelihood, links)
    try:
        solution = solve(problem, max_iterations=options.max_iterations)
    except ModelError as error:
        if standstill := specification.steps.standstill():
            raise ModelError(f"The fit cannot start. {standstill}") from error
        raise
    estimates = interpret(translation, evaluated, problem, solution)
    scores = objective.scores(solution.coefficients, evaluated)
    return Maximum(specification, evaluated, estimates, scores)


def starting_links(specification: Specification) -> Links:
    """At each step, as if the fixes were exact."""
    steps, places = specification.steps, specification.layout.places
    is_grouped = any(p.block.group for p in places if p.predictor != HABITAT)
    # Fixes with error may share a time.
    interval = np.where(steps.interval > 0, steps.interval, steps.interval.mean())
    moves = Moves(steps.opens, interval, steps.displacement, steps.animal * is_grouped)
    links = specification.dynamics.starts(moves)
    blocks = specification.designs["sigma"].blocks
    if specification.dynamics.has_velocity and any(b.variables and not b.group for b in blocks):
        # Until σ follows its covariates roughly, the Hessian is indefinite and steps are slow.
        velocity = steps.displacement / (np.exp(links["sigma"]) * interval)[:, None]
        change = rough_log_speed(steps.opens, np.exp(links["gamma"]) * interval, velocity)
        links["sigma"] = links["sigma"] + change - steps.animal_means(change)
    return links
