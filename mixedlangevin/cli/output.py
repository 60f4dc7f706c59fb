"""The files that `mixedlangevin fit --out` writes."""

import argparse
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mixedlangevin.atomic import replacing
from mixedlangevin.cli.background import in_background
from mixedlangevin.errors import MixedLangevinWarning, ModelError, StorageError
from mixedlangevin.inference.times import read_animals
from mixedlangevin.model.specification import Steps
from mixedlangevin.results.paths.rows import read_interval, regular_rows
from mixedlangevin.results.result import LangevinResult
from mixedlangevin.tracks import Tracks

if TYPE_CHECKING:
    from mixedlangevin.report.maps import ReportMaps
    from mixedlangevin.report.page import Sections

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SAVED_FIT = "fit.mlfit"
_MAPS_AND_REPORT = (
    "report.html",
    "utilisation.tif",
    "ranges.csv",
    "ranges.geojson",
    "ranges.gpkg",
    "range_sizes.csv",
    "crossings.csv",
    "variogram.csv",
)
_PATHS = ("path.csv", "path.geojson")
_ANIMAL_MAP = re.compile(r"utilisation-animal[0-9]{2}-[A-Za-z0-9_]+\.tif")
_LONGEST_NAME = 40


def prepare_folder(folder: Path) -> None:
    """Find out before a long fit whether its results can be written."""
    with _writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()


def write_results(
    result: LangevinResult,
    folder: Path,
    seed: int = 0,
    tables_only: bool = False,
    **frame: Any,
) -> None:
    """Nothing is left over from an earlier fit: every table is written, even if it is empty."""
    with _writing(folder), nullcontext(dict) if tables_only else _figures(result, seed) as drawn:
        with replacing(folder / "summary.txt") as draft:
            draft.write_text(f"{result.summary()}\n", encoding="utf-8")
        for name, table in _tables(result).items():
            write_table(table, folder / f"{name}.csv")
        # An earlier saved fit stays until the new one is whole.
        _remove_earlier(folder, _PATHS + _MAPS_AND_REPORT + (_SAVED_FIT,) * tables_only)
        if not tables_only:
            result.save(folder / _SAVED_FIT)
            _write_maps_and_report(result, drawn, folder, seed, **frame)


def path_interval(tracks: Tracks, args: argparse.Namespace) -> float | None:
    """A plain number is in the tracks' unit of time."""
    if args.path_interval is None:
        return None
    if not args.out:
        raise ModelError("--path-interval needs --out.")
    text = args.path_interval
    try:
        interval = read_interval(tracks, "--path-interval", float(text))
    except ValueError:
        interval = read_interval(tracks, "--path-interval", text)
    steps = Steps(tracks, np.flatnonzero(np.diff(tracks.track) == 0))
    regular_rows(steps, interval, read_animals(tracks, None))  # This refuses too many rows.
    return interval


def write_path(
    result: LangevinResult, interval: float | None, folder: Path, tables_only: bool
) -> None:
    """At `interval`, or else at the fixes if the path differs from them."""
    from mixedlangevin.maps.export import write_geojson
    from mixedlangevin.report.paths import is_estimated

    if interval is None and not is_estimated(result):
        return
    names = read_animals(result.tracks, None)
    table = result.path(interval and regular_rows(result._specification.steps, interval, names))
    with _writing(folder):
        write_table(table, folder / "path.csv")
        if not tables_only:
            write_geojson(table, folder / "path.geojson")


def write_table(table: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    with replacing(path) as draft:
        table.map(_as_text).rename(columns=_as_text).to_csv(draft, index=False, encoding="utf-8")


def _remove_earlier(folder: Path, names: tuple[str, ...]) -> None:
    for path in folder.iterdir():
        if path.name in names or _ANIMAL_MAP.fullmatch(path.name):
            path.unlink()


def _figures(result: LangevinResult, seed: int) -> AbstractContextManager[Callable[[], "Sections"]]:
    # Both processes draw, so matplotlib is imported before they part.
    import matplotlib.backends.backend_agg
    import matplotlib.figure  # noqa: F401

    from mixedlangevin.report.page import plain_figures

    return in_background(partial(plain_figures, result, seed))


def _write_maps_and_report(
    result: LangevinResult, drawn: Callable[[], "Sections"], folder: Path, seed: int, **frame: Any
) -> None:
    from mixedlangevin.report.maps import report_maps
    from mixedlangevin.report.page import write_page

    maps = report_maps(result, seed, **frame)
    if maps.made:
        _write_maps(maps, folder)
    if not (crossings := result.crossings).empty:
        write_table(crossings.reset_index(names="id"), folder / "crossings.csv")
        write_table(result.variogram(), folder / "variogram.csv")
    if maps.sizes is not None:
        write_table(maps.sizes.reset_index(names="quantity"), folder / "range_sizes.csv")
    write_page(result, maps, drawn, folder / "report.html", seed)


def _write_maps(maps: "ReportMaps", folder: Path) -> None:
    from mixedlangevin.maps.export import write_geojson, write_geopackage, write_geotiff

    files = []
    animals = [each.animal for each in maps.made if each.animal is not None]
    with warnings.catch_warnings():
        # If the tracks have no coordinate system, the GeoJSON below says so once for all.
        warnings.simplefilter("ignore", MixedLangevinWarning)
        for each in maps.made:
            name = "" if each.dataset is None else _map_name(each.animal, animals)
            if name:
                write_geotiff(each.dataset, folder / name)
            files += [(name, " ".join(each.warnings))] * len(each.ranges)
        ranges = maps.ranges()
        ranges[["file", "warnings"]] = files
        ranges["held"] = ranges.pop("held")  # Programs may read the earlier columns by position.
        write_geopackage(ranges, folder / "ranges.gpkg")
    write_geojson(ranges, folder / "ranges.geojson")
    write_table(ranges.drop(columns="geometry"), folder / "ranges.csv")
    for message in maps.made[0].warnings:
        warnings.warn(f"{files[0][0]}: {message}", MixedLangevinWarning, stacklevel=2)


def _map_name(animal: str | None, animals: list[str]) -> str:
    """The number keeps apart names that differ only in case, or in what a file name cannot hold."""
    if animal is None:
        return "utilisation.tif"
    safe = re.sub(r"[^A-Za-z0-9]", "_", animal)[:_LONGEST_NAME]
    return f"utilisation-animal{animals.index(animal) + 1:02d}-{safe}.tif"


def _tables(result: LangevinResult) -> dict[str, pd.DataFrame]:
    limits = result.conf_int()
    effects = {"estimate": result.params, "se": result.bse, "lower": limits[0], "upper": limits[1]}
    statistics = ["converged", "method", "debiased", "nobs"]
    statistics += [] if result.debiased else ["llf", "aic", "bic", "caic"]
    statistics += ["cov_type"]
    effects |= {"p": result.pvalues, "df": result.df_inference}
    return {
        "fit": pd.DataFrame([{name: getattr(result, name) for name in statistics}]),
        "fixed_effects": pd.DataFrame(effects).reset_index(names="name"),
        "variance_components": result.variance_components.reset_index(names="name"),
        "random_effects": result.random_effects,
        "individual_coefficients": result.individual_coefficients(),
        "term_tests": result.wald_test_terms().reset_index(names="name"),
        "smooths": result.smooths.reset_index(names="name"),
        "movement": result.movement.reset_index(names="quantity"),
        "centres": result.centres.reset_index(names="level"),
        "diagnostics": result.diagnostics,
        "coarseness": result.coarseness,
        "discounted_fixes": result.discounted,
        "dropped_rows": result.tracks.dropped,
        "choices": result.choices,
        **_state_tables(result),
    }


def _state_tables(result: LangevinResult) -> dict[str, pd.DataFrame]:
    if result._specification.states == 1:
        return {name: pd.DataFrame(columns=["id", "state"]) for name in ("states", "time_budget")}
    return {"states": result.states(), "time_budget": result.time_budget("id")}


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StorageError(
            f"Cannot write to {error.filename or folder}: {error.strerror or error}. Close any "
            "program that has it open, or give another folder with --out."
        ) from error
