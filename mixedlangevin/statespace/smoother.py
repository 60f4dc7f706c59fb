"""The Kalman filter through whole tracks, and what its adjoint says of each fix and each state.

The derivatives of the likelihood in a state's mean and covariance are the variables of Bryson and
Frazier's smoother, so autodiff of the filter smooths for any process, and inverts no covariance.
The kernels have one size, and hand their state on from one stretch of fixes to the next.
"""

from dataclasses import dataclass, replace
from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mixedlangevin.arrays import Floats
from mixedlangevin.compiler import Kernel, aligned_zeros, precise
from mixedlangevin.process.base import Links, Process
from mixedlangevin.statespace.kalman import (
    FIRST_DEFLECTION_ROW,
    FIRST_ERROR_ROW,
    KalmanFilter,
    step_variances,
    whitened,
)
from mixedlangevin.statespace.matrices import GENERAL, SYMMETRIC, ZERO, Matrix
from mixedlangevin.statespace.stepwise import scan
from mixedlangevin.threads import map_in_threads, thread_count, unlocked_property

STRETCH = 1040
# One sure reflection keeps none of the heading on average, but all of it along the shore.
_LEAST_KEPT = 0.25
UNOBSERVED = 1e50
"""The error's variance at a time with no fix. Its square is still far from overflow."""


@dataclass(frozen=True, eq=False)
class FilterRun:
    """`predictors` and `data` are a `KalmanFilter`'s, for ellipses. Results have a row per fix,
    and a symmetric 2 × 2 matrix is held as (xx, xy, yy)."""

    process: Process
    predictors: Floats
    data: Floats

    @property
    def errors(self) -> Floats:
        """The covariance of each fix's error."""
        bases, shapes = np.split(self.data[FIRST_ERROR_ROW:FIRST_DEFLECTION_ROW], 2)
        return np.asarray(bases + np.exp(2 * self.predictors[-1]) * shapes).T

    @property
    def shift(self) -> Floats:
        """From the fix to the mean position, given the fixes up to this one."""
        return self._filtered[:, :2]

    @property
    def covariance(self) -> Floats:
        """Of that position."""
        return self._filtered[:, 2:5]

    @property
    def log_determinant(self) -> Floats:
        """Of the innovation's covariance. This and `square` are 0 where a track opens."""
        return np.asarray(self._forward[1:, 3] * self.data[0])

    @property
    def square(self) -> Floats:
        """The innovation's squared Mahalanobis length."""
        return self._forward[1:, 4]

    @property
    def misfit(self) -> Floats:
        """Each fix's negative log-likelihood, but for a constant."""
        return np.asarray((self.log_determinant + self.square) / 2)

    def residuals(self) -> Floats:
        """The standardised innovation of each fix that does not open a track."""
        linked = self.data[0] > 0
        precision = Matrix.unpack(list(self._forward[1:, :3][linked].T))
        return np.transpose(whitened(precision, list(self._forecast[linked, :2].T)))

    @unlocked_property
    def left_out(self) -> tuple[Floats, Floats]:
        """How each fix misses the position that all the others give: that miss times its
        precision, and the precision."""
        slopes, size = self._backward, self._filter.n_states
        # States are measured from the fix, so moving it moves the forecast back and the rest on.
        pull = slopes[:, 3:5] - slopes[:, 3 + size : 5 + size]
        return pull, slopes[:, :3] * [2, 1, 2] + pull[:, [0, 0, 1]] * pull[:, [0, 1, 1]]

    @property
    def links(self) -> Links:
        return dict(zip(self.process.names, self.predictors, strict=False))

    def step_deviations(self) -> Floats:
        """(fixes, 2): the roots of `step_variances`."""
        move = self.process.transition(self.links, self.data[1])
        return np.asarray(np.sqrt(step_variances(self.process, self.links, move, self.data[1])).T)

    def without_barrier(self) -> "FilterRun":
        return FilterRun(self.process, self.predictors, self.data[:FIRST_DEFLECTION_ROW])

    def with_shore_as_friction(self) -> "FilterRun":
        """With no barrier, but a γ that forgets the heading as fast as its reflections do.

        Unlike a deflected step, such a step can be cut at any time, as a path needs.
        """
        if not (self._filter.has_barrier and self.process.has_velocity):
            return self.without_barrier()
        predictors, row = self.predictors.copy(), self.process.names.index("gamma")
        lost = -np.log(self.data[-1].clip(_LEAST_KEPT, 1)) / np.maximum(self.data[1], 1e-300)
        predictors[row] = np.log(np.exp(predictors[row]) + lost * (self.data[1] > 0))
        return replace(self.without_barrier(), predictors=predictors)

    def filtered(self) -> tuple[Floats, Floats]:
        """As `smoothed`, given only the fixes up to each."""
        return self._as_matrices(self._filtered)

    def smoothed(self) -> tuple[Floats, Floats]:
        """The mean (4) and covariance (4, 4) of position and velocity given all the track's fixes.

        The position is measured from the fix.
        """
        mean, covariance = self.filtered()
        slope, curvature = self._as_matrices(self._backward[:, 3 : 3 + self._filter.n_states])
        # The state holds each entry off the diagonal once, so those slopes are doubled already.
        curvature = curvature * (1 + np.eye(4)) + slope[:, :, None] * slope[:, None]
        if not (self.process.turns or self._filter.has_barrier or self.errors[:, 1].any()):
            # The axes are independent, so what links them is rounding.
            curvature *= np.tile(np.eye(2), (2, 2))
        shift = np.einsum("nab,nb->na", covariance, slope)
        unit = np.ones_like(mean)
        unit[:, 2:] = np.reshape(
            self.process.velocity_unit(self._filter.links(list(self.predictors))), (-1, 1)
        )
        spread = covariance - covariance @ curvature @ covariance
        return unit * (mean - shift), unit[:, :, None] * spread * unit[:, None]

    @property
    def _filter(self) -> KalmanFilter:
        return KalmanFilter(self.process, has_barrier=len(self.data) > FIRST_DEFLECTION_ROW)

    @property
    def _filtered(self) -> Floats:
        return self._forward[1:, 5 : 5 + self._filter.n_states]

    @property
    def _forecast(self) -> Floats:
        return self._forward[:-1, -self._filter.n_states :]

    @unlocked_property
    def _parts(self) -> list["_Part"]:
        """Whole tracks, in about equal shares for the cores."""
        count, opens = self.data.shape[1], np.flatnonzero(self.data[0] == 0)
        shares = min(thread_count(), count // (2 * STRETCH))
        wanted = np.arange(1, shares) * count // max(shares, 1)
        edges = np.union1d([0, count], np.append(opens, count)[np.searchsorted(opens, wanted)])
        spans = map(slice, edges, edges[1:])
        return [_Part(self._filter, own, self.predictors, self.data) for own in spans]

    @unlocked_property
    def _forward(self) -> Floats:
        """A row of zeros, and then one for each fix as `_filter_stretch` gives it."""
        found, parts = (
            np.empty((1 + self.data.shape[1], 5 + 2 * self._filter.n_states)),
            self._parts,
        )
        found[0] = 0
        map_in_threads(lambda k: parts[k].forward(found[1:]), len(parts), precise)
        return found

    @unlocked_property
    def _backward(self) -> Floats:
        found, parts = np.empty((self.data.shape[1], 3 + 2 * self._filter.n_states)), self._parts
        forecasts = self._forecast
        map_in_threads(lambda k: parts[k].backward(forecasts, found), len(parts), precise)
        return found

    def _as_matrices(self, packed: Floats) -> tuple[Floats, Floats]:
        state, none = self._filter.unpack(list(packed.T)), np.zeros(len(packed))

        def stacked(entries: list[Floats]) -> Floats:
            return np.column_stack([none if entry is ZERO else entry for entry in entries])

        blocks = state.var_position, state.covariance, state.covariance.T, state.var_velocity
        a, b, c, d = (stacked(block.pack(GENERAL)).reshape(-1, 2, 2) for block in blocks)
        return stacked([*state.position, *state.velocity]), np.block([[a, b], [c, d]])


class _Part:
    """The tracks in a `span` of the fixes. Each pass writes that span of `found`."""

    def __init__(self, kalman: KalmanFilter, span: slice, predictors: Floats, data: Floats) -> None:
        self._kalman, self._span, self._firsts = kalman, span, range(span.start, span.stop, STRETCH)
        self._predictors, self._data = _stretches(predictors[:, span]), _stretches(data[:, span])
        # Padding must add nothing to the likelihood, so it opens tracks of its own.
        self._data[-1, 0, span.stop - self._firsts[-1] :] = 0

    def forward(self, found: Floats) -> None:
        kernel, state = _kernels(self._kalman)[0], np.zeros(self._kalman.n_states)
        for k in range(len(self._firsts)):
            rows = np.asarray(kernel(state, self._predictors[k], self._data[k]))
            state = rows[-1, -len(state) :]
            self._write(found, k, rows)

    def backward(self, forecasts: Floats, found: Floats) -> None:
        kernel, adjoint = _kernels(self._kalman)[1], np.zeros(self._kalman.n_states)
        states = _stretches(forecasts[self._span].T)
        for k in reversed(range(len(self._firsts))):
            rows = np.asarray(kernel(adjoint, states[k], self._predictors[k], self._data[k]))
            adjoint = rows[0, -len(adjoint) :]
            self._write(found, k, rows)

    def _write(self, found: Floats, k: int, rows: Floats) -> None:
        target = found[self._firsts[k] : self._span.stop][:STRETCH]
        target[:] = rows[: len(target)]


def _stretches(rows: Floats) -> Floats:
    """(stretches, rows, STRETCH), with the last column repeated to fill them."""
    whole, left = divmod(rows.shape[1], STRETCH)
    found = aligned_zeros((whole + bool(left), len(rows), STRETCH))
    found[:whole] = rows[:, : whole * STRETCH].reshape(len(rows), whole, STRETCH).swapaxes(0, 1)
    if left:
        found[-1] = rows[:, -1:]
        found[-1, :, :left] = rows[:, -left:]
    return found


@cache
def _kernels(kalman: KalmanFilter) -> tuple[Kernel, Kernel]:
    size, shapes = kalman.n_states, [(len(kalman.layers), STRETCH), (kalman.n_data, STRETCH)]
    forward, backward = partial(_filter_stretch, kalman), partial(_adjoint_stretch, kalman)
    return (
        Kernel(f"{kalman!r}.forward", forward, (size,), *shapes),
        Kernel(f"{kalman!r}.backward", backward, (size,), (size, STRETCH), *shapes),
    )


def _filter_stretch(kalman: KalmanFilter, start: Array, predictors: Array, data: Array) -> Array:
    """For each fix: the innovation, the filtered state, and the forecast of the next."""

    def visit(state: list[Array], fix: tuple[Array, ...]) -> tuple[list[Array], Array]:
        links, own, table = (list(part) for part in fix)
        filtered, (precision, *sizes) = kalman.update(state, links, own)
        forecast = kalman.predict(filtered, links, own, table)
        return forecast, jnp.stack([*precision.pack(SYMMETRIC), *sizes, *filtered, *forecast])

    return scan(visit, list(start), (predictors, data, kalman.tabulate(predictors, data)))


def _adjoint_stretch(
    kalman: KalmanFilter, end: Array, forecasts: Array, predictors: Array, data: Array
) -> Array:
    """For each fix, the negative log-likelihood's derivatives in the error's covariance, in the
    filtered state and in the forecast state."""

    def visit(later: list[Array], fix: tuple[Array, ...]) -> tuple[list[Array], Array]:
        state, links, own, table = (list(part) for part in fix)
        pull = jax.vjp(lambda s, d: kalman.step(s, links, d, table), state, own)[1]
        earlier, by_data = pull([*later, jnp.ones(())])
        filtered = kalman.update(state, links, own)[0]
        (by_state,) = jax.vjp(lambda s: kalman.predict(s, links, own, table), filtered)[1](later)
        by_fix = by_data[FIRST_ERROR_ROW : FIRST_ERROR_ROW + 3]
        return earlier, jnp.stack([*by_fix, *by_state, *earlier])

    fixes = (forecasts, predictors, data, kalman.tabulate(predictors, data))
    return scan(visit, list(end), fixes, reverse=True)
