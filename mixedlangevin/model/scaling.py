"""The coordinates in which the engine works: orthogonal columns of about unit size.

They come from the data, so the fit takes the same path whatever the user's units, and a badly
scaled covariate is no obstacle. Each transform T turns internal coefficients into the user's.
"""

from collections.abc import Callable, Mapping
from itertools import combinations
from typing import Any

import numpy as np
from scipy.linalg import eigh

from mixedlangevin.arrays import Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.formula import Evaluated
from mixedlangevin.model.layout import Layout, Place
from mixedlangevin.threads import map_over_spans

# The share of a column that must be its own. Gradients carry the rounding of float32 rasters.
_LEAST_SHARE = {2: 1e-9, 3: 1e-5}


def shared_fixed(layout: Layout, predictor: str) -> list[Place]:
    return [p for p in layout.of(predictor) if not p.block.is_random and p.block.group is None]


def require_distinct_columns(layout: Layout, evaluated: Mapping[str, Evaluated]) -> None:
    """Refuse a fixed effect whose column is a combination of earlier ones, naming them."""
    for predictor, values in evaluated.items():
        _require_distinct_groups(list(layout.of(predictor)), values)
        places = shared_fixed(layout, predictor)
        if not places:
            continue
        names = [name for place in places for name in place.block.names]
        columns = np.concatenate([values.columns[place.number] for place in places], axis=-1)
        triangle = _triangle(columns)
        sizes = np.linalg.norm(triangle, axis=0)
        repeated = np.abs(triangle.diagonal()) <= _LEAST_SHARE[columns.ndim] * sizes
        if repeated.any():
            j = int(repeated.argmax())
            shares = np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) * sizes[:j]
            partners = [names[i] for i in np.flatnonzero(shares > 1e-3 * sizes[j])]
            raise ModelError(_collinear(predictor, names[j], partners))


def _require_distinct_groups(places: list[Place], values: Evaluated) -> None:
    """Two groupings that split the steps alike leave only the sum of their variances known."""
    grouped = [(p, codes) for p in places if (codes := values.codes[p.number]) is not None]
    for (first, ours), (second, theirs) in combinations(grouped, 2):
        blocks = first.block, second.block
        if first.levels != second.levels or not all(block.kind == "group" for block in blocks):
            continue
        partner = np.zeros(first.levels, dtype=int)
        partner[ours] = theirs
        if set(blocks[0].names) & set(blocks[1].names) and np.array_equal(partner[ours], theirs):
            raise ModelError(
                f"In the {first.predictor} formula, {blocks[1].term} cannot be told apart from "
                f"{blocks[0].term}: the two split the fixes into the same groups. Remove one."
            )


def _collinear(predictor: str, name: str, partners: list[str]) -> str:
    if not partners:
        return (
            f"In the {predictor} formula, {name!r} is zero at every step, so its effect cannot be "
            "estimated. Remove the term, or merge the levels that have no data."
        )
    listed = ", ".join(repr(partner) for partner in partners)
    return (
        f"In the {predictor} formula, {name!r} cannot be told apart from {listed}: they are "
        "collinear at the fixes. Remove one of these terms."
    )


def orthogonalising(columns: Floats, step_length: float) -> Floats:
    """T for columns without a penalty, whose span is all that matters."""
    triangle = _triangle(columns)
    diagonal = triangle.diagonal()
    if (np.abs(diagonal) <= 1e-12 * np.linalg.norm(triangle, axis=0)).any():
        transform = np.eye(len(triangle))
    else:
        transform = np.linalg.inv(triangle * np.sign(diagonal)[:, None])
    return transform / _sizes(columns, transform, step_length)


def diagonalising(
    columns: Floats, penalties: tuple[Floats, ...], step_length: float
) -> tuple[Floats, Floats]:
    """T for penalised columns, and their penalties in its coordinates.

    Up to two penalties, or any that commute, come out diagonal, which keeps their sum accurate
    however much their weights differ.
    """
    even = np.array([penalty / np.abs(penalty).max() for penalty in penalties])
    if all(np.array_equal(penalty, np.diag(penalty.diagonal())) for penalty in even):
        transform = np.diag(even.sum(axis=0).diagonal() ** -0.5)
    else:
        blend = np.tensordot(np.sqrt(np.arange(len(even))), even, 1)
        transform = eigh(blend if len(even) > 1 else np.eye(len(blend)), even.sum(axis=0))[1]
    is_rounding = np.abs(transform.T @ even @ transform) < 1e-11
    transform = transform / _sizes(columns, transform, step_length)
    return transform, np.where(is_rounding, 0, transform.T @ np.array(penalties) @ transform)


def transformed(columns: Floats, transform: Floats) -> Floats:
    flat: Floats = columns.reshape(-1, columns.shape[-1]) @ transform
    return flat.reshape(*columns.shape[:-1], -1)


def _by_span(task: Callable[[Floats], Any], columns: Floats) -> list[Floats]:
    """`task` of some rows at a time, so that nothing as large as the columns is made."""
    width = columns.shape[-1]
    return map_over_spans(lambda s: task(columns[s].reshape(-1, width)), len(columns), width)


def _triangle(columns: Floats) -> Floats:
    """The square R of a QR decomposition, which is also that of its spans' own Rs, stacked."""
    width = columns.shape[-1]
    triangle = np.zeros((width, width))
    spans = _by_span(lambda own: np.linalg.qr(own, mode="r"), columns)
    found = np.linalg.qr(np.vstack(spans), mode="r")
    triangle[: len(found)] = found
    return triangle


def _sizes(columns: Floats, transform: Floats, step_length: float) -> Floats:
    """The most that a column adds to a link, or what it adds to log π over a typical step."""
    if columns.ndim == 2:
        sizes = np.max(_by_span(lambda own: np.abs(transform.T @ own.T).max(axis=1), columns), 0)
    else:
        squares = _by_span(lambda own: np.square(transform.T @ own.T).sum(axis=1), columns)
        sizes = step_length * np.sqrt(np.sum(squares, axis=0) / len(columns))
    floored: Floats = np.maximum(sizes, 1e-8 * sizes.max()) if sizes.any() else sizes + 1
    return floored
