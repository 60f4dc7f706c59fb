"""Rounds of the mixture filter. Positions and the fixes' weights follow the likeliest states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mixedlangevin.arrays import Bools, Floats
from mixedlangevin.fitting.maximum import Maximum, starting_links
from mixedlangevin.fitting.rounds.estimation import in_rounds
from mixedlangevin.fitting.rounds.iteration import Rounds
from mixedlangevin.fitting.rounds.ridge import Ridged
from mixedlangevin.fitting.rounds.round import Given, Posed, Round
from mixedlangevin.fitting.rounds.starts import spikes
from mixedlangevin.fitting.rounds.tails import Tails
from mixedlangevin.fitting.states.objective import MixtureObjective
from mixedlangevin.fitting.states.search import StartSearch
from mixedlangevin.formula import Evaluated
from mixedlangevin.laplace.quasi_newton import at_variances, solve_by_turns, with_exact_hessian
from mixedlangevin.model.estimates import StateEstimates
from mixedlangevin.model.fixes import Fixes
from mixedlangevin.model.interpretation import typical_links
from mixedlangevin.model.placement import Placed
from mixedlangevin.model.problem import Options, Translation
from mixedlangevin.model.specification import ERROR, Specification, Steps
from mixedlangevin.model.states import by_state, mixture_run, stacked_links, with_states
from mixedlangevin.observations.base import CIRCLE
from mixedlangevin.process.base import Links


def with_behavioural_states(
    specification: Specification, evaluated: Mapping[str, Evaluated], options: Options
) -> Maximum:
    """`evaluated` has a row for each state. The rounds place the fixes as if all were the first."""
    count, first = specification.states, np.zeros(len(specification.tracks), dtype=int)
    as_first = {n: at.take(np.arange(0, len(at.columns[0]), count)) for n, at in evaluated.items()}
    return in_rounds(with_states(specification, first), as_first, options, StateRounds)


@dataclass(frozen=True, eq=False)
class _InEachState(Steps):
    """Each fix once for each state, as a `Translation` reads them."""

    fixes: Fixes

    @property
    def opens(self) -> Bools:
        return np.logical_and(np.diff(self.rows, prepend=-1), self._repeated(self.fixes.opens))

    @property
    def interval(self) -> Floats:
        return self._repeated(self.fixes.interval)

    @property
    def displacement(self) -> Floats:
        return self._repeated(self.fixes.displacement)

    def _repeated(self, values: Floats) -> Floats:
        return values.repeat(len(self.rows) // len(self.fixes), axis=0)


@dataclass(frozen=True, eq=False)
class StateRounds(Rounds):
    def _first(self, placed: Placed) -> tuple[Round, Links]:
        specification, space = self.specification, self.space
        translation, exact = self._translation(placed)[0], starting_links(specification)
        given = {n: exact[n][space.fixes.step] for n in exact.keys() - {"gamma", "sigma"}}
        if ERROR in translation.offsets:
            given[ERROR] = translation.offsets[ERROR][:: specification.states]
        wild = np.outer(spikes(space.fixes, relative=True) * specification.has_heavy_tails, CIRCLE)
        free_error = translation.constant(ERROR) is not None
        search = StartSearch(
            specification, replace(space, bases=space.bases + wild), given, free_error
        )
        best, rivals = search.run(self.options.seed)
        centre, start = search.links(search.centre), search.links(best)
        factors = np.ones(len(space.fixes))
        links = {ERROR: start.get(ERROR, np.zeros(1))[:: specification.states]}
        if specification.has_heavy_tails:
            factors += wild[:, 0] / (space.at(links).errors @ CIRCLE)
        tails = Tails.starting_at(factors)
        posed = self._posed(Given(placed, tails, tails.widen(space, links)), 0, centre)
        posed = replace(posed, problem=posed.translation.problem(posed.ridged, start))
        found = solve_by_turns(posed.problem, self.options.max_iterations)
        return self._decoded(posed.with_solution(found, rivals)), centre

    def _translation(self, placed: Placed) -> tuple[Translation, Mapping[str, Evaluated]]:
        specification, fixes = self.specification, self.space.fixes
        stacked = by_state(specification, fixes, placed.xy)
        steps = _InEachState(fixes.tracks, fixes.rows.repeat(specification.states), fixes)
        return Translation.of(replace(specification, steps=steps), stacked, self.options), stacked

    def _posed(self, given: Given, memory: int, rough: Links) -> Posed:
        translation, stacked = self._translation(given.placed)
        objective = MixtureObjective.of(translation, stacked, given.space)
        ridged = Ridged.of(objective.likelihood, translation, translation.matching(rough))
        return Posed(*given, stacked, memory, objective, translation.problem(ridged, rough))

    def _solved(self, posed: Posed, earlier: Round | None) -> Round:
        # Variances that moved with each round would keep the rounds from settling.
        assert earlier is not None
        found = at_variances(posed.problem, earlier.solution, self.options.max_iterations)
        return self._decoded(posed.with_solution(found, earlier.rivals))

    @property
    def _takes_shortcuts(self) -> bool:
        """Until the end the covariance rests on the scores, and is too rough to foresee with."""
        return False

    def _is_cut_short(self, last: Round) -> bool:
        return False

    def finished(self, last: Round) -> Round:
        found, most = last.solution, self.options.max_iterations
        if self._is_iterated:
            found = solve_by_turns(replace(last.problem, coefficients=found.coefficients), most)
        ridged = replace(last.ridged, inner=last.objective.exact)
        found = with_exact_hessian(last.problem, ridged, found, most)
        return self._decoded(replace(last, solution=ridged.removed_from(found)))

    def completed(self, last: Round, maximum: Maximum) -> Maximum:
        """With the likeliest states as a column of the tracks."""
        probabilities = np.full((len(self.specification.tracks), self.specification.states), np.nan)
        probabilities[self.space.fixes.rows] = self._probabilities(last)
        specification = with_states(
            maximum.specification, np.nan_to_num(probabilities).argmax(axis=1)
        )
        steps = np.flatnonzero(~self.space.fixes.closes)
        evaluated = {n: at if n == ERROR else at.take(steps) for n, at in last.evaluated.items()}
        estimates = replace(
            maximum.estimates,
            typical=typical_links(specification.layout, evaluated),
            states=StateEstimates(probabilities, last.rivals),
        )
        return replace(
            maximum, specification=specification, evaluated=evaluated, estimates=estimates
        )

    def _probabilities(self, last: Round) -> Floats:
        links = stacked_links(self.specification, last.objective.stacked, last.coefficients)
        return mixture_run(self.specification, last.space, links).probabilities()

    def _decoded(self, last: Round) -> Round:
        """With the formulas evaluated in the likeliest states."""
        likeliest = np.nan_to_num(self._probabilities(last)).argmax(axis=1)
        rows = np.arange(len(likeliest)) * self.specification.states + likeliest
        return replace(
            last, evaluated={n: at.take(rows) for n, at in last.objective.stacked.items()}
        )
