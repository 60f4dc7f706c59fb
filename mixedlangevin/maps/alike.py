"""Groups of cells that the draws cannot tell apart, so that a large map works each out once.

A few random combinations of the draws sketch how each cell's log density departs from its estimate.
Such a sketch keeps distances, so cells whose sketches round to the same numbers move together.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from mixedlangevin.arrays import Bools, Floats, Ints

SKETCH_SIZE = 6
# Cells of a group differ, in a typical draw, by under this share of their standard error in log
# density, or of 1 if that is less. The limits of 1,000 draws are five times as uncertain.
_TOLERANCE = 1 / 64
# Errors average out in a sum over cells, so its groups are this many times as wide. They also
# share their estimated log density, to within the second figure.
_WIDER_FOR_SUMS, _LOG_SHARE_STEP = 4, 0.1
_CELLS_AT_ONCE = 1 << 14


class Groups(NamedTuple):
    group: Ints
    """Of each cell. Missing cells have the number after the last group's."""
    cells: Ints
    """One that stands for each group."""

    def sums(self, values: Floats | None = None) -> Floats:
        """Over each group's cells; by default, their number."""
        return np.bincount(self.group, values)[: len(self.cells)].astype(float)


def sketching(draws: Floats) -> Floats:
    """(coefficients, `SKETCH_SIZE`) weights, whose product with a cell's columns has about the
    length of its standard error."""
    mixtures = np.random.default_rng(0).normal(size=(len(draws), SKETCH_SIZE))
    return np.asarray((draws - draws.mean(axis=0)).T @ mixtures / np.sqrt(mixtures.size))


def likeness(sketches: Floats, log_share: Floats) -> Ints:
    """(2, cells) keys that are equal within groups for own limits, and within wider ones for sums.

    `sketches` is (`SKETCH_SIZE`, cells), about the mean over the distribution.
    """
    keys = np.empty((2, len(log_share)), dtype=np.int64)
    # Products overflow by design: a key is a hash of the rounded numbers.
    factors = np.random.default_rng(0).integers(2**62, size=SKETCH_SIZE + 2)
    for start in range(0, len(log_share), _CELLS_AT_ONCE):
        run = slice(start, start + _CELLS_AT_ONCE)
        own = sketches[:, run]
        octave = np.clip(np.frexp(np.sqrt(np.einsum("sc,sc->c", own, own)))[1] - 1, -20, 0)
        rounded = np.floor(np.ldexp(own, -octave) / np.float32(_TOLERANCE)).astype(np.int64)
        level = np.nan_to_num(log_share[run] / _LOG_SHARE_STEP).astype(np.int64)
        keys[:, run] = octave * factors[-1]
        keys[0, run] += factors[:SKETCH_SIZE] @ rounded
        keys[1, run] += factors[:SKETCH_SIZE] @ (rounded // _WIDER_FOR_SUMS) + level * factors[-2]
    return keys


def alike(keys: Ints, present: Bools) -> Groups:
    codes, kinds = pd.factorize(keys[present], size_hint=_CELLS_AT_ONCE)
    group = np.full(len(keys), len(kinds), dtype=np.int32)
    group[present] = codes
    # Groups are numbered as they first appear.
    firsts = np.searchsorted(np.maximum.accumulate(codes), np.arange(len(kinds)))
    return Groups(group, np.flatnonzero(present)[firsts])
