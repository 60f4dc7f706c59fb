"""Name a fix that alone moves an estimate.

The steps' scores show where to look. Each fix there is then left out of the filter, and the change
in the gradient gives one Newton step towards the fit without it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from mixedlangevin.arrays import Floats
from mixedlangevin.diagnostics.evidence import Evidence
from mixedlangevin.findings import Finding
from mixedlangevin.model.fixes import Fixes
from mixedlangevin.model.scaling import shared_fixed
from mixedlangevin.model.scores import Scores
from mixedlangevin.model.state_space import fitted_filter
from mixedlangevin.statespace.kalman import FIRST_ERROR_ROW
from mixedlangevin.statespace.smoother import UNOBSERVED, FilterRun
from mixedlangevin.threads import map_over_spans

# In standard errors. Under the model, no fix of 30 or more comes near this.
_INFLUENTIAL = 3.0
# A fix acts mostly through this many steps on each side, and hardly at all beyond the second.
_NEAR, _FAR = 2, 40
# A neighbour with this much of the influence shares the blame: either end of a step may be wrong.
_SHARED = 0.7
# In standard errors, for derivatives by differences.
_NUDGE = 1e-3


def check(evidence: Evidence) -> Iterator[Finding]:
    specification, covariance = evidence.specification, evidence.maximum.covariance
    places = [p for name in specification.designs for p in shared_fixed(specification.layout, name)]
    if not places or specification.states > 1:  # There, a fix changes its neighbours' states.
        return
    index = np.concatenate([place.index[0] for place in places])
    own = covariance.select(index)
    response = covariance.local @ own.local.T.toarray() + covariance.shared @ own.shared.T
    response = np.nan_to_num(response / np.sqrt(own.variances()))
    search = partial(_largest, evidence.scores, response)
    size, step, column = max(map_over_spans(search, len(evidence.scores.rows), len(index)))
    if not size > _INFLUENTIAL / 2:
        return
    shifts = _shifts(evidence, int(evidence.scores.rows[step]), response[:, column])
    if (largest := max(shifts.values())) > _INFLUENTIAL:
        name = [name for place in places for name in place.names()][column]
        blamed = (row for row, shift in shifts.items() if shift > _SHARED * largest)
        yield Finding.of(
            "influential_fix",
            f"One fix alone moves {name} by roughly {largest:.0f} standard errors: "
            f"{' or '.join(map(specification.tracks.where, blamed))}.",
            "Check that fix, and remove it if it is wrong; others may then show."
            + " If fixes are noisy, add the formula 'error ~ 1'."
            * specification.observation.is_exact
            + " {heavy_tails} discounts wild ones." * (not specification.has_heavy_tails),
        )


def _largest(scores: Scores, response: Floats, span: slice) -> tuple[float, int, int]:
    """The largest effect of the steps about one in the span, with that step and the estimate."""
    first, end = max(span.start - _NEAR, 0), min(span.stop + _NEAR - 1, len(scores.rows))
    effects = np.zeros((response.shape[1], span.stop - span.start + 2 * _NEAR - 1))
    effects[:, first - span.start + _NEAR :][:, : end - first] = scores.times(
        response, slice(first, end)
    ).T
    nearby = np.abs(sum(effects[:, k:][:, : span.stop - span.start] for k in range(2 * _NEAR)))
    column, step = np.unravel_index(nearby.argmax(), nearby.shape)
    return float(nearby[column, step]), span.start + int(step), int(column)


def _shifts(evidence: Evidence, row: int, direction: Floats) -> dict[int, float]:
    """For the fixes near a row of the tracks, how leaving each out changes the slope this way."""
    specification, maximum = evidence.specification, evidence.maximum
    fixes = Fixes.linked(specification.steps)
    middle = int(np.searchsorted(fixes.rows, row))
    window = slice(max(middle - _FAR, 0), middle + _FAR)
    runs = []
    for nudge in (-_NUDGE, _NUDGE):
        whole = fitted_filter(specification, maximum, fixes, evidence.evaluated, nudge * direction)
        runs.append(FilterRun(whole.process, whole.predictors[:, window], whole.data[:, window]))

    def slope(left_out: list[int]) -> float:
        data = runs[0].data.copy()
        data[0, 0] = 0
        data[FIRST_ERROR_ROW : FIRST_ERROR_ROW + 3 : 2, left_out] = UNOBSERVED
        below, above = (replace(run, data=data).misfit.sum() for run in runs)
        return float(above - below) / (2 * _NUDGE)

    near, with_all = range(max(middle - _NEAR, 0), min(middle + _NEAR + 1, len(fixes))), slope([])
    return {int(fixes.rows[k]): abs(slope([k - window.start]) - with_all) for k in near}
