"""The filter for behavioural states: Blom and Bar-Shalom's interacting multiple models.

A state holds through each step. The filter keeps one Gaussian for each state, and before each step
merges them by their moments, with the chance of having come from each. A track is never cut: the
kernels hand their state on from one stretch of fixes to the next.
"""

from dataclasses import dataclass
from functools import cache, partial
from math import log, pi
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy import sparse, special
from scipy.sparse.linalg import spsolve_triangular

from mixedlangevin.arrays import Floats, Rows, namespace
from mixedlangevin.compiler import Kernel, precise
from mixedlangevin.process.base import Transition
from mixedlangevin.process.switching import stationary_shares, transition_matrix
from mixedlangevin.statespace.kalman import Gaussian, KalmanFilter, predict, update
from mixedlangevin.statespace.matrices import GENERAL, ZERO, Matrix
from mixedlangevin.statespace.stepwise import scan
from mixedlangevin.threads import unlocked_property

_STRETCH = 520
# Every switch keeps this probability, so that no state's weight is ever exactly zero.
_LEAST_PROBABILITY = 1e-30


class _Terms(NamedTuple):
    """What a step needs that does not depend on earlier steps. All but the last are by state."""

    error: Any
    move: Any
    force: Any
    switching: Any


@dataclass(frozen=True)
class MixtureFilter:
    """The predictors are each state's for `kalman`, and then the log rates of switching. The data
    are `kalman`'s, and then the time from the middle of the last step to the middle of the next.

    The filter's state is the probability of each behavioural state, and then each one's Gaussian.
    """

    kalman: KalmanFilter
    count: int

    @property
    def n_predictors(self) -> int:
        return self.count * (len(self.kalman.layers) + self.count - 1)

    @property
    def n_states(self) -> int:
        return self.count * (1 + self.kalman.n_states)

    def switching(self, predictors: Any, data: Any) -> Any:
        """(from, to, fixes). A track opens with the stationary shares."""
        xp = namespace(predictors[0])
        rates = xp.exp(xp.asarray(predictors[self.count * len(self.kalman.layers) :]))
        onward = transition_matrix(rates, self.count, data[-1])
        opening = stationary_shares(rates, self.count)
        return xp.where(data[0] > 0, onward, opening) + _LEAST_PROBABILITY

    def terms(self, predictors: Any, data: Array) -> _Terms:
        """For all fixes side by side, as lists of rows."""
        kalman, size = self.kalman, len(self.kalman.layers)
        states = [list(predictors[s * size : (s + 1) * size]) for s in range(self.count)]
        moves = (kalman.process.move(kalman.links(own), data[1]) for own in states)
        return _Terms(
            [kalman.error_entries(own, list(data[:-1])) for own in states],
            [[Matrix.entries(coefficient) for coefficient in move] for move in moves],
            [own[-3:-1] for own in states],
            [list(row) for row in self.switching(predictors, data)],
        )

    def step(
        self, state: Rows, terms: _Terms, data: Rows
    ) -> tuple[list[Array], Array, list[Array]]:
        """The next state, the fix's negative log-likelihood, and the last step's probabilities."""
        linked, kalman = data[0], self.kalman
        pairs = zip(self.components(state), terms.error, strict=True)
        filtered, missed = zip(
            *(update(own, Matrix.unpack(error), linked, 1.0) for own, error in pairs), strict=True
        )
        logs = [-0.5 * linked * (own.log_determinant + own.square) for own in missed]
        top = logs[0]
        for other in logs[1:]:
            top = lax.stop_gradient(jnp.maximum(top, other))
        joint = [
            (w + (1 - linked)) * jnp.exp(own - top) for w, own in zip(state, logs, strict=False)
        ]
        total = sum(joint[1:], joint[0])
        posterior, weights, forecasts = [own / total for own in joint], [], []
        for s in range(self.count):
            flows = [p * row[s] for p, row in zip(posterior, terms.switching, strict=True)]
            weights.append(sum(flows[1:], flows[0]))
            merged = self._merged(filtered, [flow / weights[s] for flow in flows])
            move = Transition(*(Matrix.unpack(entries or [ZERO]) for entries in terms.move[s]))
            forecasts += kalman.pack(predict(merged, move, terms.force[s], data[3:5]))
        return weights + forecasts, linked * (log(2 * pi) - top - jnp.log(total)), posterior

    def components(self, state: Rows) -> list[Gaussian]:
        size = self.kalman.n_states
        firsts = range(self.count, self.n_states, size)
        return [self.kalman.unpack(state[first : first + size]) for first in firsts]

    def _merged(self, parts: Any, shares: Rows) -> Gaussian:
        """The Gaussian with the mixture's mean and covariance."""

        def average(lists: list[list[Any]]) -> list[Any]:
            return [
                sum(map(lambda a, b: a * b, own, shares), ZERO) for own in zip(*lists, strict=True)
            ]

        mean = average([[*own.position, *own.velocity] for own in parts])
        widened = []
        for own in parts:
            x, y, u, v = (a - b for a, b in zip([*own.position, *own.velocity], mean, strict=True))
            own = own._replace(
                var_position=own.var_position + self._outer(x, y, x, y),
                var_velocity=own.var_velocity + self._outer(u, v, u, v),
                covariance=own.covariance + self._outer(x, y, u, v),
            )
            widened.append(self.kalman.pack(own))
        return self.kalman.unpack(average(widened))

    def _outer(self, x: Any, y: Any, u: Any, v: Any) -> Matrix:
        """For a circular filter, only the part of (x, y)(u, v)ᵀ that favours no direction."""
        if self.kalman.circular:
            return Matrix.unpack([0.5 * (x * u + y * v), 0.5 * (y * u - x * v)])
        return Matrix(x * u, x * v, y * u, y * v)

    @property
    def kernels(self) -> "_Kernels":
        return _kernels(self)


@dataclass(frozen=True, eq=False)
class MixtureRun:
    """The filter through whole tracks. It must be used under `precise`, but for its last two."""

    mixture: MixtureFilter
    predictors: Floats
    data: Floats

    @property
    def value(self) -> float:
        """The negative log-likelihood."""
        return float(sum(rows[:, 0].sum() for rows in self._forward[1:]))

    def gradient(self) -> Floats:
        """Of `value`, in the predictors."""
        kernels, size = self.mixture.kernels, self.mixture.n_states
        adjoint, found = np.zeros(size), []
        for k, (predictors, data, table) in reversed(list(enumerate(self._inputs))):
            states = np.vstack([self._forward[k][-1], self._forward[k + 1][:-1]])[:, -size:]
            slopes = np.asarray(kernels.adjoint(adjoint, states.T, table, data))
            adjoint = slopes[0, :size]
            found.append(kernels.to_predictors(predictors, data, slopes[:, size:].T))
        return np.hstack(found[::-1])[:, : self.data.shape[1]]

    def probabilities(self) -> Floats:
        """(fixes, states) over the step that each fix opens, given all fixes: Kim's smoother."""
        count, n = self.mixture.count, self.data.shape[1]
        with precise():
            rows = np.concatenate(self._forward[1:])[:n]
        with np.errstate(all="ignore"):
            switching = np.moveaxis(self.mixture.switching(self.predictors, self.data), -1, 0)
        filtered, ahead = rows[:, 1 : 1 + count], rows[:, 1 + count : 1 + 2 * count]
        # Each step's probabilities are the next one's, times the chance of having come from each.
        back = (filtered[:, :, None] * switching / ahead[:, None])[1:] * self.data[
            0, 1:, None, None
        ]
        blocks = np.arange(1, n), np.minimum(np.arange(n + 1), n - 1)
        system = sparse.eye_array(n * count) - sparse.bsr_array((back, *blocks), (n * count,) * 2)
        last = ahead * np.append(self.data[0, 1:] == 0, True)[:, None]
        return np.asarray(spsolve_triangular(system.tocsr(), last.ravel(), False)).reshape(n, count)

    def residuals(self) -> Floats:
        """For each fix that does not open a track, the normal scores of x, and of y given x, in
        the forecast mixture (Rosenblatt's transformation)."""
        with precise():
            rows = np.concatenate(self._forward)[: self.data.shape[1], -self.mixture.n_states :]
        kalman, linked = self.mixture.kalman, self.data[0] > 0
        state, parts, size = list(rows[linked].T), [], len(kalman.layers)
        for s, own in enumerate(self.mixture.components(state)):
            links = list(self.predictors[s * size : (s + 1) * size, linked])
            error = Matrix.unpack(kalman.error_entries(links, list(self.data[:-1, linked])))
            (xx, xy, _, yy), (x, y) = (own.var_position + error).pack(GENERAL), own.position
            parts.append(
                [-x / np.sqrt(xx), (xy * (x / xx) - y) / np.sqrt(yy - xy * xy * (1 / xx)), xx]
            )
        first, second, variance = np.swapaxes(parts, 0, 1)
        prior = np.log(state[: self.mixture.count])
        given = special.log_softmax(prior - (first**2 + np.log(variance)) / 2, axis=0)
        return np.column_stack([_normal_score(first, prior), _normal_score(second, given)])

    @unlocked_property
    def _inputs(self) -> list[tuple[Floats, Floats, Any]]:
        """Each stretch's predictors, data and table of terms."""
        count = self.data.shape[1]
        both = np.pad(
            np.vstack([self.predictors, self.data]), [(0, 0), (0, -count % _STRETCH)], "edge"
        )
        both[len(self.predictors), count:] = 0  # Padding opens tracks, and so adds nothing.
        stretches = np.ascontiguousarray(both.reshape(len(both), -1, _STRETCH).swapaxes(0, 1))
        pairs = ((own[: len(self.predictors)], own[len(self.predictors) :]) for own in stretches)
        return [(*pair, self.mixture.kernels.table(*pair)) for pair in pairs]

    @unlocked_property
    def _forward(self) -> list[Floats]:
        """A row of zeros, and then each stretch as `_filter_stretch` gives it."""
        kernel, size = self.mixture.kernels.forward, self.mixture.n_states
        found = [np.zeros((1, 1 + self.mixture.count + size))]
        for _, data, table in self._inputs:
            found.append(np.asarray(kernel(found[-1][-1, -size:], table, data)))
        return found


def _normal_score(scores: Floats, log_weights: Floats) -> Floats:
    """From the nearer tail, which keeps its precision."""
    below, above = (
        special.logsumexp(log_weights + special.log_ndtr(z), 0) for z in (scores, -scores)
    )
    return np.asarray(np.sign(above - below) * special.ndtri_exp(np.minimum(below, above)))


class _Kernels(NamedTuple):
    table: Kernel
    forward: Kernel
    adjoint: Kernel
    to_predictors: Kernel


@cache
def _kernels(mixture: MixtureFilter) -> _Kernels:
    predictors, data = (mixture.n_predictors, _STRETCH), (mixture.kalman.n_data + 1, _STRETCH)
    with precise():
        terms = jax.eval_shape(mixture.terms, np.zeros(predictors), np.zeros(data))
    table, state = (len(jax.tree.leaves(terms)), _STRETCH), (mixture.n_states,)
    numbered = jax.tree.unflatten(jax.tree.structure(terms), range(table[0]))

    def kernel(function: Any, *shapes: tuple[int, ...], fuse: bool = True) -> Kernel:
        bound = partial(function, mixture) if fuse else partial(function, mixture, numbered)
        return Kernel(f"{mixture!r}.{function.__name__}", bound, *shapes, fuse=fuse)

    return _Kernels(
        kernel(_table, predictors, data),
        kernel(_filter_stretch, state, table, data, fuse=False),
        kernel(_adjoint_stretch, state, (*state, _STRETCH), table, data, fuse=False),
        kernel(_to_predictors, predictors, data, table),
    )


def _table(mixture: MixtureFilter, predictors: Array, data: Array) -> Array:
    return jnp.stack(jax.tree.leaves(mixture.terms(predictors, data)))


def _to_predictors(mixture: MixtureFilter, predictors: Array, data: Array, slopes: Array) -> Array:
    pull = jax.vjp(lambda rows: jax.tree.leaves(mixture.terms(rows, data)), list(predictors))[1]
    return jnp.stack(pull(list(slopes))[0])


def _filter_stretch(
    mixture: MixtureFilter, numbered: _Terms, start: Array, table: Array, data: Array
) -> Array:
    """For each fix: its negative log-likelihood, the last step's probabilities, the next state.

    `numbered` has each term's row in the table.
    """

    def visit(state: list[Array], fix: tuple[Array, ...]) -> tuple[list[Array], Array]:
        terms = jax.tree.map(list(fix[0]).__getitem__, numbered)
        following, loss, posterior = mixture.step(state, terms, list(fix[1]))
        return following, jnp.stack([loss, *posterior, *following])

    return scan(visit, list(start), (table, data))


def _adjoint_stretch(
    mixture: MixtureFilter, numbered: _Terms, end: Array, states: Array, table: Array, data: Array
) -> Array:
    """For each fix, the derivatives in the state before it and in its terms."""

    def visit(later: list[Array], fix: tuple[Array, ...]) -> tuple[list[Array], Array]:
        def step(state: Rows, rows: list[Array]) -> Any:
            return mixture.step(state, jax.tree.map(rows.__getitem__, numbered), list(fix[2]))[:2]

        earlier, slopes = jax.vjp(step, list(fix[0]), list(fix[1]))[1]((later, jnp.ones(())))
        return earlier, jnp.stack([*earlier, *slopes])

    return scan(visit, list(end), (states, table, data), reverse=True)
