"""Sandwich variances of a sum of influences, by clusters or by a kernel over space.

Influences are in units in which the model's own variance is the identity. A fit absorbs part of
each influence, in proportion to its leverage, so both estimators correct for that. Their degrees
of freedom are Satterthwaite's, as if variance went with leverage (Bell and McCaffrey 2002).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixedlangevin.arrays import Floats, Ints

# Where one cluster or place holds more of the leverage than this, little of its influence is left
# to scale up. The degrees of freedom are then near 1, and say so.
_MOST_LEVERAGE = 0.9
# The model's own variance counts for this many degrees of freedom against a smaller estimate.
_TRUST_IN_MODEL = 4
# Below this many replicates the t reference would make intervals over 30% wider, and from there
# a narrower kernel costs more in bias than it gains.
_FEWEST_REPLICATES = 12
# A kernel is wide enough for a covariate when it averages away all but this share of its squared
# slope. On a Gaussian field that takes about 1.5 correlation lengths.
_SURVIVING = 0.2
# A covariate as broad as the range never averages away. The kernel stops widening at this many
# degrees of freedom, where intervals are already 30% wider than normal ones.
_FEWEST_DEGREES = 5
# The bandwidth falls by this factor from rung to rung, which about doubles the replicates.
_RUNG = np.sqrt(2)
# The choice of a rung is coarse, so a sample of steps makes it. Cells bound its cost.
_SAMPLE, _MOST_CELLS, _MOST_RUNGS = 2000, 1200, 40


class Variance(NamedTuple):
    matrix: Floats
    df: Floats
    """The degrees of freedom of each diagonal entry."""

    def moderated(self) -> "Variance":
        """Directions that seem quieter than the model allows, drawn part of the way back to it."""
        values, vectors = np.linalg.eigh(self.matrix)
        trust = _TRUST_IN_MODEL / (_TRUST_IN_MODEL + self.df @ vectors**2)
        values = np.maximum(values, values + trust * (1 - values))
        return Variance(vectors * values @ vectors.T, self.df)


def replicates_wanted(count: int) -> float:
    """For this many steps. It grows so slowly that blocks lengthen too, and bias falls."""
    return float(max(_FEWEST_REPLICATES, np.cbrt(count)))


def matrix_power(matrix: Floats, power: float, least: float = 0.0, most: float = np.inf) -> Floats:
    """Of symmetric matrices (..., k, k), whose eigenvalues are first put between two limits."""
    values, vectors = np.linalg.eigh(matrix)
    scaled = vectors * np.clip(values, least, most)[..., None, :] ** power
    return np.asarray(scaled @ vectors.swapaxes(-1, -2))


def cluster_sandwich(sums: Floats, leverage: Floats) -> Variance:
    """The CR2 estimator, from each cluster's influence (clusters, k) and leverage (.., k, k)."""
    adjust = matrix_power(np.eye(sums.shape[1]) - leverage, -0.5, 1 - _MOST_LEVERAGE)
    adjusted = np.einsum("cjk,ck->cj", adjust, sums)
    absorbed = leverage @ adjust
    own, lost = np.sum(adjust * absorbed, axis=1), np.sum(absorbed**2, axis=1)
    by_column = absorbed.transpose(2, 0, 1)
    between = np.sum((by_column.swapaxes(1, 2) @ by_column) ** 2, axis=(1, 2))
    mean, spread = np.sum(own - lost, axis=0), np.sum(own * (own - 2 * lost), axis=0) + between
    return Variance(adjusted.T @ adjusted, _satterthwaite(mean, spread))


@dataclass(frozen=True, eq=False)
class SpatialKernel:
    """A Gaussian kernel between the occupied cells of a grid, which are one bandwidth wide."""

    cell: Ints
    """Of each point."""
    matrix: Floats

    @classmethod
    def over(cls, xy: Floats, bandwidth: float) -> "SpatialKernel":
        column, row = (((axis - axis.min()) / bandwidth).astype(np.int64) for axis in xy.T)
        height = row.max() + 1
        cell, keys = pd.factorize(column * height + row)
        weights = np.exp(-(np.arange(10) ** 2) / 2) * (np.arange(10) < 9)
        across, up = (
            weights.take(np.abs(np.subtract.outer(axis, axis)), mode="clip")
            for axis in np.divmod(keys, height)
        )
        return cls(cell, across * up)

    def sums(self, values: Floats, cell: Ints | None = None) -> Floats:
        """By cell, of values (points, k) at the first points, or in the given cells."""
        cell, count = self.cell[: len(values)] if cell is None else cell, len(self.matrix)
        return np.column_stack([np.bincount(cell, column, count) for column in values.T])

    def degrees_of_freedom(self, leverage: Floats) -> Floats:
        """`leverage` is (cells, k)."""
        near, total = self.matrix @ leverage, leverage.sum(axis=0)
        lost = np.sum(leverage * near, axis=0)
        spread = np.sum(leverage * (self.matrix**2 @ leverage - 2 * near**2), axis=0) + lost**2
        return _satterthwaite(total - lost, spread)

    def jackknife(self, leverage: Floats) -> Floats:
        """The factor from each cell's influence to the effect of leaving its surroundings out."""
        return np.asarray(1 / (1 - np.minimum(self.matrix @ leverage, _MOST_LEVERAGE)))


def choose_bandwidth(xy: Floats, leverage: Floats, design: Floats) -> float:
    """The widest kernel that leaves enough replicates, or wider if the covariates are broad.

    Unmapped habitat has every scale, so no width is known to be enough, and only precision argues
    for a narrow one. `leverage` is (steps, k), and `design` is (steps, axes, k).
    """
    wanted, every = replicates_wanted(len(xy)), -(-len(xy) // _SAMPLE)
    # Leverage can sit in a few steps, so each sampled step takes that of those it stands for.
    leverage = np.add.reduceat(leverage, np.arange(0, len(xy), every))
    xy, design = xy[::every], design[::every]
    sizes, slopes = np.linalg.norm(design, axis=1), design.reshape(len(xy), -1)
    chosen = bandwidth = float(np.sqrt(xy.var(axis=0).mean())) or 1.0
    degrees = 0.0
    for _ in range(_MOST_RUNGS):
        kernel = SpatialKernel.over(xy, bandwidth)
        signed, unsigned = (
            np.sum(own * (kernel.matrix @ own)) for own in map(kernel.sums, (slopes, sizes))
        )
        if degrees >= _FEWEST_DEGREES and signed > _SURVIVING * unsigned:
            break
        found = float(np.median(kernel.degrees_of_freedom(kernel.sums(leverage))))
        # Rungs are coarse, so the one nearest to what is wanted is taken.
        if degrees * found > wanted**2 or len(kernel.matrix) > _MOST_CELLS:
            break
        chosen, degrees, bandwidth = bandwidth, found, bandwidth / _RUNG
    return chosen


def _satterthwaite(mean: Floats, spread: Floats) -> Floats:
    """For a quadratic form with this mean and twice this variance. With no mean left, it is 1."""
    is_left = (mean > 1e-6) & (spread > 0)
    return np.maximum(np.where(is_left, mean**2, 0) / np.where(is_left, spread, 1), 1)
