"""Search for the states from many starts, in a model with no habitat and no covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.fitting.rounds.ridge import PRIOR_SD, Ridged
from mixedlangevin.laplace.arrow import Arrow, Shape
from mixedlangevin.laplace.likelihood import Assembled
from mixedlangevin.laplace.quasi_newton import joint_mode
from mixedlangevin.model.specification import ERROR, SWITCH, Specification, switches
from mixedlangevin.model.state_space import StateSpace
from mixedlangevin.model.states import mixture_of, predictor_rows
from mixedlangevin.process.base import Links
from mixedlangevin.process.switching import pairs
from mixedlangevin.statespace.likelihood import TrackLikelihood
from mixedlangevin.statespace.mixture_likelihood import MixturePiece
from mixedlangevin.threads import map_in_threads

# Starts first run on this many windows of this many fixes, in as many pieces as there are cores.
_WINDOWS, _WINDOW, _PIECES = 10, 208, 2
_RANDOM_STARTS, _FINALISTS = 3, 3
# In log-likelihood: maxima this close are one, and one this far below on the sample is given up.
_SAME, _HOPELESS = 1.0, 40.0
# Maxima whose states' steps differ by less than this, in the log, lead to the same place.
_ALIKE = 0.2
# The search need only tell maxima apart, which this squared distance in standard errors does.
_TOLERANCE, _MOST_STEPS = 0.03, 120
# A typical γΔ, and bout in steps. The search starts about these, and the ridge is centred on them.
_FRICTION, _BOUT = 0.5, 15.0


@dataclass(frozen=True, eq=False)
class StartSearch:
    """A point has each state's links, then the log rates, then a shift of the error's log scale."""

    specification: Specification
    space: StateSpace
    given: Links
    """The links that are not searched, or only shifted, at each fix."""
    free_error: bool

    def run(self, seed: int) -> tuple[Floats, tuple[float, ...]]:
        """The best point, with its states slowest first, and how far below it each rival lies."""
        size = len(self.space.fixes)
        firsts = np.linspace(0, max(size - _WINDOW, 0), _WINDOWS).astype(int)
        sample = np.unique(np.minimum(firsts[:, None] + np.arange(_WINDOW), size - 1))
        found = self._maxima(self._starts(np.random.default_rng(seed)), sample)
        if len(sample) < size:
            hopeful = [point for point, value in found if value < found[0][1] + _HOPELESS]
            found = self._maxima(self._distinct(hopeful)[:_FINALISTS], np.arange(size))
        values = np.array([value for _, value in found])
        rivals = (values[1:] - values[0])[np.diff(values) > _SAME]
        return self._in_order(found[0][0]), tuple(rivals.tolist())

    def _distinct(self, points: list[Floats]) -> list[Floats]:
        """By their states' steps. Maxima that tie on a sample can differ widely on all the data."""
        process, kept = self.specification.dynamics, list[tuple[Floats, Floats]]()
        for point in points:
            links = self._typical(self._in_order(point))
            sizes = np.log(process.step_size(links, self._interval * np.array([[0.25], [4]])))
            if all(np.abs(sizes - other).max() > _ALIKE for _, other in kept):
                kept.append((point, sizes))
        return [point for point, _ in kept]

    def _typical(self, point: Floats) -> dict[str, Floats]:
        count = self.specification.states
        return {n: link.reshape(-1, count).mean(axis=0) for n, link in self.links(point).items()}

    def links(self, point: Floats) -> dict[str, Floats]:
        """With a row for each fix in each state."""
        count, size = self.specification.states, len(self.space.fixes)
        links = {n: np.repeat(link + np.zeros(size), count) for n, link in self.given.items()}
        for (name, state), value in zip(self._entries, point, strict=True):
            links.setdefault(name, np.zeros(size * count)).reshape(size, count)[:, state] += value
        return links

    @cached_property
    def centre(self) -> Floats:
        """All states alike, and typical of the data."""
        return self._start(np.full(self.specification.states, np.median(self._speeds)), 0.5)

    @cached_property
    def _entries(self) -> list[tuple[str, int | slice]]:
        """The formula and the states that each entry of a point is for."""
        count, names = self.specification.states, self.specification.dynamics.names
        own = [(name, s) for name in ("gamma", "sigma") if name in names for s in range(count)]
        return own + [
            (name, slice(None)) for name in [*switches(count), *[ERROR] * self.free_error]
        ]

    @cached_property
    def _interval(self) -> float:
        return float(np.median(self.space.fixes.interval[self.space.fixes.interval > 0]))

    @cached_property
    def _speeds(self) -> Floats:
        """Of each step that moves, as if it were of the typical interval and diffusive."""
        fixes = self.space.fixes
        moves = (fixes.interval > 0) & fixes.displacement.any(axis=1)
        lengths = np.hypot(*fixes.displacement[moves].T)
        return np.asarray(lengths / np.sqrt(fixes.interval[moves] * self._interval))

    def _starts(self, rng: np.random.Generator) -> list[Floats]:
        """States of equal shares, of evenly spread log speeds, and at random."""
        count = self.specification.states
        equal = np.quantile(self._speeds, (np.arange(count) + 0.5) / count)
        spread = np.geomspace(
            np.quantile(self._speeds, 0.05), np.quantile(self._speeds, 0.95), count
        )
        starts = [self._start(equal, 0.6), self._start(spread, 0.9), self._start(equal, 0.2)]
        for _ in range(_RANDOM_STARTS):
            speeds = np.quantile(self._speeds, (np.arange(count) + rng.random(count)) / count)
            start = self._start(speeds, rng.uniform(0.2, 0.95))
            starts.append(
                start + rng.normal(0, 0.7, len(start)) * [n != "sigma" for n, _ in self._entries]
            )
        return starts

    def _start(self, speeds: Floats, noise: float) -> Floats:
        """`noise` is the share of the slowest state's step that is put down to the error."""
        count, interval, process = len(speeds), self._interval, self.specification.dynamics
        step = speeds * interval / np.sqrt(2)
        error = np.exp(self.given.get(ERROR, 0.0)) * np.sqrt(self.space.shapes[:, 0])
        shift = [np.log(noise * step[0] / np.sqrt(2) / np.median(error))] if self.free_error else []
        step[0] *= np.sqrt(1 - noise**2) if not self.specification.observation.is_exact else 1
        gamma = np.full(count * process.has_velocity, np.log(_FRICTION / interval))
        unit = {**dict.fromkeys(process.names, 0.0), "gamma": np.log(_FRICTION / interval)}
        unit = unit if process.has_velocity else {"sigma": 0.0}
        sigma = np.log(step / process.step_size(unit, interval))
        rates = np.full(len(pairs(count)), -np.log(_BOUT * interval * (count - 1)))
        return np.concatenate([gamma, sigma, rates, shift])

    def _maxima(self, starts: list[Floats], rows: Ints) -> list[tuple[Floats, float]]:
        """One from each start, on these fixes, best first, with their negative log-likelihoods."""
        shape, size = Shape(len(self.centre), 0, 0), len(self.centre)
        pieces = self._pieces(rows)
        parts = TrackLikelihood(pieces)
        parts.prepare(third_order=False)
        whole = Assembled(parts, shape, np.tile(np.arange(size), (len(pieces), 1)), np.eye(size))
        precision = np.array(
            [PRIOR_SD.get(name, PRIOR_SD[SWITCH]) ** -2 for name, _ in self._entries]
        )
        ridged, none = (
            Ridged(whole, self.centre, precision),
            Arrow.from_diagonal(shape, 0 * precision),
        )
        found = map_in_threads(
            lambda k: joint_mode(ridged, none, starts[k], _TOLERANCE, _MOST_STEPS), len(starts)
        )
        return sorted(found, key=lambda pair: np.nan_to_num(pair[1], nan=np.inf))

    def _pieces(self, rows: Ints) -> list[MixturePiece]:
        count, predictors = self.specification.states, predictor_rows(self.specification)
        mixture, data = mixture_of(*self.space.cheapest(0), count)
        data = data[:, rows]
        data[0] *= np.diff(rows, prepend=-2) == 1
        chosen = [
            [n == name and s in np.r_[np.arange(count)[own]] for name, own in self._entries]
            for n, s, _ in predictors
        ]
        zeros = np.zeros(len(self.space.fixes))
        offset = np.column_stack(
            [(self.given.get(name, 0.0) + zeros)[rows] for name, _, _ in predictors]
        )
        opens = np.flatnonzero(data[0] == 0)
        cuts = np.unique(
            opens[np.abs(opens[:, None] - np.arange(_PIECES) * len(rows) / _PIECES).argmin(axis=0)]
        )
        pieces = []
        for own in map(slice, cuts, [*cuts[1:], len(rows)]):
            size = own.stop - own.start
            design = sparse.kron(
                np.ones((size, 1)), sparse.csr_array(1.0 * np.array(chosen)), "csr"
            )
            pieces.append(
                MixturePiece(mixture, data[:, own], design, offset[own], np.zeros(size, int), False)
            )
        return pieces

    def _in_order(self, point: Floats) -> Floats:
        count, process = self.specification.states, self.specification.dynamics
        order = np.argsort(process.step_size(self._typical(point), self._interval))
        by_state = np.array(point[: count * (1 + process.has_velocity)]).reshape(-1, count)[
            :, order
        ]
        rates = [pairs(count).index((order[r], order[s])) for r, s in pairs(count)]
        rest = point[by_state.size :]
        return np.concatenate([by_state.ravel(), rest[rates], rest[len(rates) :]])
