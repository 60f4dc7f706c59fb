"""What saves time in the rounds, against the same fit without it."""

import numpy as np
import pandas as pd
import pytest

import mixedlangevin as ml
from mixedlangevin.fitting.rounds import iteration, supplemented_em
from mixedlangevin.fitting.rounds.round import Round
from mixedlangevin.laplace import outer
from mixedlangevin.statespace.smoother import STRETCH

pytestmark = pytest.mark.filterwarnings("ignore::mixedlangevin.MixedLangevinWarning")

FORMULAS = ["sigma ~ (1|id)", "habitat ~ I(x**2 + y**2)"]
SIGMAS = [0.6, 0.9, 1.2, 1.7]


@pytest.fixture(scope="module")
def tracks(walk):
    """Errors with Student's tails leave many fixes in doubt, so the rounds are many."""
    rng = np.random.default_rng(0)
    return pd.concat(
        walk(k, 250, sd=0.15 / np.sqrt(rng.chisquare(3, 250) / 3), sigma=own, pull=0.25, name=k)
        for k, own in enumerate(SIGMAS)
    )


def test_foreseen_rounds_lead_where_solved_ones_do(walk, monkeypatch):
    """Large errors leave the positions much room to move."""
    tracks = [walk(k, 250, sd=0.3, sigma=own, pull=0.5, name=k) for k, own in enumerate(SIGMAS)]
    model = ml.Langevin([*FORMULAS, "error ~ 1"], pd.concat(tracks))
    foresee, errors = Round.foresee, []

    def checked(solved, posed):
        if (found := foresee(solved, posed)) is not None:
            exact = posed.with_solution(iteration.solve(posed.problem, warm=True))
            errors.append((exact.distance(found), exact.distance(solved)))
        return found

    quick = model.fit()
    # Without the first revision on the way, the later rounds have further to go.
    monkeypatch.setattr(iteration, "approached", lambda problem: None)
    monkeypatch.setattr(Round, "foresee", checked)
    model.fit()
    missed, moved = np.transpose(errors)
    assert moved.max() > 0.1 and (missed < 0.1 * moved + 0.005).all()

    monkeypatch.setattr(Round, "foresee", lambda solved, posed: None)
    plain = model.fit()
    assert quick.converged and plain.converged
    # Each has under 0.05 standard errors left to move.
    assert ((quick.params - plain.params).abs() < 0.1 * plain.bse).all()
    np.testing.assert_allclose(quick.bse, plain.bse, rtol=0.03)


def test_heavy_tails_end_where_they_do_with_no_shortcut(tracks, monkeypatch):
    model = ml.Langevin(FORMULAS, tracks, heavy_tails=True)
    found = model.fit()
    monkeypatch.setattr(iteration, "approached", lambda problem: None)
    monkeypatch.setattr(iteration, "with_local_speed", lambda run, rough: rough)
    monkeypatch.setattr(Round, "foresee", lambda solved, posed: None)
    plain = model.fit()
    assert ((found.params - plain.params).abs() < 0.002 * plain.bse).all()
    assert found.llf == pytest.approx(plain.llf, abs=1e-3)


def test_directions_that_miss_little_information_need_one_revision(tracks, monkeypatch):
    model, errors = ml.Langevin(FORMULAS, tracks, heavy_tails=True), {}
    for slight in (np.inf, supplemented_em._SLIGHT, -1):
        monkeypatch.setattr(supplemented_em, "_SLIGHT", slight)
        errors[slight] = model.fit().bse
    once, chosen, always = errors.values()
    np.testing.assert_allclose(chosen, always, rtol=0.01)
    assert (once / always).min() < 0.98


def test_tracks_are_filtered_alike_on_one_core_and_on_three(walk, monkeypatch):
    frame = pd.concat([walk(k, 2 * STRETCH + 7 * k, sd=0.2, name=k) for k in range(3)])
    fit, found = ml.Langevin("error ~ 1", frame).fit(), []
    for threads in "13":
        monkeypatch.setenv("MIXEDLANGEVIN_THREADS", threads)
        found.append((fit.path(), fit.residuals()))
    for one, three in zip(*found, strict=True):
        pd.testing.assert_frame_equal(one, three, rtol=1e-12)


def test_the_cheap_curvature_is_not_trusted_for_an_error_that_is_hardly_known(walk, monkeypatch):
    """The search's own steps show nothing amiss here, yet a standard error is a seventh off."""
    tracks = [
        walk(20 + k, 240, sd=0.03, interval=1, gamma=gamma, sigma=sigma, pull=0.05, name=k)
        for k, (gamma, sigma) in enumerate([(0.7, 0.8), (1, 1.4), (1.4, 1), (1, 0.6)])
    ]
    formulas = ["gamma ~ (1|id)", "sigma ~ (1|id)", "habitat ~ home_range(by=id)", "error ~ 1"]
    model = ml.Langevin(formulas, pd.concat(tracks))
    found = model.fit().bse
    monkeypatch.setattr(outer, "_VAGUE", np.inf)
    unprobed = model.fit().bse
    monkeypatch.setattr(outer, "_POOR_FOR_ERRORS", -1)  # always by differences
    exact = model.fit().bse
    np.testing.assert_allclose(found, exact, rtol=0.02)
    assert (unprobed / exact - 1).abs().max() > 0.1
