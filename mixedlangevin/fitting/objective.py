"""A filter over the tracks as the engine's likelihood, in this process or on a cluster."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.formula import Evaluated
from mixedlangevin.laplace.likelihood import Assembled, Likelihood
from mixedlangevin.model.assembly import Assembly, assemble
from mixedlangevin.model.problem import Translation
from mixedlangevin.model.scores import Scores
from mixedlangevin.model.specification import HABITAT
from mixedlangevin.model.state_space import owners
from mixedlangevin.parallel.cluster import Spread, worker_threads
from mixedlangevin.parallel.shards import cut_shards
from mixedlangevin.statespace.filter import Filter
from mixedlangevin.statespace.likelihood import TrackLikelihood


def spread_out(
    translation: Translation, pieces: list[Any], touched: Ints, loading: Floats, third_order: bool
) -> Likelihood:
    """The sum of the pieces, over this machine's cores or the cluster's."""
    options, places = translation.options, (translation.ordering.shape, touched, loading)
    if options.client is not None:
        count = sum(worker_threads(options.client).values())
        shards = cut_shards(pieces, *places, count, third_order=third_order)
        return Spread(options.client, shards, options.on_work)
    parts = TrackLikelihood(pieces, options.on_work)
    parts.prepare(third_order=third_order)
    return Assembled(parts, *places)


@dataclass(frozen=True, eq=False)
class FilterObjective:
    translation: Translation
    assembly: Assembly
    likelihood: Likelihood

    @classmethod
    def of(cls, translation: Translation, recursion: Filter, data: Floats) -> "FilterObjective":
        """`data` has a column for each of the translation's steps."""
        names = owners(translation.specification.dynamics)[: len(recursion.layers)]
        found = assemble(
            recursion, names, data, translation.parts, translation.offsets, translation.ordering
        )
        third_order = bool(translation.random_parts) or translation.options.method == "REML"
        likelihood = spread_out(
            translation, found.pieces, found.touched, found.loading, third_order
        )
        return cls(translation, found, likelihood)

    def scores(self, internal: Floats, evaluated: Mapping[str, Evaluated]) -> Scores:
        """At the engine's coefficients. `evaluated` is what the translation was made from."""
        assembly, specification = self.assembly, self.translation.specification
        local = np.append(internal, 0.0)[assembly.touched] @ assembly.loading
        pieces = TrackLikelihood(assembly.pieces)
        # A step that a piece repeats to restore the filter has a share in both pieces.
        step, count = assembly.packing.step.ravel(), len(specification.steps)
        rows = [-np.bincount(step, row, count) for row in pieces.by_predictor(local)]
        names = owners(specification.dynamics)
        by_link = dict(zip(names, rows, strict=False))
        by_link[HABITAT] = np.array(rows[names.index(HABITAT) :][:2]).T
        return Scores(specification.layout, specification.steps.rows, evaluated, by_link)
