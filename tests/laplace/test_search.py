import numpy as np

from mixedlangevin.laplace.arrow import Arrow, Shape
from mixedlangevin.laplace.outer import Termination
from mixedlangevin.laplace.priors import Priors
from mixedlangevin.laplace.solve import Problem, solve


class Ledge:
    """A bowl about 1 that has a value only within `reach` of the best point so far."""

    shape = Shape(1)

    def __init__(self, reach):
        self.reach, self.best = reach, 0.0

    def hessian(self, coefficients):
        (x,), curvature = coefficients, Arrow(self.shape, np.array([1e4]))
        if x > self.best + self.reach:
            return np.nan, coefficients, curvature
        self.best = max(self.best, x)
        return 5e3 * (x - 1) ** 2, 1e4 * (coefficients - 1), curvature


def searched(reach):
    none = np.zeros(0)
    return solve(Problem(Ledge(reach), Priors(Ledge.shape, []), 1, np.zeros(1), none, none > 0))


def test_a_search_that_only_creeps_stops_soon_and_one_with_short_steps_goes_on():
    creeping, slow = searched(1e-4), searched(0.02)
    assert creeping.status is Termination.STALLED and creeping.iterations == 10
    assert slow.status is Termination.CONVERGED and slow.iterations > 50
    np.testing.assert_allclose(slow.coefficients, 1)
