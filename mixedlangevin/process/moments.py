"""Rough values of γ and σ from consecutive steps, to start a fit from."""

import numpy as np

from mixedlangevin.arrays import Bools, Floats, Ints
from mixedlangevin.process.base import Moves

# Enough pairs to place log γ within the grid's spacing; more would only cost time.
_PAIRS_PER_GROUP, _PAIRS_IN_ALL = 100, 1000
_LOG_Z = np.arange(-10.0, 4.5)
# A group with few steps stays near the others: this is the prior sd of its log γ.
_SPREAD = 1.5


def rough_movement(moves: Moves) -> tuple[Floats, Floats]:
    """log γ and log σ at each step, from a correlated random walk for each group.

    γ comes from the likelihood of pairs of steps, on a grid.
    """
    opens, interval, displacement, group = moves
    counts = np.bincount(group)
    velocity = displacement / interval[:, None]
    relative = interval / np.median(interval[:: 1 + len(interval) // _PAIRS_IN_ALL])
    stride = 1 + counts // max(_PAIRS_PER_GROUP, _PAIRS_IN_ALL // len(counts))
    second = np.flatnonzero(~opens & (np.arange(len(opens)) % stride[group] == 0))
    misfit = np.zeros((len(counts), len(_LOG_Z)))
    if len(second):
        pairs = np.array([second - 1, second])
        present, firsts = np.unique(group[second], return_index=True)
        misfit[present] = _pairwise_misfit(relative[pairs], velocity[pairs], firsts)
    common = _vertex(misfit.sum(axis=0, keepdims=True) + 1e-3 * _LOG_Z**2)
    log_z = _vertex(misfit + ((_LOG_Z - common) / _SPREAD) ** 2 / 2)[group]
    squares = np.einsum("na,na->n", velocity, velocity) / _variance(np.exp(log_z) * relative)
    return log_z + np.log(relative[0] / interval[0]), log_sd(squares / velocity.shape[1], group)


def rough_log_speed(opens: Bools, z: Floats, velocity: Floats) -> Floats:
    """A noisy reading, up to a constant, of how far log σ departs from its rough value.

    `z` is γΔ, and `velocity` is each step's mean velocity over that rough σ.
    """
    variance, reach = _variance(z), -np.expm1(-z) / z
    covariance = reach * np.roll(reach, 1) * ~opens
    carried = covariance / np.roll(variance, 1)
    miss = velocity - carried[:, None] * np.roll(velocity, 1, axis=0)
    spread = velocity.shape[1] * np.maximum(variance - carried * covariance, 1e-14)
    return log_scale_reading(np.einsum("na,na->n", miss, miss) / spread)


def log_scale_reading(squares: Floats) -> Floats:
    """Of the standard deviation behind each standardised mean square, up to a constant."""
    # The floor keeps a step of length zero finite, and the factor undoes its flattening.
    return np.asarray(1.15 * np.log(squares + 0.05) / 2)


def log_sd(squares: Floats, group: Ints) -> Floats:
    """One step's worth of the overall mean keeps a group that never moves finite."""
    means = (np.bincount(group, squares) + squares.mean()) / (np.bincount(group) + 1)
    return np.asarray(np.log(means)[group] / 2)


def _variance(z: Floats) -> Floats:
    """Of a step's mean velocity, over σ²."""
    closed: Floats = 2 * (z + np.expm1(-z)) / z**2
    return np.where(z < 1e-3, 1 - z / 3 + z**2 / 12, closed)


def _pairwise_misfit(interval: Floats, velocity: Floats, firsts: Ints) -> Floats:
    """Per axis, the negative log-likelihood at the best σ: a row per group, a column per γ."""
    z = np.exp(_LOG_Z)[:, None] * interval[:, None]
    first, second = _variance(z)
    covariance = np.prod(-np.expm1(-z) / z, axis=0)
    determinant = np.maximum(first * second - covariance**2, 1e-14)
    products = np.einsum("ina,jna->ijn", velocity, velocity)
    form = second * products[0, 0] - 2 * covariance * products[0, 1] + first * products[1, 1]
    scale = np.maximum(np.add.reduceat(form / determinant, firsts, axis=1), np.finfo(float).tiny)
    sizes = np.diff(firsts, append=z.shape[-1])
    misfit: Floats = sizes * np.log(scale) + np.add.reduceat(np.log(determinant), firsts, 1) / 2
    return misfit.T


def _vertex(misfit: Floats) -> Floats:
    """Each row's best point of the grid, refined by a parabola."""
    best = np.clip(np.argmin(misfit, axis=1), 1, len(_LOG_Z) - 2)
    before, at, after = np.take_along_axis(misfit, best[:, None] + [-1, 0, 1], axis=1).T
    bend = np.maximum(before - 2 * at + after, 1e-12)
    vertex: Floats = _LOG_Z[best] + np.clip((before - after) / (2 * bend), -1, 1)
    return vertex
