"""Rough values of γ, σ and the error's scale, from a grid search on a few stretches of track."""

from dataclasses import dataclass, replace

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.model.fixes import Fixes
from mixedlangevin.model.specification import ERROR
from mixedlangevin.model.state_space import StateSpace, owners
from mixedlangevin.observations.base import CIRCLE
from mixedlangevin.process.base import Links, Process
from mixedlangevin.process.moments import log_scale_reading
from mixedlangevin.statespace.smoother import STRETCH, FilterRun

# The sample is this many stretches, which together fill one call of the filter.
_WINDOWS = 5
# γ times the typical interval. Beyond the last, the likelihood is too flat to start from.
_FRICTIONS = np.geomspace(0.003, 1.5, 6)
# The log of the true step over the observed one.
_MOVEMENTS = np.linspace(-5.5, 2, 8)
# With heavy tails, the search scores innovations as Student's t with these degrees of freedom.
_TAIL_DEGREES = 4.0
# In typical steps, how far from its neighbours' median a fix must lie to start as a wild one.
_SPIKE = 5.0


def spikes(fixes: Fixes, *, relative: bool = False) -> Floats:
    """The squared height of each fix that sticks far out of its track, and 0 for the others.

    With `relative`, far means beside the fast steps, since the typical one may be a rest.
    """
    track = np.cumsum(fixes.opens) - 1
    first, last = np.flatnonzero(fixes.opens)[track], np.flatnonzero(fixes.closes)[track]
    # Five fixes in a row, which do not reach beyond the track.
    start = np.maximum(np.minimum(np.arange(len(fixes)) - 2, last - 4), first)
    window = np.minimum(start + np.arange(5)[:, None], last)
    xy = fixes.xy[fixes.rows]
    squares = np.sum((xy - np.median(xy[window], axis=0)) ** 2, axis=1)
    return np.where(
        squares > (_SPIKE * _typical_length(fixes, 0.9 if relative else 0.5)) ** 2, squares, 0
    )


def rough_links(
    space: StateSpace, offset: Floats | float, others: Links, *, free_scale: bool, heavy_tails: bool
) -> list[Links]:
    """The best start, and then the best with a smaller γ, if the process has one.

    `offset` is the log of the error's scale, up to a constant if that is a `free_scale`. `others`
    are the links besides γ and σ as exact fixes would have them; zero is tried too.
    """
    fixes = space.fixes
    interval, length = np.median(fixes.interval[fixes.interval > 0]), _typical_length(fixes)
    error = np.zeros(len(fixes)) + offset
    if free_scale:
        error += np.log(length / 2) - np.median(error + np.log(space.shapes[:, 0]) / 2)
    # A base does not grow with the scale, so the error is then taken as it stands.
    is_free, found = free_scale and not space.bases.any(), []
    for given in [others, {}] if others else [{}]:
        sample = _Excerpt.of(space, {**given, ERROR: error}, is_free, heavy_tails)
        found.append(_search(sample, interval, length))
    return min(found, key=lambda pair: pair[0])[1]


def with_local_speed(run: FilterRun, rough: Links) -> Links:
    """With a noisy σ at each fix, from how far the next one misses its forecast under `rough`."""
    is_read = np.append(run.data[0, 1:] > 0, False)
    reading = log_scale_reading(np.append(run.square[1:], 0) / 2)
    change = np.where(is_read, reading - reading[is_read].mean(), 0)
    return {**rough, "sigma": rough["sigma"] + change}


def _search(sample: "_Excerpt", interval: float, length: float) -> tuple[float, list[Links]]:
    """The least misfit, and the starts."""
    process = sample.process
    # A row for each friction: log γ, if the process has it, and log σ for the observed step.
    unit = np.log([[length / np.sqrt(2 * interval)]])
    if process.has_velocity:
        unit = np.log([_FRICTIONS / interval, length / interval * np.sqrt(1 + _FRICTIONS / 2)]).T
    more_sigma = np.eye(unit.shape[1])[-1]
    grid = unit[:, None] + _MOVEMENTS[:, None] * more_sigma
    coarse = sample.misfit(np.concatenate(grid))[0].reshape(len(unit), -1)
    candidates = unit + _vertex(coarse)[:, None] * more_sigma
    misfit, shift = sample.misfit(candidates)
    candidates += shift[:, None] * more_sigma
    best = int(np.argmin(misfit))
    chosen = [best, int(np.argmin(misfit[: best - 1]))] if best > 1 else [best]
    names, error = ["gamma", "sigma"][-unit.shape[1] :], sample.links[ERROR]
    return misfit[best], [
        {**sample.links, **dict(zip(names, candidates[k], strict=True)), ERROR: error + shift[k]}
        for k in chosen
    ]


@dataclass(frozen=True)
class _Excerpt:
    process: Process
    links: Links
    predictors: Floats
    data: Floats
    free_scale: bool
    heavy_tails: bool

    @classmethod
    def of(cls, space: StateSpace, links: Links, free_scale: bool, heavy: bool) -> "_Excerpt":
        rows = _windows(len(space.fixes))
        if heavy:
            bases = space.bases + np.outer(spikes(space.fixes), CIRCLE)
            space = replace(space, bases=bases)
        data = space.data.take(rows, axis=1)
        data[0] *= np.diff(rows, prepend=-2) == 1
        return cls(
            space.process, links, space.at(links).predictors[:, rows], data, free_scale, heavy
        )

    def misfit(self, candidates: Floats) -> tuple[Floats, Floats]:
        """Each candidate's misfit, and the log of the best factor on σ and the error together."""
        count, width = candidates.shape
        predictors = self.predictors[:, None].repeat(count, axis=1)
        rows = [owners(self.process).index(name) for name in ["gamma", "sigma"][-width:]]
        predictors[rows] = candidates.T[:, :, None]
        flat = predictors.reshape(len(predictors), -1)
        found = FilterRun(self.process, flat, np.tile(self.data, count))
        squares, determinants = (
            values.reshape(count, -1)[:, self.data[0] > 0]
            for values in (found.square, found.log_determinant)
        )
        scale = self._scale(squares) if self.free_scale else np.ones(count)
        squares = squares / scale[:, None]
        if self.heavy_tails:
            squares = (_TAIL_DEGREES + 2) * np.log1p(squares / _TAIL_DEGREES)
        misfit = np.sum(determinants + squares + 2 * np.log(scale)[:, None], axis=1)
        return np.nan_to_num(misfit, nan=1e300), np.log(scale) / 2

    def _scale(self, squares: Floats) -> Floats:
        """The factor on all variances that makes the squares look like χ² on two degrees."""
        mean = np.mean(squares, axis=1) / 2
        scale = np.median(squares, axis=1) / np.log(4) if self.heavy_tails else mean
        floored: Floats = np.maximum(scale, 1e-6 * np.minimum(mean, 1) + 1e-300)
        return floored


def _typical_length(fixes: Fixes, quantile: float = 0.5) -> float:
    lengths = np.hypot(*fixes.displacement.T)
    return float(np.quantile(lengths[lengths > 0], quantile))


def _windows(count: int) -> Ints:
    if count <= STRETCH:
        return np.arange(count)
    length = STRETCH // _WINDOWS
    firsts = np.linspace(0, count - length, _WINDOWS).astype(int)
    return np.ravel(np.add.outer(firsts, np.arange(length)))


def _vertex(misfit: Floats) -> Floats:
    """Each row's best movement, refined by a parabola."""
    best = np.clip(np.argmin(misfit, axis=1), 1, len(_MOVEMENTS) - 2)
    before, at, after = np.take_along_axis(misfit, best[:, None] + np.arange(-1, 2), axis=1).T
    share = np.clip((before - after) / (2 * np.maximum(before - 2 * at + after, 1e-9)), -1, 1)
    vertex: Floats = _MOVEMENTS[best] + share * (_MOVEMENTS[1] - _MOVEMENTS[0])
    return vertex
