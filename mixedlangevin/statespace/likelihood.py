"""The likelihood of packed tracks and its structured derivatives, piece by piece on all cores."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.compiler import aligned, aligned_zeros, precise
from mixedlangevin.compiler.allocator import keep_scratch
from mixedlangevin.statespace.filter import Filter
from mixedlangevin.statespace.kernels import Kernels, kernels_for
from mixedlangevin.statespace.packing import RUN, StepPacking
from mixedlangevin.threads import map_in_threads

# Kernels are compiled per width, so widths are rounded up to whole vector registers.
WIDTH_MULTIPLE = 8
# A step's derivatives grow with the square of the filter's inputs. So many numbers are kept
# between calls: 160 MB, or all that 200,000 exact fixes have.
_MOST_REMEMBERED = 20_000_000
# What each kind of pass costs, for the progress bar.
PASS_COSTS = {"gradient": 1.0, "hessian": 4.0, "trace_gradient": 9.0}


@dataclass
class _Tape:
    """A piece's stepwise derivatives at the coefficients `local`."""

    local: Floats
    by_run: Any
    by_predictor: Any
    stepwise: tuple[Any, ...]
    jacobian: Any
    curvature: Any = None


@dataclass
class Piece:
    """A fixed number of steps. It holds plain arrays, so it can be sent to another process."""

    recursion: Filter
    data: Floats
    weight: Floats
    design: Floats
    """(runs, steps per run, layers, width)"""
    owner: Floats
    offset: Floats | None
    segment: Ints
    """Of each run, counted from the piece's first."""
    remember: bool
    _tape: _Tape | None = None

    @property
    def n_segments(self) -> int:
        return int(self.segment[-1]) + 1

    @property
    def nbytes(self) -> int:
        return int(self.design.nbytes + self.data.nbytes)

    def prepare(self, *, third_order: bool) -> None:
        # A piece that has come from another process has lost its alignment.
        self.design = aligned(self.design)
        self.kernels.prepare(third_order=third_order)

    @property
    def kernels(self) -> Kernels:
        return kernels_for(self.recursion, len(self.weight), self.design.shape[-1])

    def gradient(self, local: Floats) -> tuple[float, Floats]:
        return self._first_order(self._swept(local))

    def hessian(self, local: Floats) -> tuple[float, Floats, Floats]:
        tape = self._curved(local)
        by_run = self.kernels.hessian(self.design, self.owner, tape.jacobian, tape.curvature)
        hessians = self._by_segment(by_run)
        return *self._first_order(tape), hessians

    def trace_gradient(self, local: Floats, weights: Floats) -> tuple[Floats]:
        tape, kernels = self._curved(local), self.kernels
        second = (tape.jacobian, tape.curvature)
        by_run = aligned_zeros((len(self.segment), *weights.shape[1:]))
        weights.take(self.segment, axis=0, out=by_run, mode="clip")
        cotangents = kernels.cotangents(self.design, self.owner, *second, by_run)
        by_predictor = kernels.third_order(*tape.stepwise, *second, cotangents)
        return (self._by_segment(kernels.gradient(self.design, self.owner, by_predictor)),)

    def by_predictor(self, local: Floats) -> tuple[Floats]:
        return (np.asarray(self._swept(local).by_predictor),)

    def _swept(self, local: Floats) -> _Tape:
        if self._tape is not None and np.array_equal(self._tape.local, local):
            return self._tape
        self._tape = None
        offset = (
            np.zeros((len(self.owner), len(self.weight))) if self.offset is None else self.offset
        )
        by_run, by_predictor, inputs, table, jacobian, adjoint = self.kernels.sweep(
            self.design, self.owner, local[self.segment], offset, self.data, self.weight
        )
        tape = _Tape(local, by_run, by_predictor, (self.data, inputs, table, adjoint), jacobian)
        self._tape = tape if self.remember else None
        return tape

    def _curved(self, local: Floats) -> _Tape:
        tape = self._swept(local)
        if tape.curvature is None:
            tape.curvature = self.kernels.curvature(*tape.stepwise)
        return tape

    def _first_order(self, tape: _Tape) -> tuple[float, Floats]:
        sums = self._by_segment(tape.by_run)
        return float(sums[:, -1].sum()), sums[:, :-1]

    @cached_property
    def _membership(self) -> Floats:
        return np.asarray(np.arange(self.n_segments)[:, None] == self.segment, dtype=float)

    def _by_segment(self, by_run: Any) -> Floats:
        sums: Floats = self._membership @ np.asarray(by_run).reshape(len(self.segment), -1)
        return sums.reshape(-1, *by_run.shape[1:])


def empty_design(packing: StepPacking, layers: int, width: int) -> Floats:
    """Zeros for (places, layers, padded width), aligned so that JAX reads them without a copy."""
    shape = (packing.step.size, layers, max(-(-width // WIDTH_MULTIPLE), 1) * WIDTH_MULTIPLE)
    return aligned_zeros(shape)


def cut_pieces(
    recursion: Filter,
    packing: StepPacking,
    data: Floats,
    design: Floats,
    owner: Floats,
    offset: Floats | None = None,
) -> list[Piece]:
    """`data` and `offset` have a column per step; `design` has a row per place in the packing."""
    by_piece = design.reshape(*packing.segment.shape, RUN, *design.shape[1:])
    per_piece = 2 * (recursion.n_states + len(recursion.layers)) ** 2 * packing.step.shape[1]
    # `take` copies the whole of a strided array at every call, which would make this quadratic.
    data, pieces = np.ascontiguousarray(data), []
    offset = None if offset is None else np.ascontiguousarray(offset)
    for i, step in enumerate(packing.step):
        own = np.take(data, step, axis=1)
        own[0] = ~packing.opens[i]
        shift = None if offset is None else np.take(offset, step, axis=1)
        remember = i * per_piece < _MOST_REMEMBERED
        segment = packing.segment[i] - packing.segment[i, 0]
        pieces.append(
            Piece(recursion, own, packing.weight[i], by_piece[i], owner, shift, segment, remember)
        )
    return pieces


class TrackLikelihood:
    """The engine's `Parts`, one part per segment. `on_work` hears of each piece's cost."""

    def __init__(
        self, pieces: Sequence[Any], on_work: Callable[[float], None] | None = None
    ) -> None:
        self.pieces, self.on_work = pieces, on_work
        self._bounds = np.cumsum([0, *(piece.n_segments for piece in pieces)])

    def prepare(self, *, third_order: bool) -> None:
        """Start compiling everything that a fit will need, side by side."""
        keep_scratch()
        for piece in self.pieces:
            piece.prepare(third_order=third_order)

    def gradient(self, local: Floats) -> tuple[float, Floats]:
        values, gradients = self._each("gradient", local)
        return float(np.sum(values)), np.concatenate(gradients)

    def hessian(self, local: Floats) -> tuple[float, Floats, Floats]:
        values, gradients, hessians = self._each("hessian", local)
        return float(np.sum(values)), np.concatenate(gradients), np.concatenate(hessians)

    def trace_gradient(self, local: Floats, weights: Floats) -> Floats:
        return np.concatenate(self._each("trace_gradient", local, weights)[0])

    def by_predictor(self, local: Floats) -> Iterator[Floats]:
        """The gradient in each linear predictor in turn, at each place in the packing."""
        return map(np.concatenate, zip(*self._each("by_predictor", local)[0], strict=True))

    def _each(self, question: str, *arguments: Floats) -> list[tuple[Any, ...]]:
        def ask(i: int) -> tuple[Any, ...]:
            own = (array[self._bounds[i] : self._bounds[i + 1]] for array in arguments)
            answer: tuple[Any, ...] = getattr(self.pieces[i], question)(*own)
            if self.on_work is not None:
                self.on_work(PASS_COSTS[question] / len(self.pieces))
            return answer

        return list(zip(*map_in_threads(ask, len(self.pieces), _kernel_scope), strict=True))


@contextmanager
def _kernel_scope() -> Iterator[None]:
    # A trial step may overflow; the engine sees the non-finite value and steps back.
    with precise(), np.errstate(all="ignore"):
        yield
