"""Rounds with a barrier: a fit without it, and then passes that each work out its effect afresh."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mixedlangevin.arrays import Floats
from mixedlangevin.barriers.course import choose_places
from mixedlangevin.barriers.deflection import deflect
from mixedlangevin.barriers.mask import Barrier, as_pairs, as_points
from mixedlangevin.fitting.maximum import Maximum
from mixedlangevin.fitting.rounds.iteration import Rounds
from mixedlangevin.fitting.rounds.round import Given, Round
from mixedlangevin.model.estimates import Shore
from mixedlangevin.observations.base import CIRCLE
from mixedlangevin.process.base import Links
from mixedlangevin.statespace.memory import enough_memory

# Reflections are chaotic, so each new cloud of points moves the estimates a little. A deflection
# follows the parameters to first order, and is therefore kept once they move by less than this
# many standard errors. Real tracks and many coefficients never get so still, so later passes have
# the further limits.
_KEPT_WITHIN = (1.0, 1.0, 1.0, 1.5, 1.5, 2.0, 2.0, 2.5, 2.5, 3.0, 3.0, 3.0, 4.0, 4.0, 4.0, 4.0)
# A pass starts at most this share of the last move before or beyond the estimates.
_MOST_MIXED = 0.5


@dataclass(frozen=True, eq=False)
class ShoreRounds(Rounds):
    """The fixes keep the weights that they have without the barrier. A deflection is made from
    the fixes before it, so it cannot say how one of them would be forecast if it were left out."""

    @property
    def barrier(self) -> Barrier:
        assert self.specification.barrier is not None
        return self.specification.barrier

    def completed(self, last: Round, maximum: Maximum) -> Maximum:
        """With each fix's place, and with every estimated position in open ground."""
        error, fixes = maximum.estimates.location_error, self.space.fixes
        if error is not None:
            moved = self.barrier.nearest_open(as_points(error.positions))
            error = replace(error, positions=as_pairs(moved))
        run = last.fitted.with_shore_as_friction()
        places = choose_places(self.barrier, run, fixes.xy[fixes.rows])
        shore = Shore(last.space.deflections, as_pairs(places))
        estimates = replace(maximum.estimates, location_error=error, shore=shore)
        return replace(maximum, estimates=estimates)

    def _settled(self, solved: Round, rough: Links) -> tuple[Round, bool]:
        last = super()._settled(solved, rough)[0] if self.specification.has_heavy_tails else solved
        start, earlier = last.coefficients, None
        for limit in _KEPT_WITHIN:
            if not np.isfinite(start).all():
                break
            given = self._deflected(last, last.links_at(start))
            this = self._solved(self._posed(given, last.memory, rough).after(last, start), last)
            shift, last = this.shift(last), this
            if not np.isfinite(shift).all():
                break
            if np.abs(shift).max(initial=0) < limit:
                if self._is_cut_short(last):
                    memory = enough_memory(last.fitted, above=last.memory)
                    posed = self._posed(given, memory, rough).after(last, last.coefficients)
                    last = self._solved(posed, last)
                return last, True
            start, earlier = _mixed(shift, last.coefficients, earlier), (shift, last.coefficients)
        return last, False

    def _deflected(self, last: Round, links: Links) -> Given:
        """The positions and the filter's input that these predictors imply."""
        space, fixes = last.tails.widen(self.space, links), self.space.fixes
        maps, positions = deflect(self.barrier, free := space.at(links), fixes.xy[fixes.rows])
        placed = last.placed
        if not self.specification.observation.is_exact:
            # A raster that has no value in the barrier has none within a cell of it either.
            rasters = self.specification.variables.rasters.values()
            cell = max((max(raster.resolution) for raster in rasters), default=0.0)
            doubt, smoothed = free.covariance + cell**2 * CIRCLE, space.smoothed_positions
            placed = self.placer.place(placed, positions, doubt, partial(smoothed, free))
        return Given(placed, last.tails, replace(space, deflections=maps))


def _mixed(shift: Floats, estimates: Floats, earlier: tuple[Floats, Floats] | None) -> Floats:
    """Anderson's mixing of two passes, which mostly overshoot by turns and sometimes creep."""
    if earlier is None:
        return estimates
    change = shift - earlier[0]
    share = np.clip(shift @ change / (change @ change + 1e-300), -_MOST_MIXED, _MOST_MIXED)
    return np.asarray(estimates - share * (estimates - earlier[1]))
