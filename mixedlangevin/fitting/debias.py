"""The debiased fit: selection first, then movement given it, joined into one set of estimates."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Bools, Floats
from mixedlangevin.coarse.assumptions import doubts
from mixedlangevin.coarse.blur import blur_of
from mixedlangevin.coarse.free import Free
from mixedlangevin.coarse.movement import Observed, Roughness, fit_movement
from mixedlangevin.coarse.pooling import Pool
from mixedlangevin.coarse.selection import Pace, fit_selection, short_steps
from mixedlangevin.coarse.surface import HabitatColumns
from mixedlangevin.errors import ModelError
from mixedlangevin.findings import Finding
from mixedlangevin.fitting.maximum import Estimated, Maximum, with_covariance
from mixedlangevin.laplace.covariance import Covariance
from mixedlangevin.model.estimates import Estimates
from mixedlangevin.model.layout import Layout
from mixedlangevin.model.problem import Options
from mixedlangevin.model.specification import ERROR, HABITAT
from mixedlangevin.robust.covariance import Solved
from mixedlangevin.robust.influence import EstimatingFunction

# Scores are correlated for about this many persistence times.
_MEMORY = 2
# Below this forecast of the relative error in γ, the plain estimates of movement stand.
_NEGLIGIBLE = 0.01
# A standard error of log γ beyond which its interval spans more than a factor of seven.
_VAGUE = 0.5
# The correlation of successive steps, in standard errors, that surely shows persistence.
_CLEAR_PERSISTENCE = 4

_VAGUE_GAMMA = Finding.of(
    "gamma_vague",
    "gamma is barely identified: the fixes are too far apart to measure persistence, and the "
    "intervals of gamma, sigma and the speed may be too narrow.",
    "Read them only as orders of magnitude. Selection does not depend on them.",
)
_UNCORRECTED = "movement_not_debiased"


def remove_bias(maximum: Maximum, options: Options) -> Estimated:
    evaluated, plain = maximum.solved.function.evaluated, maximum.estimates
    # Selection is read at the fixes as recorded, whose distribution is known even with error.
    specification, located = maximum.specification, HabitatColumns(maximum.located, evaluated)
    surface = HabitatColumns(specification, evaluated)
    pace, rng = Pace.of(surface, plain.coefficients), np.random.default_rng(options.seed)
    memory, blur, findings = _MEMORY / pace.gamma, None, list[Finding]()
    if plain.location_error is None:
        # A chord needs one speed, which several states do not have, and no push from a shore.
        has_chords = plain.states is None and specification.barrier is None
        is_short = short_steps(surface, plain.coefficients, pace) & has_chords
    else:
        # The chord between noisy fixes is not the path, however short the step.
        is_short = np.zeros(len(specification.steps), dtype=bool)
        blur, findings = blur_of(located, specification.steps, plain, rng)
    schedule = pace.schedules(specification.steps, is_short)
    pool = Pool.of(specification, {HABITAT: evaluated[HABITAT]}, options, memory, schedule)
    if not pool.touched.size:
        raise ModelError("debias=True has no selection to correct: fixed= holds all of it.")
    root = fit_selection(surface, pool, plain.coefficients, pace, is_short, blur, rng)
    first = Solved(root.function, pool.estimates(root.move), frozenset([HABITAT]))
    selection = with_covariance(first, options)
    is_habitat = np.zeros(specification.layout.size, dtype=bool)
    for place in specification.layout.of(HABITAT):
        is_habitat[place.index] = True
    coefficients = np.where(is_habitat, selection.coefficients, plain.coefficients)

    others = {name: evaluated[name] for name in evaluated if name not in (HABITAT, ERROR)}
    pool = Pool.of(specification, others, options, memory, schedule)
    movement, second, by_force = _movement(located, pool, maximum, coefficients, pace, rng)
    strength = _strength(surface, coefficients)
    joined = _join(surface, selection, movement, is_habitat)
    findings += [*doubts(maximum.located, memory), *joined.findings]
    is_doubted = (
        plain.states or not plain.gamma_identified or any(f.code == _UNCORRECTED for f in findings)
    )
    covariance = _covariance(selection, movement, is_habitat, by_force, strength)
    joined = replace(joined, covariance=covariance, plain=plain)
    if not is_doubted and _is_gamma_vague(specification.steps.interval, joined, pace):
        findings.append(_VAGUE_GAMMA)
    return Estimated(replace(joined, findings=tuple(findings)), (first, second))


def _movement(
    surface: HabitatColumns,
    pool: Pool,
    maximum: Maximum,
    coefficients: Floats,
    pace: Pace,
    rng: np.random.Generator,
) -> tuple[Estimates, Solved, Floats]:
    """The estimates of movement, their equations, and their derivative in the log of a factor on
    log π."""
    steps, ground = maximum.specification.steps, Roughness.of(surface, coefficients, pace)
    plain, options = maximum.estimates, pool.translation.options
    as_plain = replace(maximum.solved, predictors=maximum.solved.predictors - {HABITAT})
    unmoved = np.zeros(len(coefficients))
    error = pace.sigma**2 / pace.gamma * steps.interval * ground.steepness / 2
    worst = np.max(np.bincount(steps.animal, error) / np.bincount(steps.animal))
    if worst < _NEGLIGIBLE or not pool.touched.size:
        return with_covariance(as_plain, options), as_plain, unmoved

    # Fixes with error may share a time, and such a step says nothing of movement.
    substeps = ground.substeps(steps.interval, pace)
    left_out, substeps = int(np.sum(substeps == 0)), substeps * (steps.interval > 0)
    if plain.states is not None:
        reason = "its correction does not allow for behavioural states"
    elif not plain.gamma_identified:
        reason = "the fixes are too far apart to show persistence"
    elif not plain.converged:
        reason = "the plain fit, from which its correction starts, has not converged"
    elif left_out > len(steps) / 2:
        reason = "most steps cross too much habitat to be simulated"
    elif found := fit_movement(
        surface, pool, Observed.of(steps, plain), coefficients, substeps, int(rng.integers(2**63))
    ):
        times = partial(pool.times, found.move)
        function = EstimatingFunction.of_steps(
            maximum.located, pool.evaluated, lambda directions: times(directions).__getitem__
        )
        solved = Solved(function, pool.estimates(found.move), frozenset(pool.evaluated))
        estimates = with_covariance(solved, options)
        if plain.location_error is not None:
            estimates = _with_error(pool, estimates, with_covariance(as_plain, options))
        if left_out:
            note = Finding.of(
                "steps_not_simulated",
                f"{left_out:,} of {len(steps):,} steps cross too much habitat to be simulated. "
                "They count towards selection, but not towards the debiased movement.",
            )
            estimates = replace(estimates, findings=(*estimates.findings, note))
        return estimates, solved, pool.translation.to_user @ found.by_force
    else:
        reason = "no movement parameters reproduce the steps on this habitat"
    finding = Finding.of(
        _UNCORRECTED,
        f"Selection is debiased, but movement is not, because {reason}. The movement estimates are "
        "the plain fit's, which takes the slowing by rough habitat for friction, and their "
        "intervals are widened for that.",
        "Read gamma, sigma and the speed as rough. Selection does not depend on them.",
    )
    return _widened(pool, with_covariance(as_plain, options), ground, finding), as_plain, unmoved


def _widened(pool: Pool, plain: Estimates, ground: Roughness, finding: Finding) -> Estimates:
    """Relief of variance v in log π slows diffusion by a factor of the order of exp(v)."""
    translation, covariance = pool.translation, plain.covariance
    for name, spread in (("gamma", ground.relief), ("sigma", ground.relief / 2)):
        if (direction := translation.constant(name)) is not None:
            column = spread * (translation.to_user @ direction)[:, None]
            covariance = covariance.plus(Covariance.of_root(column))
    return replace(plain, covariance=covariance, findings=(finding, *plain.findings))


def _with_error(pool: Pool, movement: Estimates, plain: Estimates) -> Estimates:
    """The corrected movement with the plain fit's location error, at which it was corrected.

    Doubt about the error reaches γ and σ by their regression on it in the plain fit.
    """
    layout = pool.translation.specification.layout
    is_error = np.zeros(layout.size, dtype=bool)
    for place in layout.of(ERROR):
        is_error[place.index] = True
    rows, covariance = plain.covariance.shared[is_error], plain.covariance
    carried = covariance.shared @ np.linalg.pinv(rows) @ rows
    own = replace(covariance, local=_only(is_error) @ covariance.local, shared=carried)
    joined = _take(layout, movement, plain, ERROR)
    return replace(
        joined,
        coefficients=np.where(is_error, plain.coefficients, movement.coefficients),
        covariance=movement.covariance.plus(own),
        typical=plain.typical,
        location_error=plain.location_error,
    )


def _strength(surface: HabitatColumns, coefficients: Floats) -> Floats:
    """The gradient, in the coefficients, of the log of the root mean square force."""
    specification, values = surface.specification, surface.evaluated[HABITAT]
    force = surface.force(coefficients, np.arange(len(specification.steps)))
    gradient = np.zeros(len(coefficients))
    for place in specification.layout.of(HABITAT):
        codes = values.codes[place.number]
        index = place.index[np.zeros(len(force), dtype=int) if codes is None else codes]
        shares = np.einsum("na,nak->nk", force, values.columns[place.number])
        gradient += np.bincount(index.ravel(), shares.ravel(), minlength=len(gradient))
    return gradient / max(float(np.sum(force**2)), np.finfo(float).tiny)


def _covariance(
    selection: Estimates, movement: Estimates, is_habitat: Bools, by_force: Floats, strength: Floats
) -> Covariance:
    """The two stages' own covariances, with the error in selection carried into movement."""
    first = selection.covariance.transformed(_only(is_habitat))
    second = movement.covariance.transformed(_only(~is_habitat))
    shared = first.shared + np.outer(by_force, strength @ first.shared)
    from_groups = by_force[:, None] * np.linalg.norm(first.local.T @ strength)
    return replace(first, shared=shared).plus(second).plus(Covariance.of_root(from_groups))


def _only(is_kept: Bools) -> Any:
    return sparse.diags_array(1.0 * is_kept).tocsr()


def _take(layout: Layout, estimates: Estimates, source: Estimates, predictor: str) -> Estimates:
    """With one formula's variances and effective degrees of freedom from another fit."""
    sources = [source if place.predictor == predictor else estimates for place in layout.places]
    return replace(
        estimates,
        components=(
            *(component for component in estimates.components if component.formula != predictor),
            *(component for component in source.components if component.formula == predictor),
        ),
        level_covariances=tuple(own.level_covariances[i] for i, own in enumerate(sources)),
        degrees_of_freedom=np.array([own.degrees_of_freedom[i] for i, own in enumerate(sources)]),
    )


def _join(
    surface: HabitatColumns, selection: Estimates, movement: Estimates, is_habitat: Bools
) -> Estimates:
    return replace(
        _take(surface.specification.layout, movement, selection, HABITAT),
        debiased=True,
        coefficients=np.where(is_habitat, selection.coefficients, movement.coefficients),
        log_likelihood=np.nan,
        conditional_log_likelihood=np.nan,
        converged=selection.converged and movement.converged,
        outcome=movement.outcome if selection.converged else selection.outcome,
        findings=tuple(dict.fromkeys([*selection.findings, *movement.findings])),
    )


def _is_gamma_vague(interval: Floats, estimates: Estimates, pace: Pace) -> bool:
    """A correlation of successive steps that is just significant is likely to be luck, and then
    gives a low γ with a narrow interval. So the standard error alone cannot be trusted."""
    if "gamma" not in estimates.typical or np.median(pace.gamma * interval) < 1:
        return False
    law = Free.over(interval, pace.gamma)
    evidence = np.sqrt(2 * np.sum((law.reach**2 / (2 * law.push)) ** 2))
    variance = estimates.covariance.transformed(estimates.typical["gamma"][0][None]).variances()[0]
    return bool(evidence < _CLEAR_PERSISTENCE or variance > _VAGUE**2)
