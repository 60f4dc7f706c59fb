"""What the steps do to some estimates, and where on the ground they do it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.formula import Evaluated
from mixedlangevin.model.layout import responses
from mixedlangevin.model.scores import Scores
from mixedlangevin.model.specification import HABITAT, Specification
from mixedlangevin.model.variables import positions
from mixedlangevin.threads import map_over_spans


class Contributions(NamedTuple):
    """Of some steps to k combinations of the estimating equations.

    A step's term is split into parts, each placed where its covariate was read. Sums over a region
    then have mean zero under the model, and hold only what the model gets wrong there.
    """

    steps: Ints
    """In ascending order."""
    xy: Floats
    """(steps, parts, 2)"""
    values: Floats
    """(steps, parts, k)"""
    root: Floats
    """(steps, any, k), whose squares are the step's information, up to a common factor."""

    def take(self, steps: Ints) -> "Contributions":
        """Those among these ascending steps, which are numbered afresh."""
        places = np.minimum(np.searchsorted(self.steps, steps), len(self.steps) - 1)
        found = np.flatnonzero(self.steps[places] == steps)
        return Contributions(found, *(values[places[found]] for values in self[1:]))

    def within(self, span: slice) -> "Contributions":
        own = slice(*np.searchsorted(self.steps, [span.start, span.stop]))
        return Contributions(*(values[own] for values in self))

    def by_cluster(self, cluster: Ints) -> tuple[Ints, Floats, Floats]:
        """The clusters that these steps are in, with their influence and information."""
        own = cluster[self.steps]
        # Clusters are usually runs of steps. Otherwise sorting makes them so.
        order = slice(None) if (np.diff(own) >= 0).all() else np.argsort(own, kind="stable")
        own, values, root = own[order], self.values[order], self.root[order].transpose(1, 2, 0)
        firsts = np.flatnonzero(np.diff(own, prepend=-1))
        runs = (root[..., a:b] for a, b in pairwise([*firsts.tolist(), len(own)]))
        information = np.array([(run @ run.swapaxes(1, 2)).sum(axis=0) for run in runs])
        return own[firsts], np.add.reduceat(values, firsts).sum(axis=1), information


Source = Callable[[slice], Contributions]
"""Gives the contributions of one kind, for a span of the steps."""


@dataclass(frozen=True, eq=False)
class Influence:
    """On `width` estimates. Each step is in at most one of the `sources`."""

    xy: Floats
    """The fix that opens each step."""
    sources: list[Source]
    width: int

    @cached_property
    def pieces(self) -> list[Contributions]:
        return [source(slice(0, len(self.xy))) for source in self.sources]

    def take(self, steps: Ints) -> "Influence":
        pieces = (piece.take(steps) for piece in self.pieces)
        return Influence(self.xy[steps], [p.within for p in pieces if len(p.steps)], self.width)

    def columns(self, span: slice) -> "Influence":
        sources: list[Source] = [
            piece._replace(values=piece.values[..., span], root=piece.root[..., span]).within
            for piece in self.pieces
        ]
        return Influence(self.xy, sources, span.stop - span.start)

    def leverage(self) -> Floats:
        """(steps, k): each step's share of the information on each estimate."""
        squares = np.zeros((len(self.xy), self.width), order="F")
        for piece in self.pieces:
            rows = slice(None) if len(piece.steps) == len(squares) else piece.steps
            squares[rows] = np.einsum("nmk,nmk->nk", piece.root, piece.root)
        return np.asarray(squares / np.maximum(squares.sum(axis=0), np.finfo(float).tiny))

    def by_cluster(self, cluster: Ints) -> tuple[Floats, Floats]:
        """Each cluster's influence (clusters, k), and its information (clusters, k, k)."""
        count, k = cluster.max() + 1, self.width
        sums, information = np.zeros((count, k)), np.zeros((count, k, k))

        def summed(span: slice) -> list[tuple[Ints, Floats, Floats]]:
            pieces = (source(span) for source in self.sources)
            return [piece.by_cluster(cluster) for piece in pieces if len(piece.steps)]

        for numbers, own, products in chain(*map_over_spans(summed, len(cluster), k)):
            sums[numbers] += own
            information[numbers] += products
        return sums, information


@dataclass(frozen=True, eq=False)
class EstimatingFunction:
    """The equations that an estimator solved, as a sum over steps.

    A `directions` matrix is (the user's coefficients, k), and picks k combinations of them.
    """

    specification: Specification
    evaluated: Mapping[str, Evaluated]
    """The formulas whose coefficients the equations determine, at the steps."""
    sources: Callable[["EstimatingFunction", Floats], list[Source]]

    @classmethod
    def of_steps(
        cls,
        specification: Specification,
        evaluated: Mapping[str, Evaluated],
        times: Callable[[Floats], Callable[[slice], Floats]],
    ) -> "EstimatingFunction":
        """For terms that belong at each step's opening fix. `times` gives their combinations
        along some directions, for any span of steps."""

        def sources(self: EstimatingFunction, directions: Floats) -> list[Source]:
            values, changes = times(directions), partial(self._responses, directions)
            return [lambda span: self._at_openings(span, values(span), changes(span))]

        return cls(specification, evaluated, sources)

    @classmethod
    def of_scores(cls, specification: Specification, scores: Scores) -> "EstimatingFunction":
        """The same, at half the cost, for a likelihood with a score for each step."""

        def within(self: EstimatingFunction, directions: Floats, span: slice) -> Contributions:
            changes = self._responses(directions, span)
            return self._at_openings(span, scores.along(changes, span), changes)

        return cls(specification, scores.evaluated, lambda *given: [partial(within, *given)])

    @cached_property
    def xy(self) -> Floats:
        specification = self.specification
        return positions(specification.tracks.data).take(specification.steps.rows, axis=0)

    def influence(self, directions: Floats) -> Influence:
        return Influence(self.xy, self.sources(self, directions), directions.shape[1])

    def design(self, directions: Floats, name: str) -> Floats:
        """(steps, 1 or 2 axes, k): what the directions do to one link, or to the force."""
        found = responses(self.specification.layout, name, self.evaluated[name], directions)
        return found.transpose(2, 0, 1)

    def _responses(self, directions: Floats, span: slice) -> dict[str, Floats]:
        layout, evaluated = self.specification.layout, self.evaluated.items()
        return {
            name: responses(layout, name, at.take(span), directions)
            for name, at in evaluated
            if at.columns
        }

    def _at_openings(
        self, span: slice, values: Floats, changes: dict[str, Floats]
    ) -> Contributions:
        """The information is rough: a step tells as much of one link as of another."""
        if HABITAT in changes:
            changes[HABITAT] *= self._reach[span]
        root = np.concatenate(list(changes.values())).transpose(2, 0, 1)
        steps = np.arange(span.start, span.stop)
        return Contributions(steps, self.xy[span, None], values[:, None], root)

    @cached_property
    def _reach(self) -> Floats:
        """A step tells of the force in proportion to its duration and its animal's diffusion."""
        steps = self.specification.steps
        squares = steps.animal_means(np.sum(steps.displacement**2, axis=1))
        # σ²Δ/2γ, where a mean squared step is 4σ²Δ/γ.
        information = squares * steps.interval / steps.animal_means(steps.interval) / 8
        return np.asarray(np.sqrt(information))
