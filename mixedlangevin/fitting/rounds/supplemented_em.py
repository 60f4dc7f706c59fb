"""Widen the standard errors of a heavy-tailed fit for the doubt about which fixes are wild.

A round takes the fixes' weights as known, which overstates what the data say. Moving each fixed
effect a little and letting the weights respond measures the information that is missing, as in
the supplemented EM algorithm.
"""

from dataclasses import replace

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.fitting.objective import FilterObjective
from mixedlangevin.fitting.rounds.round import Round
from mixedlangevin.fitting.rounds.tails import Tails
from mixedlangevin.laplace.solve import Solution
from mixedlangevin.model.state_space import StateSpace
from mixedlangevin.threads import map_in_threads

# The weights all but settle in this many revisions, and every step must get the same number.
_SWEEPS = 6
# At full pace the first revision shows nearly half of the response or more. Where that is under
# this share, the others would change the standard error by about 1% at most.
_SLIGHT = 0.01
# A step is this many standard errors, but stays where the response is nearly linear.
_STEP, _LONGEST_STEP = 2.0, 0.2
# A share of 1 would give an infinite variance.
_MOST_MISSING = 0.95


def with_missing_information(space: StateSpace, last: Round) -> Solution:
    solution, count = last.solution, last.translation.ordering.n_fixed
    if not count or not np.isfinite(solution.covariance.shared).all():
        return solution
    information, axes = np.linalg.eigh(solution.hessian.columns[:count, :count])
    root = axes / np.sqrt(np.maximum(information, 1e-6))
    missing = _missing(space, last, root)
    shares, directions = np.linalg.eigh((missing + missing.T) / 2)
    shares = np.clip(shares, 0, _MOST_MISSING)
    shared = solution.covariance.shared
    extra = np.zeros((len(shared), count))
    extra[:count] = root @ directions * np.sqrt(shares / (1 - shares))
    return replace(
        solution, covariance=replace(solution.covariance, shared=np.hstack([shared, extra]))
    )


def _missing(space: StateSpace, last: Round, root: Floats) -> Floats:
    """The share of the information that is missing, between the directions in `root`."""
    best, count = last.solution.coefficients, len(root)
    lengths = np.minimum(_STEP, _LONGEST_STEP / np.abs(root).max(axis=0))
    # The last step is none at all, since the weights drift a little even so.
    steps = np.pad((root * lengths).T, [(0, 1), (0, len(best) - count)])
    tails: list[Tails] = [last.tails] * len(steps)

    def response(k: int, sweeps: int) -> Floats:
        """The gradient at the estimates, with the weights that belong one step away from them."""
        links = last.links_at(last.translation.user_coefficients(best + steps[k]))
        tails[k] = tails[k].swept(space, links, sweeps)
        widened = replace(tails[k].widen(space, links), deflections=last.space.deflections)
        likelihood = FilterObjective.of(last.translation, *widened.cheapest(last.memory)).likelihood
        return np.asarray(likelihood.gradient(best)[1][:count] @ root)

    def rows(chosen: Ints, sweeps: int) -> Floats:
        order = [*chosen, count]
        *moved, unmoved = map_in_threads(lambda k: response(order[k], sweeps), len(order))
        return np.asarray((unmoved - np.array(moved)) / lengths[chosen, None])

    missing = rows(np.arange(count), 1)
    slight = _SLIGHT * np.median(last.tails.pace)
    if len(slow := np.flatnonzero(np.abs(missing.diagonal()) > slight)):
        settled = rows(slow, _SWEEPS - 1)
        missing[:, slow] = settled.T
        missing[slow] = settled
    return missing
