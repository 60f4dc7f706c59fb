"""Give each segment of track a small dense design, and a map to the engine's coefficients."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mixedlangevin.arrays import Bools, Floats, Ints
from mixedlangevin.errors import ModelError
from mixedlangevin.model.ordering import Ordering, rank_within
from mixedlangevin.model.parts import Part
from mixedlangevin.model.scaling import transformed
from mixedlangevin.statespace.filter import Filter
from mixedlangevin.statespace.likelihood import Piece, cut_pieces, empty_design
from mixedlangevin.statespace.packing import StepPacking, pack
from mixedlangevin.threads import map_over_spans, thread_count

_SEGMENT_LENGTHS = (None, 256, 96)


@dataclass(frozen=True)
class Assembly:
    """The pieces of the likelihood, with `touched` and `loading` as `Assembled` takes them."""

    packing: StepPacking
    pieces: list[Piece]
    touched: Ints
    loading: Floats


@dataclass(frozen=True)
class _Slots:
    """The levels of one part that each segment meets."""

    levels: Ints
    """(segments, depth), padded with -1."""
    rank: Ints | None
    """At each place, which of its segment's levels applies; None when the depth is 1."""


def assemble(
    process: Filter,
    owners: Sequence[str],
    data: Floats,
    parts: list[Part],
    offsets: Mapping[str, Floats],
    ordering: Ordering,
) -> Assembly:
    """`owners` names the formula behind each of the filter's predictors."""
    packing, slots = _cheapest_packing(data[0] == 0, process.memory, parts)
    reuses = [_reuse(part, own, parts) for part, own in zip(parts, slots, strict=True)]
    widths = [own.levels.shape[1] * p.index.shape[1] for p, own in zip(parts, slots, strict=True)]
    starts = np.cumsum([0, *(w * (r is None) for w, r in zip(widths, reuses, strict=True))])
    _require_memory(packing, int(starts[-1]), sum(widths))
    design = empty_design(packing, max(process.layers) + 1, starts[-1])
    owner = np.zeros((len(owners), design.shape[-1]))
    touched, loading = [np.zeros((packing.n_segments, 0), dtype=int)], [owner[:0]]
    filled = []
    for i, (part, own, reuse) in enumerate(zip(parts, slots, reuses, strict=True)):
        met = np.where(own.levels[:, :, None] < 0, -1, ordering.indices[i][own.levels])
        touched.append(met.reshape(packing.n_segments, -1))
        source, weights = reuse or (i, np.eye(widths[i]))
        columns = slice(starts[source], starts[source + 1])
        loading.append(np.zeros((widths[i], design.shape[-1])))
        loading[-1][:, columns] = weights
        if reuse is None:
            owner[np.equal(owners, part.predictor), columns] = 1
            filled.append((columns, replace(part, columns=np.ascontiguousarray(part.columns)), own))

    def fill(places: slice) -> None:
        step = packing.step.ravel()[places]
        for columns, part, own in filled:
            rank = None if own.rank is None else own.rank[places]
            _fill(design[places, :, columns], part, step, rank)

    map_over_spans(fill, len(design), design.shape[-1])
    offset = _stacked_offset(owners, process.layers, offsets, data.shape[1])
    pieces = cut_pieces(process, packing, data, design, owner, offset)
    return Assembly(packing, pieces, np.hstack(touched), np.vstack(loading))


def _require_memory(packing: StepPacking, width: int, slots: int) -> None:
    """Refuse at once a fit that would end with the system killing the process."""
    design = 2 * packing.step.size * width
    hessians = 6 * packing.n_segments * slots**2
    scratch = 3 * thread_count() * packing.segment.shape[1] * width**2
    needed, available = 8 * (design + hessians + scratch), _physical_memory()
    if needed > available:
        raise ModelError(
            f"This fit needs about {needed / 1e9:,.1f} GB for {width:,} design columns at "
            f"{packing.weight.sum():,.0f} steps, and the machine has {available / 1e9:,.1f} GB. "
            "Lower k in the smooths, merge factor levels, or fit fewer animals at a time."
        )


def _physical_memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return np.inf


def _cheapest_packing(
    opens: Bools, memory: int, parts: list[Part]
) -> tuple[StepPacking, list[_Slots]]:
    """Groups that change along a track widen the design, the less so the shorter its segments."""
    options = []
    for longest in _SEGMENT_LENGTHS:
        packing = pack(opens, memory, longest)
        slots = [_slots(part, packing) for part in parts]
        width = sum(s.levels.shape[1] * p.index.shape[1] for s, p in zip(slots, parts, strict=True))
        options.append((packing.step.size * (width + 30) ** 2, packing, slots))
        if all(own.levels.shape[1] <= 8 for own in slots):
            break
    return min(options, key=lambda option: option[0])[1:]


def _slots(part: Part, packing: StepPacking) -> _Slots:
    levels = np.zeros((packing.n_segments, 1), dtype=int)
    if part.codes is None:
        return _Slots(levels, None)
    segment, codes = packing.segment_of_place(), part.codes[packing.step.ravel()]
    levels[segment, 0] = codes
    if np.array_equal(levels[segment, 0], codes):
        return _Slots(levels, None)
    pairs, pair_of_place = np.unique(segment * len(part.index) + codes, return_inverse=True)
    pair_segment, pair_level = np.divmod(pairs, len(part.index))
    rank = rank_within(pair_segment)
    levels = np.full((packing.n_segments, rank.max() + 1), -1)
    levels[pair_segment, rank] = pair_level
    return _Slots(levels, rank[pair_of_place])


def _reuse(part: Part, slots: _Slots, parts: list[Part]) -> tuple[int, Floats] | None:
    """Within one animal, `(1|id)` is the intercept's column again, so it needs none of its own.

    Returns the position of the fixed part that has the columns, and their weights on its own.
    """
    if part.codes is None or slots.rank is not None:
        return None
    for i, fixed in enumerate(parts):
        if fixed.predictor == part.predictor and fixed.codes is None and fixed.random is None:
            found = [_find(column, fixed.columns) for column in np.moveaxis(part.columns, -1, 0)]
            if None not in found:
                return i, (np.linalg.inv(fixed.transform)[:, np.array(found)] @ part.transform).T
    return None


def _find(column: Floats, columns: Floats) -> int | None:
    for j, other in enumerate(np.moveaxis(columns, -1, 0)):
        if np.array_equal(column[:64], other[:64]) and np.array_equal(column, other):
            return j
    return None


def _fill(design: Floats, part: Part, step: Ints, rank: Ints | None) -> None:
    k = part.index.shape[1]
    values = transformed(part.columns.take(step, axis=0), part.transform).reshape(len(step), -1, k)
    target = design[:, : values.shape[1]]
    if rank is None:
        target[...] = values
    else:
        np.put_along_axis(target, k * rank[:, None, None] + np.arange(k), values, axis=2)


def _stacked_offset(
    owners: Sequence[str], layers: Sequence[int], offsets: Mapping[str, Floats], steps: int
) -> Floats | None:
    if not offsets:
        return None
    stacked = np.zeros((len(owners), steps))
    for row, name, layer in zip(stacked, owners, layers, strict=True):
        if name in offsets:
            row[:] = offsets[name].reshape(steps, -1)[:, layer]
    return stacked
