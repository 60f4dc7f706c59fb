"""The continuous-time Markov chain that switches between behavioural states.

Rates have a first axis for the `pairs` of states, in NumPy or JAX.
"""

from itertools import permutations
from typing import Any

import jax
import numpy as np
from jax import Array, lax

from mixedlangevin.arrays import Floats, Ints, namespace
from mixedlangevin.compiler import as_one_loop

# A rate's relative error is then under the sum of all rates times the duration, over two million.
# With far fewer, a fit gains by making one switch absurdly fast, so as to distort the others.
_SQUARINGS = 20


def pairs(count: int) -> list[tuple[int, int]]:
    """From one state to another, counted from 0."""
    return [(r, s) for r, s in permutations(range(count), 2)]


def leaving(rates: Any, count: int) -> Any:
    """Each state's total rate of leaving, which is 1 over the mean length of its bouts."""
    return rates.reshape(count, count - 1, *rates.shape[1:]).sum(axis=1)


def transition_matrix(rates: Any, count: int, duration: Any) -> Any:
    """(from, to, ...) probabilities, by scaling and squaring.

    The first short step is a proper transition matrix with the right stationary shares however
    long it is, and for two states it is exact.
    """
    xp, total = namespace(rates), rates.sum(axis=0)
    squarings = _SQUARINGS * (count > 2)
    time = -xp.expm1(-total * duration / 2**squarings) / total
    entries, out = dict(zip(pairs(count), rates * time, strict=True)), leaving(rates, count) * time
    rows = [[entries.get((r, s), -out[r]) for s in range(count)] for r in range(count)]
    # The departure from the identity keeps its precision, which the matrix itself would not.
    change = xp.stack([xp.stack(row) for row in rows])
    if squarings:
        change = _compiled_power(change) if isinstance(change, Array) else _power(change)
    return xp.maximum(change + np.eye(count).reshape(count, count, *[1] * total.ndim), 0)


def _squared(change: Any) -> Any:
    """(I + change)² − I"""
    return sum((change[:, k, None] * change[k] for k in range(len(change))), 2 * change)


def _power(change: Any) -> Any:
    if isinstance(change, Array):
        return lax.fori_loop(0, _SQUARINGS, lambda _, own: _squared(own), change)
    for _ in range(_SQUARINGS):
        change = _squared(change)
    return change


@as_one_loop
def _power_adjoint(change: Array, slope: Array) -> tuple[Array, Array]:
    """A matrix polynomial's adjoint is its derivative at the transpose, which needs no tape."""
    found: tuple[Array, Array] = jax.jvp(_power, (change.swapaxes(0, 1),), (slope,))
    return found


_compiled_power = jax.custom_vjp(as_one_loop(_power))
_compiled_power.defvjp(
    lambda change: (_compiled_power(change), change), lambda *given: _power_adjoint(*given)[1:]
)


def stationary_shares(rates: Any, count: int) -> Any:
    """(state, ...) by Grassmann, Taksar and Heyman's elimination, which never subtracts."""
    flow = dict(zip(pairs(count), rates, strict=True))
    for last in range(count - 1, 0, -1):
        out = sum(flow[last, s] for s in range(last))
        for r in range(last):
            flow[r, last] = flow[r, last] / out
        for r, s in pairs(last):
            flow[r, s] = flow[r, s] + flow[r, last] * flow[last, s]
    shares = [1 + 0 * rates[0]]
    for s in range(1, count):
        shares.append(sum(shares[r] * flow[r, s] for r in range(s)))
    return namespace(rates).stack(shares) / sum(shares)


def draw_chain(rates: Floats, count: int, times: Floats, rng: np.random.Generator) -> Ints:
    """The state over the interval that each time opens. `rates` are (pairs, animals, times)."""
    intervals = np.diff(times, append=times[:, -1:])
    gaps, animals = (intervals + np.roll(intervals, 1, axis=1)) / 2, np.arange(len(times))
    states, uniform = np.zeros(times.shape, dtype=int), rng.random(times.shape)
    shares = np.cumsum(stationary_shares(rates[..., 0], count), axis=0)
    states[:, 0] = np.sum(uniform[:, 0] > shares[:-1], axis=0)
    # Where each state would lead, a few times at once to bound the memory.
    onward = np.zeros((count, *times.shape), dtype=np.int8)
    for some in np.array_split(np.arange(times.shape[1]), 1 + times.size // 20_000):
        totals = transition_matrix(rates[..., some], count, gaps[:, some]).cumsum(axis=1)
        onward[..., some] = np.sum(uniform[:, some] > totals[:, :-1], axis=1)
    for i in range(1, times.shape[1]):
        states[:, i] = onward[states[:, i - 1], animals, i]
    return states
