"""Polygons: a user's region as shares of cells, and a set of cells as a polygon."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
from contourpy import contour_generator
from rasterio import features
from shapely.geometry import shape

from mixedlangevin.arrays import Floats
from mixedlangevin.errors import ModelError
from mixedlangevin.inference.newdata import question_degrees
from mixedlangevin.maps.grid import Grid
from mixedlangevin.tracks import Tracks

LONGITUDE_LATITUDE = "OGC:CRS84"
# An edge that is straight in one system bends in another, so it is cut up before it is moved.
_PIECES_ALONG = 64
TIE = 1e-5
"""Log shares this close are equal but for rounding, as across one land-cover class."""
# In log density: neighbouring cells of a smooth map differ by less.
_CLIFF = 1.0
# An outline's area is matched to this relative error, which is under what a table shows.
_AREA_ERROR, _MOST_TRIES = 5e-4, 6


def read_region(region: Any, crs: Any, tracks: Tracks) -> Any:
    """A polygon in the tracks' plane. `crs` overrides what the region itself says, if anything."""
    own, plane = getattr(region, "crs", None), tracks.crs
    if isinstance(region, str | os.PathLike):
        region = _read_geojson(Path(region))
        own = None if plane is None else LONGITUDE_LATITUDE
    try:
        if isinstance(region, dict) and region.get("crs"):
            own = region["crs"]["properties"]["name"]
        parts = _polygons(region)
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise ModelError(
            "The region must be polygons: a list of (x, y) corners, a shapely or GeoPandas "
            f"object, GeoJSON, or the path of a GeoJSON file ({error})."
        ) from error
    for part in parts:
        if not part.is_valid:
            raise ModelError(
                f"The region is not a valid polygon ({shapely.is_valid_reason(part)}). List its "
                "corners in order round the boundary, or mend it with shapely.make_valid."
            )
    polygon, source = shapely.union_all(parts), own if crs is None else crs
    if source is None:
        remedy = 'If it is in degrees, add crs="EPSG:4326".'
        question_degrees(tracks, shapely.get_coordinates(polygon), "The region", remedy)
        return polygon
    if plane is None:
        raise ModelError(
            "The region has a coordinate system and the tracks have none. Read the tracks with "
            "crs=, or give the region as plain corners in the tracks' coordinates."
        )
    return _reprojected(polygon, source, plane)


def densified(polygon: Any) -> Any:
    left, bottom, right, top = polygon.bounds
    return shapely.segmentize(polygon, max(right - left, top - bottom) / _PIECES_ALONG)


def _reprojected(polygon: Any, source: Any, target: Any) -> Any:
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        message = f"The CRS {str(source)[:80]!r} cannot be used. Give a code such as 'EPSG:4326'."
        raise ModelError(message) from error
    # Each part alone: two that meet at the 180th meridian span the world between them.
    dense = [densified(part) for part in shapely.get_parts(polygon)]
    moved = shapely.transform(dense, lambda xy: np.column_stack(transformer.transform(*xy.T)))
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise ModelError(
            f"The region's coordinates do not make sense in {pyproj.CRS(source).name}. Say what "
            "they are with crs=."
        )
    # Edges along that meridian, or at a pole, fall together in the plane.
    return shapely.union_all(shapely.make_valid(moved, method="structure", keep_collapsed=False))


def cell_shares(polygon: Any, grid: Grid) -> Floats:
    """The exact share of each cell that the polygon covers."""
    place = {"out_shape": grid.shape, "transform": grid.transform, "dtype": "uint8"}
    shares: Floats = features.rasterize([polygon], **place).astype(float)
    crossed = features.rasterize([polygon.boundary], all_touched=True, **place)
    left, _, right, _ = grid.bounds
    for row in np.flatnonzero(crossed.any(axis=1)):
        columns = np.flatnonzero(crossed[row])
        top, west = grid.top - row * grid.height, left + columns * grid.width
        strip = polygon.intersection(shapely.box(left, top - grid.height, right, top))
        cells = shapely.box(west, top - grid.height, west + grid.width, top)
        shares[row, columns] = shapely.area(shapely.intersection(cells, strip)) / grid.cell_area
    return shares.ravel()


def highest_cells(shares: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """For each level, how many of the most used cells hold it, and the share of the last."""
    descending = np.sort(shares)[::-1]
    cumulative = descending.cumsum()
    last = np.minimum(np.searchsorted(cumulative, levels), np.count_nonzero(descending) - 1)
    return last + 1 - (cumulative[last] - levels) / descending[last], descending[last]


def outline(shares: Floats, count: float, least: float, grid: Grid) -> Any:
    """The contour about `count` cells whose shares reach `least`, and any that tie with them.

    A contour cuts corners, so its height is adjusted until it encloses as much as those cells.
    """
    with np.errstate(divide="ignore"):
        above = np.log(shares / least).reshape(grid.shape) + TIE
    tied = np.count_nonzero(above >= 0)
    wanted = (tied if tied > count + 1 else count) * grid.cell_area
    # Against a missing cell or a cliff, the clipping puts the line near the cells' border.
    above = np.pad(np.clip(above, -_CLIFF, _CLIFF), 1, mode="edge")
    left, bottom, right, top = grid.bounds
    contours = contour_generator(
        [left, *grid.x, right], [bottom, *grid.y[::-1], top], above[::-1], fill_type="OuterOffset"
    )
    tried = []

    def excess(height: float) -> float:
        rings: Any = contours.filled(height, np.inf)
        parts = (np.split(points, offsets[1:-1]) for points, offsets in zip(*rings, strict=True))
        tried.append(shapely.MultiPolygon([shapely.Polygon(own[0], own[1:]) for own in parts]))
        error = float(tried[-1].area / wanted - 1)
        return error * (abs(error) > _AREA_ERROR)

    if (first := excess(0)) and first * excess(limit := np.sign(first) * _CLIFF * (1 - TIE)) < 0:
        from scipy.optimize import brentq  # It takes longer to import than most maps to outline.

        brentq(excess, 0, limit, maxiter=_MOST_TRIES, disp=False)
    best = min(tried, key=lambda polygon: abs(polygon.area - wanted) + wanted * polygon.is_empty)
    if not best.is_valid:
        best = shapely.make_valid(best, method="structure", keep_collapsed=False)
    return shapely.MultiPolygon(list(shapely.get_parts(best)))


def _read_geojson(path: Path) -> Any:
    try:
        return json.loads(path.expanduser().read_bytes())
    except OSError as error:
        raise ModelError(f"Cannot read the region {path}: {error.strerror}.") from error
    except (ValueError, RecursionError) as error:
        raise ModelError(
            f"The region {path} is not GeoJSON. Read other formats with geopandas.read_file, and "
            "pass the result."
        ) from error


def _polygons(region: Any) -> list[Any]:
    region = getattr(region, "__geo_interface__", region)
    if not isinstance(region, dict):
        polygon = shapely.Polygon(np.asarray(region, dtype=float))
    elif members := region.get("features", region.get("geometries")):
        return [polygon for member in members for polygon in _polygons(member)]
    else:
        polygon = shape(region)
    if polygon.is_empty or polygon.geom_type not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"this {polygon.geom_type} has no area")
    return [polygon]
