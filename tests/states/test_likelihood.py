"""The mixture filter against enumeration, and the chain against a matrix exponential."""

import jax
import numpy as np
import pytest
from scipy import linalg

import mixedlangevin as ml
from mixedlangevin.compiler import precise
from mixedlangevin.model.states import fitted_mixture
from mixedlangevin.process.switching import draw_chain, pairs, stationary_shares, transition_matrix
from mixedlangevin.statespace.mixture import MixtureRun
from tests.states.switchers import enumerated, held_at_truth, switchers

pytestmark = pytest.mark.filterwarnings("ignore::mixedlangevin.MixedLangevinWarning")

RATES = np.array([[0, 0.3, 0.1], [0.2, 0, 0.4], [0.15, 0.25, 0]])


def held_fit(tracks, rates=RATES):
    return ml.Langevin("error ~ 1", tracks, states=3).fit(fixed=held_at_truth(rates))


def generator_of(rates, count):
    matrix = np.zeros((count, count))
    matrix[tuple(np.transpose(pairs(count)))] = rates
    return matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_the_chain_matches_a_matrix_exponential(count):
    rng = np.random.default_rng(count)
    for duration in (0, 1e-6, 0.3, 20):
        rates = np.exp(rng.normal(0, 1.5, count * (count - 1)))
        expected = linalg.expm(generator_of(rates, count) * duration)
        np.testing.assert_allclose(transition_matrix(rates, count, duration), expected, atol=2e-5)
    shares = stationary_shares(rates, count)
    np.testing.assert_allclose(shares @ generator_of(rates, count), 0, atol=1e-12)
    times = np.tile(np.arange(50.0), (400, 1))
    drawn = draw_chain(
        np.broadcast_to(rates[:, None, None], (len(rates), 400, 50)), count, times, rng
    )
    np.testing.assert_allclose(np.bincount(drawn.ravel()) / drawn.size, shares, atol=0.02)


@pytest.mark.parametrize("count", [3, 4])
def test_the_chains_adjoint_matches_that_of_a_matrix_exponential(count):
    rng = np.random.default_rng(count)
    rates, weights = np.exp(rng.normal(size=count * (count - 1))), rng.normal(size=(count, count))
    with precise():
        found = jax.grad(lambda own: (transition_matrix(own, count, 0.7) * weights).sum())(rates)
    changes = (0.7 * generator_of(unit, count) for unit in np.eye(len(rates)))
    slopes = [linalg.expm_frechet(0.7 * generator_of(rates, count), own)[1] for own in changes]
    np.testing.assert_allclose(found, np.sum(slopes * weights, axis=(1, 2)), atol=2e-5)


def against_enumeration(seed, rate, rates):
    """The errors of the log-likelihood, and of the states' probabilities, over eight steps."""
    track = switchers(seed, animals=1, fixes=14, rate=rate)
    track = track.take(np.sort(np.random.default_rng(seed).choice(14, 9, replace=False)))
    hours = (track["time"] - track["time"].min()).dt.total_seconds().to_numpy() / 3600
    exact, probabilities = enumerated(hours, track[["x", "y"]].to_numpy(), rates)
    fit = held_fit(track, rates)
    found = fit.states().filter(like="probability").to_numpy()[:-1]
    return abs(fit.llf - exact), np.abs(found - probabilities).mean()


def test_the_filter_is_exact_when_states_hardly_switch():
    assert max(against_enumeration(0, 0, RATES * 1e-6)) < 1e-5


def test_merging_costs_little_when_states_switch_every_few_steps():
    likelihood, probability = np.mean([against_enumeration(s, 0.5, RATES) for s in range(4)], 0)
    assert likelihood < 0.1 and probability < 0.03


def test_stretches_hand_on_all_that_sticky_states_remember():
    """A long track's likelihood does not depend on where the kernels' stretches end in it."""
    tracks, sticky = switchers(0, animals=2, fixes=600, rate=0.002), RATES / 200
    first, second = tracks.iloc[:137], tracks.iloc[600:]
    together = held_fit(tracks.loc[[*first.index, *second.index]], sticky)
    apart = held_fit(first, sticky).llf + held_fit(second, sticky).llf
    assert together.llf == pytest.approx(apart, abs=1e-7)


def test_the_gradient_matches_differences_across_stretches():
    fit = held_fit(switchers(1, animals=2, fixes=400))
    run = fitted_mixture(fit._specification, fit._estimates)
    way = 1e-6 * np.random.default_rng(0).normal(size=run.predictors.shape)
    way[[2, 3, 7, 8, 12, 13]] /= 1000  # Forces are per metre.
    with precise():
        above, below = (MixtureRun(run.mixture, run.predictors + w, run.data) for w in (way, -way))
        assert np.sum(run.gradient() * way) == pytest.approx((above.value - below.value) / 2, 1e-5)
