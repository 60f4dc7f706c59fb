"""State a specification as a problem for the engine, and translate coefficients both ways."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from mixedlangevin.arrays import Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.formula import Evaluated
from mixedlangevin.formula.source import suggestion
from mixedlangevin.laplace.likelihood import Likelihood
from mixedlangevin.laplace.priors import Priors
from mixedlangevin.laplace.solve import Problem
from mixedlangevin.model.ordering import Ordering, order
from mixedlangevin.model.parts import Part, regroup
from mixedlangevin.model.scaling import shared_fixed, transformed
from mixedlangevin.model.specification import Specification
from mixedlangevin.model.variances import RandomPart

# In log sd from the usual start. Farther out, the likelihood is too flat to show the way back.
_FARTHEST_START = 5.0


@dataclass(frozen=True)
class Options:
    """`start` and `fixed` map names of fixed effects or standard deviations to values."""

    method: str
    start: Mapping[str, float]
    fixed: Mapping[str, float]
    max_iterations: int
    estimator: str = "likelihood"
    seed: int = 0
    client: Any = None
    on_work: Callable[[float], None] = lambda work: None
    """Hears of progress, in units of one gradient over all the data."""
    cov_type: str = "nonrobust"


@dataclass(frozen=True, eq=False)
class Translation:
    """The model in the engine's coordinates. It does not depend on the likelihood."""

    specification: Specification
    options: Options
    parts: list[Part]
    offsets: dict[str, Floats]
    ordering: Ordering
    held: dict[int, float]

    @classmethod
    def of(
        cls, specification: Specification, evaluated: Mapping[str, Evaluated], options: Options
    ) -> "Translation":
        _check_settings(specification, "start", options.start)
        _check_settings(specification, "fixed", options.fixed)
        layout, steps = specification.layout, specification.steps
        positions = layout.fixed()
        held = {positions[name]: v for name, v in options.fixed.items() if name in positions}
        step_length = float(np.sqrt(np.mean(steps.displacement**2) * 2))
        parts, offsets = regroup(layout, evaluated, held, step_length, _link_sizes(specification))
        return cls(specification, options, parts, offsets, order(parts, steps), held)

    @cached_property
    def random_parts(self) -> list[RandomPart]:
        pairs = zip(self.parts, self.ordering.indices, strict=True)
        return [RandomPart.of(part, part.random, index) for part, index in pairs if part.random]

    @cached_property
    def to_user(self) -> Any:
        """The sparse matrix from the engine's coefficients to the user's."""
        entries: list[tuple[Floats, ...]] = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for part, index in zip(self.parts, self.ordering.indices, strict=True):
            entry = np.broadcast_arrays(part.transform, part.index[:, :, None], index[:, None])
            entries.append(tuple(array.ravel() for array in entry))
        values, rows, columns = (np.concatenate(arrays) for arrays in zip(*entries, strict=True))
        shape = (self.specification.layout.size, self.ordering.shape.size)
        return sparse.csr_array((values, (rows, columns)), shape=shape)

    def user_coefficients(self, internal: Floats) -> Floats:
        coefficients: Floats = self.to_user @ internal
        coefficients[list(self.held)] = list(self.held.values())
        return coefficients

    def internal_coefficients(self, user: Floats) -> Floats:
        internal = np.zeros(self.ordering.shape.size)
        for part, index in zip(self.parts, self.ordering.indices, strict=True):
            internal[index] = np.linalg.solve(part.transform, user[part.index].T).T
        return internal

    def user_gradient(self, internal: Floats) -> Floats:
        """A gradient in the engine's coefficients as one in the user's; 0 in those held."""
        user = np.zeros(self.specification.layout.size)
        for part, index in zip(self.parts, self.ordering.indices, strict=True):
            user[part.index] = np.linalg.solve(part.transform.T, internal[index].T).T
        return user

    def constant(self, predictor: str) -> Floats | None:
        """The fixed effects that add 1 to a predictor at every step, if there are any."""
        internal, missed = self._nearest(predictor, np.ones(len(self.specification.steps)))
        return internal if np.abs(missed).max() < 1e-6 else None

    def _nearest(self, predictor: str, target: Floats) -> tuple[Floats, Floats]:
        """The shared fixed effects that come nearest to `target`, and what they leave of it."""
        internal = np.zeros(self.ordering.shape.size)
        for part, index in zip(self.parts, self.ordering.indices, strict=True):
            if part.predictor == predictor and part.random is None and part.codes is None:
                orthogonal = transformed(part.columns, part.transform)
                internal[index[0]] = target @ orthogonal / np.sum(orthogonal**2, axis=0)
                target = target - orthogonal.dot(internal[index[0]])
        return internal, target

    def _matching(self, predictor: str, target: Floats) -> Floats:
        """Coefficients that roughly give `target`: fixed effects, smooths, random intercepts."""
        internal, missed = self._nearest(predictor, target)
        for part, index in zip(self.parts, self.ordering.indices, strict=True):
            if part.predictor != predictor or part.random is None:
                continue
            if part.codes is None:
                columns, transform = part.columns, part.transform
                ridged = transform.T @ (columns.T @ columns) @ transform + np.eye(index.size)
                within = missed - self.specification.steps.animal_means(missed)
                internal[index[0]] = np.linalg.solve(ridged, within @ columns @ transform)
                missed = missed - columns @ (transform @ internal[index[0]])
            else:
                first = part.columns.dot(part.transform[:, 0])
                if first[0] and (first == first[0]).all():
                    counts = np.bincount(part.codes, minlength=len(index))
                    means = np.bincount(part.codes, missed, len(index)) / np.maximum(counts, 1)
                    internal[index[:, 0]], missed = means / first[0], missed - means[part.codes]
        return internal

    def matching(self, links: Mapping[str, Floats | float]) -> Floats:
        """The engine's coefficients that roughly give these linear predictors."""
        internal, ones = np.zeros(self.ordering.shape.size), np.ones(len(self.specification.steps))
        for name, link in links.items():
            internal += self._matching(name, link * ones - self.offsets.get(name, 0))
        return internal

    def problem(self, likelihood: Likelihood, links: Mapping[str, Floats | float]) -> Problem:
        """`links` holds rough values of each linear predictor that should not start at zero."""
        options, shape = self.options, self.ordering.shape
        start = self.matching(links)
        if options.start:
            user = self.user_coefficients(start)
            for name, position in self.specification.layout.fixed().items():
                user[position] = options.start.get(name, user[position])
            start = self.internal_coefficients(user)
        priors = Priors(shape, [part.prior for part in self.random_parts], self.ordering.unused())
        parameters = np.concatenate(
            [np.zeros(0), *(part.start(start) for part in self.random_parts)]
        )
        held, given = np.zeros(len(parameters), dtype=bool), {**options.start, **options.fixed}
        for part, span in zip(self.random_parts, priors.spans, strict=True):
            if (known := part.place.block.known_sd) is not None:
                parameters[span], held[span] = np.log(known), True
                continue
            for j, name in enumerate(part.settable(), span.start):
                held[j] = name in options.fixed
                if name in given:
                    reach = np.inf if held[j] else _FARTHEST_START
                    parameters[j] += np.clip(np.log(given[name]) - parameters[j], -reach, reach)
        n_outer = self.ordering.n_fixed if options.method == "ML" else 0
        return Problem(likelihood, priors, n_outer, start, parameters, held)


def _link_sizes(specification: Specification) -> dict[str, float]:
    """A log link has no unit, but a rate has: the engine counts it per typical step."""
    interval = specification.steps.interval
    rates = [p.name for p in specification.dynamics.parameters if not p.is_log]
    return {name: 1 / float(np.median(interval[interval > 0])) for name in rates}


def _check_settings(specification: Specification, keyword: str, given: Mapping[str, float]) -> None:
    layout = specification.layout
    places = [place for name in specification.designs for place in shared_fixed(layout, name)]
    effects = [name for place in places for name in place.names()]
    sds = [f"{p.predictor}.{name}" for p in layout.places for name in p.block.penalty_names]
    for name, value in given.items():
        if name not in effects + sds:
            raise ModelError(
                f"{keyword}= names {name!r}, which is neither a fixed effect that all animals "
                "share nor the standard deviation of a smooth or an uncorrelated random effect. "
                + suggestion(str(name), effects + sds)
            )
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ModelError(f"{keyword}= gives {name!r} the value {value!r}. Use a finite number.")
        if name in sds and float(value) <= 0:
            raise ModelError(
                f"{keyword}= gives the standard deviation {name!r} the value {value!r}. It must be "
                "above zero; for none at all, leave the term out of the formula."
            )
