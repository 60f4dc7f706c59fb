"""The habitat surface: log π, its gradient and the columns of both, at any points.

A point is a row of a frame, with `x`, `y` and the formula's other variables. It has no value where
one of the formula's rasters has none, or where the formula cannot be evaluated, as at the log of
zero or in a class that the fit never met. Maps leave such points out, and simulated animals keep
off them. A fit refuses to start a step there.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from mixedlangevin.arrays import Bools, Floats, Ints
from mixedlangevin.errors import FormulaError, ModelError
from mixedlangevin.formula import Covariates, Design, Evaluated
from mixedlangevin.model.layout import Layout, linear
from mixedlangevin.model.specification import HABITAT, Specification
from mixedlangevin.model.variables import Variables, positions
from mixedlangevin.rasters import Raster, Status

# The centre of a cell beside a hole lies on the border of the ground where the interpolant is
# undefined. Such a point is moved by this share of a cell, to a side that has a value.
_NUDGE = 1e-7
# A class with less weight than this owes it to that move or to rounding, and is not really there.
_NO_WEIGHT = 1e-5


class SurfaceColumns(NamedTuple):
    """`columns` is for the `rows` that have a value, and is None if there are none."""

    rows: Ints
    columns: Evaluated | None
    undefined: int
    """How many of the other rows are missing although every raster has a value."""


@dataclass(frozen=True, eq=False)
class HabitatSurface:
    """`design` can also be a part of the habitat formula, or another that varies in space."""

    variables: Variables
    design: Design

    @classmethod
    def of(cls, specification: Specification) -> "HabitatSurface":
        if HABITAT not in specification.designs:
            raise ModelError(
                "The model has no habitat formula, so its animals wander without limit and have no "
                "utilisation distribution. Add one, such as 'habitat ~ home_range()' or "
                "'habitat ~ s(x, y)'."
            )
        return cls(specification.variables, specification.designs[HABITAT])

    @property
    def rasters(self) -> list[Raster]:
        known = self.variables.rasters
        return [known[name] for name in self.design.formula.variables if name in known]

    def log_density(
        self, points: pd.DataFrame, layout: Layout, coefficients: Floats, *, gradient: bool = False
    ) -> Floats:
        """log π up to a constant, or its (points, 2) gradient; NaN where there is no value."""
        rows, columns, _ = self.columns(self.covariates(points), gradients=gradient)
        values = np.full((len(points), 2) if gradient else len(points), np.nan)
        if columns is not None:
            values[rows] = linear(layout, HABITAT, columns, coefficients)
        return values

    def covariates(self, points: pd.DataFrame) -> Covariates:
        """The formula's variables, with NaN for a raster that has no value."""
        found = self.variables.at(points, [self.design.formula], strict=False)
        if (moved := self._off_borders(points, ~self.is_covered(found))) is not None:
            found = self.variables.at(moved, [self.design.formula], strict=False)
        memberships = {
            name: replace(classes, weights=classes.weights * (abs(classes.weights) > _NO_WEIGHT))
            for name, classes in found.memberships.items()
        }
        return replace(found, memberships=memberships, where=lambda _: "the map")

    def columns(self, covariates: Covariates, *, gradients: bool = False) -> SurfaceColumns:
        """The design's columns, or their gradients, wherever they have a value."""
        evaluate = self.design.gradients if gradients else self.design.values
        covered = rows = np.flatnonzero(self.is_covered(covariates))
        if len(rows) < len(covariates.frame):
            covariates = covariates.take(rows)
        try:
            columns = evaluate(covariates) if len(rows) else None
        except FormulaError:
            defined = np.flatnonzero(self.design.defined(covariates, gradients=gradients))
            rows = rows[defined]
            columns = evaluate(covariates.take(defined)) if len(rows) else None
        return SurfaceColumns(rows, columns, len(covered) - len(rows))

    def holds(self, points: pd.DataFrame, *, gradients: bool = False) -> Bools:
        """Which points a fit can use as they stand, without a move off a hole's border."""
        found = self.variables.at(points, [self.design.formula], strict=False)
        return self.is_covered(found) & self.design.defined(found, gradients=gradients)

    def require_times(self, points: pd.DataFrame, remedy: str) -> None:
        """A time that a raster does not cover is a mistake, and no hole in the map."""
        for raster in (raster for raster in self.rasters if raster.has_time):
            outside = raster.covers(positions(points), points["time"]) == Status.OUTSIDE_TIME
            for time in points["time"][outside].head(1):
                raise ModelError(
                    f"Raster {raster.name!r} covers {raster.time_span}, and not {time}. {remedy}"
                )

    def is_covered(self, covariates: Covariates) -> Bools:
        """Where every raster has a value."""
        covered = np.ones(len(covariates.frame), dtype=bool)
        for raster in self.rasters:
            covered &= np.isfinite(covariates.column(raster.name).to_numpy())
        return covered

    def _off_borders(self, points: pd.DataFrame, missing: Bools) -> pd.DataFrame | None:
        """The points with those on a hole's border moved off it, or None if there are none."""
        if not missing.any():
            return None
        xy, left, rasters = positions(points), np.flatnonzero(missing), self.rasters
        step = _NUDGE * min(min(raster.resolution) for raster in rasters)
        for direction in ((-1, 1), (1, 1), (-1, -1), (1, -1)):
            moved = xy[left] + step * np.array(direction)
            times = points["time"].iloc[left] if any(r.has_time for r in rasters) else None
            mended = np.all([r.covers(moved, times) == Status.OK for r in rasters], axis=0)
            xy[left[mended]], left = moved[mended], left[~mended]
            if not len(left):
                break
        return points.assign(x=xy[:, 0], y=xy[:, 1]) if len(left) < missing.sum() else None
