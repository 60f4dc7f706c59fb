"""Sums over the steps are taken span by span, and where the spans end must not matter."""

import numpy as np
import pandas as pd
import pytest

from mixedlangevin import Langevin, threads
from mixedlangevin.model.layout import linear, responses
from tests.studies import fit, herd

FORMULAS = ["gamma ~ (1 + noise|id)", "sigma ~ s(hour, k=5) + (1|id)", "habitat ~ x + (0 + y|id)"]


def test_responses_are_the_changes_in_each_link():
    model = Langevin(FORMULAS, herd(0))
    layout = model._specification.layout
    directions = np.random.default_rng(0).normal(size=(layout.size, 3))
    for name, values in model._evaluated.items():
        expected = np.array(
            [np.atleast_2d(linear(layout, name, values, d).T) for d in directions.T]
        )
        found = responses(layout, name, values.take(slice(200, 700)), directions)
        np.testing.assert_allclose(found, expected.swapaxes(0, 1)[..., 200:700], atol=1e-10)


@pytest.mark.parametrize("error", [[], ["error ~ 1"]])
def test_robust_errors_and_findings_do_not_depend_on_the_spans(error, monkeypatch):
    tracks = herd(0)
    tracks[["x", "y"]] += np.random.default_rng(0).normal(0, 0.05, (len(tracks), 2))
    tracks.loc[258, "x"] += 8  # Its steps lie at the end of the first span.
    formulas = ["gamma ~ (1|id)", "sigma ~ noise", FORMULAS[-1], *error]
    whole = fit(formulas, tracks, cov_type="robust")
    monkeypatch.setattr(threads, "_NUMBERS_AT_ONCE", 1)
    cut = fit(formulas, tracks, cov_type="robust")
    assert "influential_fix" in set(whole.diagnostics["code"])
    pd.testing.assert_frame_equal(cut.diagnostics, whole.diagnostics)
    np.testing.assert_allclose(cut.bse, whole.bse, rtol=1e-6)
