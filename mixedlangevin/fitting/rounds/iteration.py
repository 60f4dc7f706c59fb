"""Fit in rounds, each with the positions and the fixes' weights that the last one estimated.

Within a round the model is linear and Gaussian, so the engine treats it as any other. A round that
differs little from the last solved one is only foreseen, but a fit always ends on a solved one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from mixedlangevin.arrays import Floats
from mixedlangevin.fitting.maximum import Maximum, starting_links
from mixedlangevin.fitting.objective import FilterObjective
from mixedlangevin.fitting.rounds.aitken import Aitken
from mixedlangevin.fitting.rounds.ridge import Ridged
from mixedlangevin.fitting.rounds.round import Given, Posed, Round
from mixedlangevin.fitting.rounds.starts import rough_links, spikes, with_local_speed
from mixedlangevin.fitting.rounds.supplemented_em import with_missing_information
from mixedlangevin.fitting.rounds.tails import Tails
from mixedlangevin.formula import Evaluated
from mixedlangevin.laplace.outer import Termination
from mixedlangevin.laplace.solve import approached, solve
from mixedlangevin.model.fixes import Fixes
from mixedlangevin.model.placement import Placed, Placer
from mixedlangevin.model.problem import Options, Translation
from mixedlangevin.model.specification import ERROR, Specification
from mixedlangevin.model.state_space import StateSpace
from mixedlangevin.process.base import Links
from mixedlangevin.statespace.memory import TRUNCATION, enough_memory, truncation

# Fits that settle at all do so in far fewer rounds, and without repeated failures on the way.
_MOST_ROUNDS, _MOST_FAILURES = 80, 3
# Above this γΔ, a fit may have found the local maximum at infinite γ.
_DIFFUSIVE = 2.0
# In standard errors: two rounds this near each other are as one.
_NEGLIGIBLE = 0.015


@dataclass(frozen=True, eq=False)
class Rounds:
    """`rough`, wherever it is an argument, holds the links on which the ridge is centred."""

    specification: Specification
    options: Options
    space: StateSpace

    def run(self, placed: Placed) -> tuple[Round, bool]:
        """The last round, and whether the rounds had settled by then."""
        return self._settled(*self._first(placed))

    def finished(self, last: Round) -> Round:
        """With its final standard errors."""
        if not self.specification.has_heavy_tails:
            return last
        return replace(last, solution=with_missing_information(self.space, last))

    def completed(self, last: Round, maximum: Maximum) -> Maximum:
        return maximum

    @cached_property
    def placer(self) -> Placer:
        return Placer(self.specification, self.space.fixes)

    @property
    def _is_iterated(self) -> bool:
        is_moved = bool(self.placer.spatial) and not self.specification.observation.is_exact
        return is_moved or self.specification.has_heavy_tails

    @property
    def _takes_shortcuts(self) -> bool:
        """Positions settle alike by any route. Where the weights end depends on every round."""
        return self._is_iterated and not self.specification.has_heavy_tails

    def _settled(self, solved: Round, rough: Links) -> tuple[Round, bool]:
        start, aitken, failures = solved.coefficients, Aitken(), 0
        while aitken.rounds < _MOST_ROUNDS:
            memory = solved.memory
            if self._is_cut_short(solved):
                memory = enough_memory(solved.fitted, above=memory)
            elif aitken.settled or not self._is_iterated:
                return solved, True
            failures += not np.isfinite(solved.solution.covariance.shared).all()
            if failures == _MOST_FAILURES:
                break
            following = self._following(solved, start, memory, rough).after(solved, start)
            posed, aitken, end = self._ahead(following, solved, aitken, start, rough)
            if end is not None and solved.distance(end) < _NEGLIGIBLE:
                return solved, True
            earlier, solved = solved, self._solved(posed, solved)
            if posed is following:
                aitken = aitken.after(solved.shift(earlier))
            else:
                # This shift also holds all that foresight missed, so it says nothing of the rate.
                is_confirmed = end is not None and solved.distance(end) < _NEGLIGIBLE
                aitken = Aitken(settled=is_confirmed, rounds=aitken.rounds + 1)
            start = aitken.start(solved.coefficients, start)
        return solved, False

    def _ahead(
        self, posed: Posed, solved: Round, aitken: Aitken, start: Floats, rough: Links
    ) -> tuple[Posed, Aitken, Round | None]:
        """Skip the rounds that `solved` foresees, from `posed` on.

        Gives the next round to solve, the progress before it, and its foreseen solution if the
        rounds should settle there.
        """
        # Without random effects a round needs no third derivatives, and is about as quick to solve.
        last, is_useful = solved, self._takes_shortcuts and posed.problem.priors.members
        while is_useful and aitken.rounds < _MOST_ROUNDS and (foreseen := solved.foresee(posed)):
            hoped = aitken.after(shift := foreseen.shift(last))
            # Such rounds are cheap, so unless they hop they go on further than solved ones would.
            if hoped.settled and (hoped.rate < 0 or np.abs(shift).max() < _NEGLIGIBLE):
                return posed, aitken, foreseen
            last, aitken, start = foreseen, hoped, hoped.start(foreseen.coefficients, start)
            posed = self._following(last, start, solved.memory, rough).after(solved, start)
        return posed, aitken, None

    def _following(self, last: Round, start: Floats, memory: int, rough: Links) -> Posed:
        given = self._revised(last.placed, last.tails, last.links_at(start))
        return self._posed(given, memory, rough)

    def _is_cut_short(self, last: Round) -> bool:
        return truncation(last.fitted, last.objective.assembly.packing) > TRUNCATION

    def _translation(self, placed: Placed) -> tuple[Translation, Mapping[str, Evaluated]]:
        fixes = Fixes.of(self.specification.steps, placed.xy)
        evaluated = fixes.spread(placed.evaluated)
        by_fix = replace(self.specification, steps=fixes)
        return Translation.of(by_fix, evaluated, self.options), evaluated

    def _first(self, placed: Placed) -> tuple[Round, Links]:
        """The first round, and its start.

        Diffusion with a smaller error mimics a persistent walk, so infinite γ can be a local
        maximum. A fit that ends near there is tried again from a smaller γ.
        """
        (rough, *others), factors = self._starts(placed), np.ones(len(self.space.fixes))
        if self.specification.has_heavy_tails:
            factors += spikes(self.space.fixes) / (self.space.at(rough).errors @ [1, 0, 1])
        given = self._revised(placed, Tails.starting_at(factors), rough)
        run = given.space.at(rough)
        if not self.specification.observation.is_exact:
            # Until σ follows its covariates roughly, the Hessian is indefinite and steps are slow.
            rough = with_local_speed(run, rough)
        last = self._opening(given, enough_memory(run), rough)
        tried = [(last, rough)]
        for other in others:
            friction = np.exp(last.fitted.predictors[0]) * self.space.fixes.interval
            if np.median(friction) < _DIFFUSIVE:
                break
            last = self._solved(self._posed(last.given, last.memory, other), None)
            tried.append((last, other))
        return max(tried, key=lambda pair: pair[0].solution.log_likelihood)

    def _opening(self, given: Given, memory: int, rough: Links) -> Round:
        """Positions from `rough` will not last, so they are revised on the way."""
        posed = self._posed(given, memory, rough)
        near = approached(posed.problem) if self._takes_shortcuts else None
        if near is None:
            return self._solved(posed, None)
        start = posed.translation.user_coefficients(near.coefficients)
        given = self._revised(given.placed, given.tails, posed.links_at(start))
        posed = self._posed(given, memory, rough)
        warm = posed.started_at(start, near.parameters, near.hessian)
        found = self._maximum(warm, warm=True)
        is_stalled = found.solution.status is Termination.STALLED
        return self._solved(posed, None) if is_stalled else found

    def _starts(self, placed: Placed) -> list[Links]:
        specification, translation = self.specification, self._translation(placed)[0]
        is_exact, exact = specification.observation.is_exact, {}
        others = set(specification.dynamics.names) - {"gamma", "sigma"}
        if is_exact or others:
            exact = {
                n: at[self.space.fixes.step] for n, at in starting_links(specification).items()
            }
        if is_exact:
            return [exact]
        return rough_links(
            self.space,
            translation.offsets.get(ERROR, 0.0),
            {name: exact[name] for name in others},
            free_scale=translation.constant(ERROR) is not None,
            heavy_tails=specification.has_heavy_tails,
        )

    def _revised(self, placed: Placed, tails: Tails, links: Links) -> Given:
        """The weights and then the positions that these predictors imply."""
        tails = tails.settled(self.space, links) if self.specification.has_heavy_tails else tails
        space = tails.widen(self.space, links)
        if not self.specification.observation.is_exact:
            run = space.at(links)
            estimated = space.filtered_positions(run), run.covariance
            placed = self.placer.place(placed, *estimated, partial(space.smoothed_positions, run))
        return Given(placed, tails, space)

    def _posed(self, given: Given, memory: int, rough: Links) -> Posed:
        translation, evaluated = self._translation(given.placed)
        objective = FilterObjective.of(translation, *given.space.cheapest(memory))
        problem = translation.problem(objective.likelihood, rough)
        ridged = Ridged.of(objective.likelihood, translation, problem.coefficients)
        return Posed(*given, evaluated, memory, objective, replace(problem, likelihood=ridged))

    def _solved(self, posed: Posed, earlier: Round | None) -> Round:
        return self._maximum(posed, warm=earlier is not None)

    def _maximum(self, posed: Posed, *, warm: bool) -> Round:
        found = solve(posed.problem, max_iterations=self.options.max_iterations, warm=warm)
        return posed.with_solution(posed.ridged.removed_from(found))
