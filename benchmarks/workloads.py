"""What the speed benchmark times. Each workload reads a folder, and returns the work to be done.

Only public names are used, so that earlier releases can run those that they have the means for.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow
import rioxarray
import xarray as xr

import mixedlangevin as ml

DAILY = "s(hour, bs='cc')"
ERROR_SD = 0.1


def load(folder):
    """A case from `reference/make_cases.py`, in memory."""
    large = folder / "tracks.parquet"
    tracks = pd.read_parquet(large) if large.exists() else pd.read_csv(folder / "tracks.csv")
    pyarrow.default_memory_pool().release_unused()  # so that reading adds nothing to the peak
    paths = sorted(folder.glob("*.tif"))
    return tracks, {path.stem: rioxarray.open_rasterio(path).squeeze().load() for path in paths}


def fit(formulas, tracks, model=None, **options):
    found = ml.Langevin(formulas, tracks, **model or {}).fit(progress=False, **options)
    return found, found.bse


def formulas(rasters, movement=f"{DAILY} + (1|id)", slopes=()):
    habitat = " + ".join([*rasters, *(f"(0 + {name}|id)" for name in slopes)])
    return [f"gamma ~ {movement}", f"sigma ~ {movement}", f"habitat ~ {habitat}"]


def exact(folder, debias=False, **terms):
    tracks, rasters = load(folder)
    return partial(fit, formulas(rasters, **terms), tracks, {"rasters": rasters}, debias=debias)


def noisy(folder, more=(), stretch=1, **model):
    """With `stretch`, the errors are ellipses that the tracks state."""
    tracks, rasters = load(folder)
    east, north = ERROR_SD * np.random.default_rng(1).normal(size=(2, len(tracks)))
    tracks = tracks.assign(x=tracks["x"] + stretch * east, y=tracks["y"] + north / stretch)
    if stretch != 1:
        axis = np.sqrt(2) * ERROR_SD
        tracks = tracks.assign(smaj=axis * stretch, smin=axis / stretch, eor=90.0)
    return partial(fit, [*formulas(rasters), *more], tracks, {"rasters": rasters, **model})


def large_map(data):
    """On the package's example data."""
    tracks = ml.read_tracks(data / "tracks.csv", crs="EPSG:32633")
    rasters = {name: data / f"{name}.tif" for name in ("elevation", "forest")}
    found = fit("habitat ~ s(elevation, bs='cr') + forest", tracks, {"rasters": rasters})

    def work():
        found[0].utilisation(resolution=12, draws=1000)
        found[0].ranges(resolution=12, draws=1000)
        return found

    return work


def four_slopes(shared):
    """The fishers, with one fix in each ten minutes."""
    folder = shared / "data" / "fisher"
    table = pd.read_csv(folder / "tracks.csv")
    slot = pd.to_datetime(table["time"], format="ISO8601").dt.floor("10min")
    tracks = ml.read_tracks(table[~table[["id"]].assign(slot=slot).duplicated()], crs="EPSG:5070")
    rasters = {name: folder / f"{name}.tif" for name in ("elevation", "popden")}
    classes = rioxarray.open_rasterio(folder / "landuse.tif").squeeze().load()
    for name, codes in (("forest", [50, 70, 100]), ("wet", [160, 210])):
        layer = xr.DataArray(classes.isin(codes).to_numpy() * 1.0, classes.coords, classes.dims)
        rasters[name] = layer.rio.write_crs(classes.rio.crs)
    texts = formulas([*rasters, "home_range(by=id)"], "(1|id)", slopes=rasters)
    return partial(fit, texts, tracks, {"rasters": rasters}, debias=True)


def wild_tracks(*arguments, **options):
    """From another process, so that the simulator's memory is not counted."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_simulated, *arguments, **options).result()


def _simulated(shared, fixes, sizes, **options):
    sys.path.insert(0, str(shared / "reference"))
    import wild

    return wild.study(0, days=fixes / 96, range_sd=sizes, **options).tracks


def states(shared):
    texts = [f"switch ~ {DAILY}", "gamma ~ (1|id)", "sigma ~ (1|id)", "error ~ 1"]
    return partial(fit, texts, wild_tracks(shared, 1000, [1500] * 20), {"states": 3})


def free_ranges(shared, animals):
    """With each animal's map and its limits."""
    sizes = np.random.default_rng(0).uniform(1000, 2000, animals)
    tracks = wild_tracks(shared, 5000, sizes, hidden=0.7)

    def work():
        found = fit("habitat ~ home_range(by=id, shape='free')", tracks, debias=True)
        for name in tracks["id"].unique():
            found[0].utilisation(name)
        return found

    return work


def narwhals(shared, has_barrier):
    import barriers

    tracks, land = barriers.narwhals(shared)
    model = {"extra_error": True, "heavy_tails": True, "barrier": land if has_barrier else None}
    return partial(fit, [], tracks, model)


def analyse(shared):
    folder = shared / "data" / "fisher"
    tracks = ml.read_tracks(folder / "tracks.csv", crs="EPSG:5070")
    rasters = {path.stem: path for path in sorted(folder.glob("*.tif"))}

    def work():
        found = ml.analyse(tracks, rasters=rasters, progress=False)
        return found, found.bse

    return work


WORKLOADS = {
    "plain": partial(exact, movement="1"),
    "daily": partial(exact, movement=DAILY),
    "card": exact,
    "slopes": partial(exact, slopes=("food", "cover")),
    "debiased": partial(exact, debias=True),
    "error": partial(noisy, more=["error ~ 1"]),
    "heavy_tails": partial(noisy, heavy_tails=True),
    "ellipses": partial(noisy, stretch=2, known_errors=True),
    "large_map": large_map,
    "four_slopes": four_slopes,
    "states": states,
    "one_range": partial(free_ranges, animals=1),
    "many_ranges": partial(free_ranges, animals=100),
    "narwhals": partial(narwhals, has_barrier=False),
    "barrier": partial(narwhals, has_barrier=True),
    "analyse": analyse,
}


def workload(name, folder):
    return WORKLOADS[name](Path(folder))
