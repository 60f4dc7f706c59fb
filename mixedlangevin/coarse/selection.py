"""Estimate the habitat coefficients, from chords for short steps and contrasts for long ones."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mixedlangevin.arrays import Bools, Floats, Ints
from mixedlangevin.coarse import grain
from mixedlangevin.coarse.blur import Blur
from mixedlangevin.coarse.chords import Chords
from mixedlangevin.coarse.contrasts import Contrasts
from mixedlangevin.coarse.free import step_variance
from mixedlangevin.coarse.pooling import Equations, Move, Pool
from mixedlangevin.coarse.surface import HabitatColumns
from mixedlangevin.errors import ModelError
from mixedlangevin.model.specification import HABITAT, Steps
from mixedlangevin.robust.influence import Contributions, EstimatingFunction, Source

# Within these three limits the chord's bias is about 1%: on γΔ, on the step's variance over the
# squared grain, and on the variance of what the slope of log π adds over a step.
_MOST_FRICTION, _MOST_COARSENESS, _MOST_CLIMB = 1.25, 1.0, 0.1
_FEWEST_TO_JUDGE, _MOST_TO_JUDGE = 20, 400
# Controls add a variance of roughly one part in their number.
_CONTROL_ENTRIES, _MOST_RINGS = 2e7, 8
# Jumps stay local even where γ is near zero, and σ²/γ is boundless.
_MOST_JUMP = 20
_MOST_ROUNDS = 40
# The blurred surface is expanded about the last estimate. Once the move from there changes log π
# across an error by a variance this small, what the expansion leaves out is under 1% of selection.
_EXPANSION_HOLDS, _MOST_EXPANSIONS = 0.02, 8


@dataclass(frozen=True)
class Pace:
    """γ and σ at each step, but the same throughout an animal.

    Whatever varies along the track may depend on where the animal is or on how it then moved, and
    would bias the equations if it set their weights.
    """

    gamma: Floats
    sigma: Floats

    @classmethod
    def of(cls, surface: HabitatColumns, coefficients: Floats) -> "Pace":
        steps = surface.specification.steps
        log_gamma, log_sigma = surface.links(coefficients, np.arange(len(steps))).T
        counts = np.bincount(steps.animal)
        gamma = np.exp(np.bincount(steps.animal, log_gamma) / counts)
        diffusion = np.bincount(steps.animal, np.exp(2 * log_sigma - log_gamma)) / counts
        return cls(gamma[steps.animal], np.sqrt(diffusion * gamma)[steps.animal])

    def schedules(self, steps: Steps, is_short: Bools) -> Ints:
        """A number for each step, shared by animals whose steps are about as long."""
        counts = np.bincount(steps.animal)
        variance = np.bincount(steps.animal, step_variance(steps.interval, self.gamma, self.sigma))
        doublings = np.round(np.log2(variance / counts / np.median(variance / counts)) / 2)
        short = np.bincount(steps.animal, steps.interval * (2 * is_short - 1)) > 0
        return np.asarray((2 * doublings + short).astype(int)[steps.animal])


@dataclass(frozen=True)
class _Cell:
    is_short: Bools
    chords: Chords | None
    contrasts: Contrasts | None

    def equations(self, coefficients: Floats) -> Equations:
        k = len(coefficients)
        scores, slope, variance = np.zeros((len(self.is_short), k)), *np.zeros((2, k, k))
        for source, rows in self.sources():
            own = source.equations(coefficients)
            scores[rows], slope, variance = own[0], slope + own[1], variance + own[2]
        return Equations(scores, slope, variance)

    def sources(self) -> list[tuple[Chords | Contrasts, Bools]]:
        pairs = (self.chords, self.is_short), (self.contrasts, ~self.is_short)
        return [(source, rows) for source, rows in pairs if source is not None]


@dataclass(frozen=True, eq=False)
class Selection:
    """The equations for selection, at their root."""

    surface: HabitatColumns
    pool: Pool
    cells: list[_Cell]
    move: Move

    @property
    def coefficients(self) -> Floats:
        return self.pool.translation.user_coefficients(self.move.solution.coefficients)

    @property
    def function(self) -> EstimatingFunction:
        specification, evaluated = self.surface.specification, self.pool.evaluated
        return EstimatingFunction(specification, evaluated, self._sources)

    def _sources(self, _: EstimatingFunction, directions: Floats) -> list[Source]:
        pool, found = self.pool, defaultdict(list)
        coefficients = self.move.solution.coefficients[pool.touched]
        tests = pool.tests(self.move, directions)
        for cell, steps, *own in zip(self.cells, pool.steps, coefficients, tests, strict=True):
            for source, rows in cell.sources():
                moves, *rest = source.contributions(*own)
                xy = self.surface.starts[steps[rows], None] + moves
                found[type(source)].append((steps[rows], xy, *rest))
        return [_in_order(own).within for own in found.values()]


def _in_order(parts: list[tuple[Floats, ...]]) -> Contributions:
    order = np.argsort(np.concatenate([part[0] for part in parts]))
    return Contributions(*(np.concatenate(own)[order] for own in zip(*parts, strict=True)))


def fit_selection(
    surface: HabitatColumns,
    pool: Pool,
    plain: Floats,
    pace: Pace,
    is_short: Bools,
    blur: Blur | None,
    rng: np.random.Generator,
) -> Selection:
    """Start from the plain fit's coefficients. With a `blur`, expand it afresh until they hold."""
    if blur is None:
        cells = _prepare(surface, surface.in_sight, pool, is_short, pace, None, rng)
        return Selection(surface, pool, cells, _solve(cells, pool, plain))
    about, seed, steps = plain, rng.integers(2**63), surface.specification.steps
    variance = (blur.variance * blur.is_informative)[steps.rows]
    for _ in range(_MOST_EXPANSIONS):
        # The same controls each time, so that only the expansion changes.
        around, rng = partial(blur.around, surface, about), np.random.default_rng(seed)
        cells = _prepare(surface, around, pool, is_short, pace, blur, rng)
        found = Selection(surface, pool, cells, _solve(cells, pool, about))
        before, after = (
            surface.force(c, np.arange(len(steps))) for c in (about, found.coefficients)
        )
        # Over an error wider than the grain, log π changes no more than over the grain.
        reach = variance / (1 + blur.coarseness[steps.rows])
        if np.mean(reach * np.sum((after - before) ** 2, axis=1)) < _EXPANSION_HOLDS:
            return found
        about = found.coefficients
    raise ModelError(
        "The debiased fit cannot tell selection from location error: the fixes are too imprecise "
        "for the grain of this habitat. Use smoother rasters, or only the better fixes."
    )


def _solve(cells: list[_Cell], pool: Pool, start: Floats) -> Move:
    """By damped Newton steps."""
    current = pool.translation.internal_coefficients(start)
    last, damping = np.zeros_like(current), 1.0
    for _ in range(_MOST_ROUNDS):
        pairs = zip(cells, current[pool.touched], strict=True)
        move = pool.move([cell.equations(local) for cell, local in pairs], current)
        if move.settled:
            return move
        changes = zip(cells, move.change[pool.touched], strict=True)
        sizes = [cell.contrasts.size(change) for cell, change in changes if cell.contrasts]
        # Slopes are pooled over animals, so one animal's own coefficients can overshoot, and swing
        # ever wider. The secant through the last two moves shows by how much.
        if (swing := -float(move.change @ last)) > last @ last / 2:
            damping *= 1 + swing / float(last @ last)
        current, last = current + move.change / max([damping, *sizes]), move.change
    raise ModelError(
        "The debiased fit finds no selection that keeps the animals where they were seen. They may "
        "be migrating, or the tracks may be too short for this habitat formula. Keep only the "
        "resident periods, or simplify the formula."
    )


def short_steps(surface: HabitatColumns, plain: Floats, pace: Pace) -> Bools:
    """Which steps are short. It goes by their duration, as their own length would bias the fit."""
    steps = surface.specification.steps
    variance = step_variance(steps.interval, pace.gamma, pace.sigma)
    steepness = np.mean(surface.force(plain, np.arange(len(steps))) ** 2)
    is_short: Bools = pace.gamma * steps.interval <= _MOST_FRICTION
    is_short &= variance * steepness <= _MOST_CLIMB
    octave = np.round(np.log2(variance / np.median(variance)))
    masks, longest = np.array(list(grain.terms(surface).values())), -np.inf
    for level in np.unique(octave[is_short]):
        own = np.flatnonzero(is_short & (octave == level))
        if len(own) >= _FEWEST_TO_JUDGE:
            sample = own[:: -(-len(own) // _MOST_TO_JUDGE)]
            secant, tangent, *_ = grain.slopes(surface, plain, sample, masks)
            if (grain.coarseness(secant.sum(axis=0), tangent.sum(axis=0)) > _MOST_COARSENESS).any():
                break
            longest = level
    return np.asarray(is_short & (octave <= longest))


def _prepare(
    surface: HabitatColumns,
    around: Callable[[Ints, Floats], Floats],
    pool: Pool,
    is_short: Bools,
    pace: Pace,
    blur: Blur | None,
    rng: np.random.Generator,
) -> list[_Cell]:
    taken, basis = surface.specification.steps, _basis(surface, pool)
    diffusive = 2 * pace.sigma**2 / pace.gamma * taken.interval
    actual = step_variance(taken.interval, pace.gamma, pace.sigma)
    variance = np.minimum(diffusive, _MOST_JUMP * actual)
    entries = 4 * max(np.sum(~is_short), 1) * basis.shape[1]
    if blur is not None:
        # The errors at its two ends lengthen a step, and each point costs all of its nodes.
        variance += 2 * blur.variance[taken.rows]
        entries *= 4 * np.mean(blur.rings[taken.rows])
    spread, rings = np.sqrt(variance), int(np.clip(_CONTROL_ENTRIES / entries, 1, _MOST_RINGS))

    def cell(steps: Ints) -> _Cell:
        short, long = steps[is_short[steps]], steps[~is_short[steps]]
        jumps = taken.displacement[long], basis, spread[long], rings
        return _Cell(
            is_short[steps],
            Chords.trace(surface, short, basis, pace.gamma[short]) if len(short) else None,
            Contrasts.draw(around, long, *jumps, rng) if len(long) else None,
        )

    return [cell(steps) for steps in pool.steps]


def _basis(surface: HabitatColumns, pool: Pool) -> Floats:
    """From the surface's columns to a cell's. The offset takes in the effects that are held."""
    translation = pool.translation
    positions = np.concatenate([p.index[0] for p in surface.specification.layout.of(HABITAT)])
    basis, first = np.zeros((surface.width, pool.touched.shape[1] + 1)), 0
    for part in translation.parts:
        width = part.index.shape[1]
        basis[np.searchsorted(positions, part.index[0]), first : first + width] = part.transform
        first += width
    basis[:, -1] = [*(translation.held.get(position, 0.0) for position in positions), 1.0]
    return basis
