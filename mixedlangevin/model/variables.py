"""Look up a formula's variables at some rows: columns, clock variables and rasters."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mixedlangevin.arrays import Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.formula import Covariates, Formula, Membership
from mixedlangevin.rasters import Raster, coverage_error
from mixedlangevin.tracks import Tracks, clock

COORDINATES = ("x", "y")


def _row_number(row: int) -> str:
    return f"row {row}"


@dataclass(frozen=True)
class Variables:
    """The rasters, in the tracks' plane, and the tracks' conventions of time and place."""

    tracks: Tracks
    rasters: Mapping[str, Raster]

    def is_spatial(self, name: str) -> bool:
        return name in self.rasters or name in COORDINATES

    def at(
        self,
        frame: pd.DataFrame,
        formulas: Iterable[Formula],
        where: Callable[[int], str] = _row_number,
        *,
        columns_first: bool = False,
        strict: bool = True,
    ) -> Covariates:
        """The variables that `formulas` use, as far as `frame` determines them.

        Rasters are sampled at the frame's `x`, `y` and `time`; with `columns_first`, a column of
        the raster's name is taken instead. Where a raster has no value, `strict` raises and
        otherwise the value is NaN.
        """
        formulas = list(formulas)
        classes = {name for formula in formulas for name in formula.class_variables}
        values: dict[str, Any] = {}
        gradients: dict[str, Floats] = {}
        memberships: dict[str, Membership] = {}
        xy: Floats | None = None
        for name in dict.fromkeys(name for formula in formulas for name in formula.variables):
            if name in self.rasters and not (columns_first and name in frame.columns):
                raster, times = self.rasters[name], self._times(name, frame)
                xy = positions(frame) if xy is None else xy
                values[name], gradients[name], status = raster.sample(xy, times)
                if strict and status.any():
                    raise coverage_error(raster, status, where, xy, remedy="leave those rows out")
                if name in classes:
                    memberships[name] = Membership(*raster.sample_classes(xy, times)[:3])
            elif name == "time" and name in frame.columns:
                values[name] = self.time_as_number(frame)
            elif name in frame.columns:
                values[name] = frame[name].array
                if name in COORDINATES:
                    unit = np.eye(2)[COORDINATES.index(name)]
                    gradients[name] = np.broadcast_to(unit, (len(frame), 2))
            elif name in clock.PERIODS and "time" in frame.columns:
                values[name] = self.derive(name, frame)
        table = pd.DataFrame(values, index=pd.RangeIndex(len(frame)), copy=False)
        return Covariates(table, gradients, memberships, where)

    def derive(self, name: str, frame: pd.DataFrame) -> Floats:
        """A clock variable, such as `hour`, from the frame's times."""
        tracks = self.tracks
        return clock.derive(name, frame, tz=tracks.tz, crs=tracks.crs, time_unit=tracks.time_unit)

    def time_as_number(self, frame: pd.DataFrame) -> Any:
        """A formula sees a timestamp as the time since the study's first fix."""
        own, tracks = self.tracks.data["time"], self.tracks
        if own.dtype.kind != "M" or pd.api.types.is_numeric_dtype(frame["time"]):
            return frame["time"].array
        return clock.since(own.min(), frame, tz=tracks.tz, time_unit=tracks.time_unit)

    def _times(self, name: str, frame: pd.DataFrame) -> Any:
        """Those at which to read a raster, once the frame is seen to have all that it needs."""
        needed = [*COORDINATES, *["time"] * self.rasters[name].has_time]
        if not all(column in frame.columns for column in needed):
            raise ModelError(
                f"The data need a column {name!r}, or the columns {', '.join(needed)} at which to "
                "read that raster."
            )
        return frame["time"] if self.rasters[name].has_time else None


def positions(frame: pd.DataFrame) -> Floats:
    return np.column_stack([frame[name].to_numpy(dtype=float) for name in COORDINATES])
