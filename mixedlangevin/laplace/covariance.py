"""A covariance matrix kept as a sparse root plus a narrow dense one, to stay linear in groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Floats, Ints

# With one or two degrees of freedom, the rarest scales would overflow whatever is made from a draw.
# Holding them at this rank leaves the limits of a 95% interval as they are.
_MOST_RANK = 0.995


@dataclass(frozen=True)
class Covariance:
    """local·localᵀ + shared·sharedᵀ, where `local` is a sparse matrix and `shared` is dense."""

    local: Any
    shared: Floats
    df: Floats | None = None
    """For a variance that was itself estimated, the degrees of freedom of Student's t for each
    column of `local` and then of `shared`. None means the normal distribution."""

    def variances(self) -> Floats:
        variances: Floats = self.local.power(2).sum(axis=1) + np.sum(self.shared**2, axis=1)
        return variances

    def times(self, vector: Floats) -> Floats:
        """The matrix times a vector, or times a narrow matrix."""
        product = self.local @ (self.local.T @ vector) + self.shared @ (self.shared.T @ vector)
        return np.asarray(product)

    def degrees_of_freedom(self) -> Floats:
        """Of each variance: the harmonic mean of the columns', weighted by their shares of it."""
        found = np.full(len(self.shared), np.inf)
        if self.df is None:
            return found
        local, shared = np.split(1 / self.df, [self.local.shape[1]])
        inverse = self.local.power(2) @ local + self.shared**2 @ shared
        np.divide(self.variances(), inverse, out=found, where=inverse > 0)
        return found

    def plus(self, other: "Covariance") -> "Covariance":
        """The covariance of the sum of two independent vectors."""
        both, df = (self, other), None
        if self.df is not None or other.df is not None:
            first, second = (np.split(own._df, [own.local.shape[1]]) for own in both)
            df = np.concatenate([first[0], second[0], first[1], second[1]])
        local = sparse.hstack([own.local for own in both], format="csr")
        return Covariance(local, np.hstack([own.shared for own in both]), df)

    @classmethod
    def of_root(cls, root: Floats) -> "Covariance":
        return cls(sparse.csr_array((len(root), 0)), root)

    def dense(self) -> Floats:
        matrix: Floats = (self.local @ self.local.T).toarray() + self.shared @ self.shared.T
        return matrix

    def dense_root(self, index: Ints) -> tuple[Floats, Floats]:
        """Of a few coefficients' covariance, with each column's degrees of freedom."""
        local = self.local[index]
        used = np.unique(local.tocsr().indices)
        own = local[:, used].toarray() if len(used) else np.zeros((len(index), 0))
        root = np.hstack([own, self.shared[index]])
        return root, np.append(self._df[used], self._df[local.shape[1] :])

    def select(self, index: Ints | slice) -> "Covariance":
        return Covariance(self.local[index], self.shared[index], self.df)

    def transformed(self, matrix: Any) -> "Covariance":
        """The covariance of `matrix @ x`, for a dense or sparse matrix."""
        return Covariance(sparse.csr_array(matrix) @ self.local, matrix @ self.shared, self.df)

    def noise(self, rng: np.random.Generator, count: int) -> Floats:
        """`count` draws about zero, one per row."""
        local = rng.standard_normal((self.local.shape[1], count))
        shared = rng.standard_normal((self.shared.shape[1], count))
        if self.df is not None:
            scales = np.split(_student_scales(self.df, rng.random(count)), [len(local)])
            local, shared = local * scales[0], shared * scales[1]
        draws: Floats = (self.local @ local + self.shared @ shared).T
        return draws

    @property
    def _df(self) -> Floats:
        width = self.local.shape[1] + self.shared.shape[1]
        return np.full(width, np.inf) if self.df is None else self.df


def _student_scales(df: Floats, ranks: Floats) -> Floats:
    """(columns, draws) factors from normal to t. A draw has one rank, as in the multivariate t."""
    from scipy.special import chdtri

    # Rounded to 2%, which leaves few distinct values to work out.
    rungs, rung = np.unique(np.round(50 * np.log(np.minimum(df, 1e6))), return_inverse=True)
    degrees = np.exp(rungs / 50)[:, None]
    return np.asarray(np.sqrt(degrees / chdtri(degrees, np.minimum(ranks, _MOST_RANK)))[rung])
