"""The mixture filter over the tracks as the engine's likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.fitting.objective import spread_out
from mixedlangevin.formula import Evaluated
from mixedlangevin.laplace.likelihood import Likelihood
from mixedlangevin.model.problem import Translation
from mixedlangevin.model.scores import Scores
from mixedlangevin.model.specification import HABITAT
from mixedlangevin.model.state_space import StateSpace
from mixedlangevin.model.states import mixture_of, predictor_rows
from mixedlangevin.statespace.likelihood import TrackLikelihood
from mixedlangevin.statespace.mixture_likelihood import MixturePiece

# Small animals share a piece of about this many fixes, so that kernels run little padding.
_PIECE = 1500


@dataclass(frozen=True, eq=False)
class _SummedScores(Scores):
    by_state: Scores

    def times(self, matrix: Floats, span: slice = slice(None)) -> Floats:
        count, (first, end, _) = (
            len(self.by_state.rows) // len(self.rows),
            span.indices(len(self.rows)),
        )
        each = self.by_state.times(matrix, slice(count * first, count * end))
        return np.asarray(sum(each[state::count] for state in range(count)))


@dataclass(frozen=True, eq=False)
class MixtureObjective:
    """The translation, and `stacked`, have a row for each fix in each state."""

    translation: Translation
    stacked: Mapping[str, Evaluated]
    pieces: list[MixturePiece]
    touched: Ints

    @classmethod
    def of(
        cls, translation: Translation, stacked: Mapping[str, Evaluated], space: StateSpace
    ) -> "MixtureObjective":
        mixture, data = mixture_of(*space.cheapest(0), translation.specification.states)
        design, offset = _design(translation, stacked, len(space.fixes))
        animal, size = space.fixes.animal, mixture.n_predictors
        edges = np.searchsorted(animal, np.arange(animal[-1] + 2))
        own = [design[size * a : size * b] for a, b in pairwise(edges)]
        used = [np.flatnonzero(np.bincount(rows.indices, minlength=1)) for rows in own]
        touched = np.full((len(own), max(map(len, used))), -1)
        for k, columns in enumerate(used):
            touched[k, : len(columns)] = columns
            entries = own[k].data, np.searchsorted(columns, own[k].indices), own[k].indptr
            own[k] = sparse.csr_array(entries, (own[k].shape[0], touched.shape[1]))
        firsts, pieces = np.unique(edges[:-1] // _PIECE, return_index=True)[1], []
        for a, b in zip(firsts, [*firsts[1:], len(own)], strict=True):
            fixes, block = slice(edges[a], edges[b]), sparse.block_diag(own[a:b], "csr")
            pieces.append(
                MixturePiece(
                    mixture, data[:, fixes], block, offset[fixes], animal[fixes] - a, False
                )
            )
        return cls(translation, stacked, pieces, touched)

    @cached_property
    def likelihood(self) -> Likelihood:
        """With the outer product of the scores for its Hessian."""
        return self._likelihood(self.pieces)

    @cached_property
    def exact(self) -> Likelihood:
        return self._likelihood([replace(piece, is_exact=True) for piece in self.pieces])

    def scores(self, internal: Floats, evaluated: Mapping[str, Evaluated]) -> Scores:
        """`evaluated` is in the likeliest states. Each fix's share sums over them all."""
        specification = self.translation.specification
        local = np.append(internal, 0.0)[self.touched]
        slopes = list(TrackLikelihood(self.pieces).by_predictor(local))
        shape = len(slopes[0]), specification.states, 2
        found = {name: np.zeros(shape) for name, _, _ in predictor_rows(specification)}
        for slope, (name, state, axis) in zip(slopes, predictor_rows(specification), strict=True):
            found[name][:, state, axis] = -slope
        by_link = {
            name: own.reshape(-1, 2) if name == HABITAT else own[..., 0].ravel()
            for name, own in found.items()
        }
        layout, rows = specification.layout, specification.steps.rows
        each = Scores(layout, rows, self.stacked, by_link)
        return _SummedScores(layout, rows[:: specification.states], evaluated, {}, each)

    def _likelihood(self, pieces: list[MixturePiece]) -> Likelihood:
        loading = np.eye(self.touched.shape[1])
        return spread_out(self.translation, pieces, self.touched, loading, third_order=False)


def _design(
    translation: Translation, stacked: Mapping[str, Evaluated], fixes: int
) -> tuple[Any, Floats]:
    """From the engine's coefficients to each fix's predictors in turn, and their offsets."""
    specification = translation.specification
    rows, blocks = predictor_rows(specification), []
    offset = np.zeros((fixes, len(rows)))
    for k, (name, state, axis) in enumerate(rows):
        values = stacked.get(name, Evaluated((), (), None))
        values = values.take(np.arange(fixes) * specification.states + state)
        columns = tuple(own[:, axis] if own.ndim == 3 else own for own in values.columns)
        matrix = specification.layout.matrix(name, replace(values, columns=columns), fixes)
        blocks.append(matrix @ translation.to_user)
        if name in translation.offsets:
            offset[:, k] = translation.offsets[name].reshape(fixes, specification.states, -1)[
                :, state, axis
            ]
    by_fix = np.arange(offset.size).reshape(len(rows), fixes).T.ravel()
    return sparse.csr_array(sparse.vstack(blocks, "csr"))[by_fix], offset
