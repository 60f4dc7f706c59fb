"""The studies in docs/barriers.md.

python benchmarks/barriers.py fjords [--replicates N] [--case NAME]  # bias and false selection
python benchmarks/barriers.py box                                    # uniform up to the walls
python benchmarks/barriers.py memory                                 # a mask of 25 million cells
python benchmarks/barriers.py ashore --shared SHARED                 # points on land
python benchmarks/barriers.py held_out --shared SHARED               # the narwhals' GPS fixes

SHARED is the folder with `data/narwhal` and `data/harbor_seal`.
"""

import argparse
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from scipy.stats import chi2

import mixedlangevin as ml

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import fjords

CASES = {
    "argos": {},
    "exact": {"error": 0},
    "reversing": {"bounce": "back"},
    "drawn_to_shore": {"shore_effect": -0.5},
}


def scored(path, x, y):
    """The distance of a path from the truth, and whether its 95% ellipse holds that."""
    east, north = np.asarray(x) - path["x"].to_numpy(), np.asarray(y) - path["y"].to_numpy()
    xx, xy, yy = (path["x_se"] ** 2, path["xy_cov"], path["y_se"] ** 2)
    square = (yy * east**2 - 2 * xy * east * north + xx * north**2) / (xx * yy - xy**2)
    return pd.DataFrame(
        {"distance": np.hypot(east, north), "covered": square.to_numpy() < chi2.ppf(0.95, 2)}
    )


def fjord_row(frame, barrier, effect):
    options = {"rasters": fjords.rasters(), "known_errors": "error_sd" in frame}
    fit = ml.Langevin("habitat ~ food + shore", frame, barrier=barrier, **options).fit()
    truth = np.array([np.log(fjords.GAMMA), np.log(fjords.SIGMA), fjords.SELECTION, effect])
    names, estimates = ["gamma", "sigma", "food", "shore"], fit.params.to_numpy()
    row = dict(zip(names, [*np.exp(estimates[:2]), *estimates[2:]], strict=True))
    covers = np.abs(estimates - truth) < 1.96 * fit.bse.to_numpy()
    row |= {f"covers {name}": own for name, own in zip(names, covers, strict=True)}
    if options["known_errors"]:
        row |= (
            scored(fit.path(frame[["id", "time"]]), frame["east"], frame["north"]).mean().to_dict()
        )
    return row | {"converged": fit.converged}


def study_fjords(options):
    case, land, rows = CASES[options.case], fjords.land(), {"barrier": [], "none": []}
    for seed in range(options.replicates):
        frame = fjords.animals(10, 300, seed=100 + seed, **case)
        if "error_sd" not in frame:
            frame = frame[~fjords.on_land(frame, land)]
        for own, barrier in zip(rows.values(), (land, None), strict=True):
            own.append(fjord_row(frame, barrier, case.get("shore_effect", 0)))
        if (seed + 1) % 10 == 0 or seed + 1 == options.replicates:
            tables = {name: pd.DataFrame(own).agg(["mean", "sem"]) for name, own in rows.items()}
            print(f"\n{seed + 1} studies\n{pd.concat(tables).T.round(3)}", flush=True)


def study_box(options):
    """A box of 10 km, square to the mask's cells or turned. Shares are over the even share."""
    for degrees in (0, 30):
        turn = np.exp(1j * np.radians(degrees))

        def depth(z, turn=turn):
            own = (np.asarray(z) - (25 + 25j)) / turn
            return 5 - np.maximum(np.abs(own.real), np.abs(own.imag))

        mask = fjords.raster(lambda z: 1.0 * (depth(z) < 0))
        frame = pd.DataFrame(
            {"time": range(9), "x": 25 + np.sin(range(9)), "y": np.linspace(24, 26, 9)}
        )
        held = {"gamma.Intercept": np.log(fjords.GAMMA), "sigma.Intercept": np.log(fjords.SIGMA)}
        fit = ml.Langevin([], frame, barrier=mask).fit(fixed=held)
        tracks = fit.simulate(np.arange(0, 5000.0, 2), replicates=100, seed=0)
        edges = np.array([-1, 0.1, 0.2, 0.5, 1, 2, 5.1])
        seen = np.histogram(depth(tracks["x"] + 1j * tracks["y"]), edges)[0] / len(tracks)
        points = np.random.default_rng(0).uniform(17, 33, (2, 4_000_000))
        points = pd.DataFrame({"x": points[0], "y": points[1]})
        points = points[~fjords.on_land(points, mask)]
        even = np.histogram(depth(points["x"] + 1j * points["y"]), edges)[0] / len(points)
        print(f"Turned {degrees}°, up to {edges[1:]} km from a wall: {(seen / even).round(3)}")
        print(f"  {fjords.on_land(tracks, mask).sum()} of {len(tracks):,} points in the wall")


def study_memory(options):
    with tempfile.TemporaryDirectory() as folder:
        size, path = 5000, Path(folder) / "land.tif"
        cell = fjords.SIZE / size
        place = rasterio.transform.from_origin(0, fjords.SIZE, cell, cell)
        centres = (np.arange(size) + 0.5) * cell
        with rasterio.open(path, "w", "GTiff", size, size, 1, None, place, "uint8") as file:
            rows = [fjords.shore(centres + 1j * y)[0] < 0 for y in centres[::-1]]
            file.write(np.array(rows, dtype="uint8"), 1)
        model = ml.Langevin(
            "habitat ~ home_range(by=id)", fjords.animals(10, 300), known_errors=True, barrier=path
        )
        print(f"{model._specification.barrier.blocked.size:,} cells")
        fit = model.fit()
        for name, work in {
            "fit": lambda: None,
            "path": lambda: fit.path(np.arange(0, 149, 0.1), draws=2, seed=0),
            "map": lambda: fit.utilisation(at={"id": "0"}),
            "simulation": lambda: fit.simulate(seed=0),
            "file": lambda: fit.save(Path(folder) / "fit"),
        }.items():
            work()
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
            print(
                f"After the {name}: {peak:.2f} GB at most, {time.process_time():.0f} s", flush=True
            )


def narwhals(shared, source=None):
    """In the mask's plane, so that fits with and without it share their coordinates."""
    folder = shared / "data" / "narwhal"
    tracks = ml.read_tracks(folder / "tracks.csv" if source is None else source, error_unit="km")
    with rasterio.open(folder / "land.tif") as file:
        return tracks.on_rasters([file.crs]), folder / "land.tif"


def fit_narwhals(tracks, barrier, formulas=()):
    return ml.Langevin(
        list(formulas), tracks, extra_error=True, heavy_tails=True, barrier=barrier
    ).fit()


def is_land(frame, path):
    with rasterio.open(path) as file:
        rows, columns = rasterio.transform.rowcol(file.transform, frame["x"], frame["y"])
        return np.pad(file.read(1), 1)[
            np.clip(rows, -1, file.height) + 1, np.clip(columns, -1, file.width) + 1
        ].astype(bool)


def study_ashore(options):
    folder = options.shared / "data" / "harbor_seal"
    seal = ml.read_tracks(folder / "tracks.csv", time_unit="hours")
    formulas = ["habitat ~ home_range()", "error ~ C(Argos_loc_class)"]
    model = ml.Langevin(formulas, seal, heavy_tails=True, barrier=folder / "land.tif")
    whales, land = narwhals(options.shared)
    fits = model.fit(), fit_narwhals(whales, land, formulas[:1])
    for fit, mask in zip(fits, (folder / "land.tif", land), strict=True):
        print(fit.summary())
        frames = {
            "path": fit.path("5min"),
            "drawn": fit.path("5min", draws=5, seed=0),
            "simulated": fit.simulate(replicates=5, seed=0),
        }
        for name, frame in frames.items():
            print(f"{name}: {is_land(frame, mask).sum()} of {len(frame):,} points on land")
        cells = xr.Dataset({"density": fit.utilisation().density}).to_dataframe().reset_index()
        print("The map's mass on land:", cells["density"][is_land(cells, mask)].sum(), flush=True)


def study_held_out(options):
    table = pd.read_csv(options.shared / "data/narwhal/tracks.csv")
    land = options.shared / "data/narwhal/land.tif"
    is_out = (table["loc_class"] == "G") & (np.random.default_rng(0).random(len(table)) < 0.2)
    kept, truth = (
        narwhals(options.shared, table[~is_out])[0],
        narwhals(options.shared, table[is_out])[0].data,
    )
    truth = truth[truth["id"].isin(kept.data["id"])]
    scores = {}
    for name, barrier in (("none", None), ("barrier", land)):
        path = fit_narwhals(kept, barrier).path(truth[["id", "time"]])
        scores[name] = scored(path, truth["x"], truth["y"]).assign(
            ashore=is_land(path.fillna(0), land)
        )
    inside = scores["none"]["distance"].notna()
    for title, rows in (("All", inside), ("Ashore without it", inside & scores["none"]["ashore"])):
        table = {
            name: {**own[rows].mean(), "median": own["distance"][rows].median()}
            for name, own in scores.items()
        }
        gain = (scores["none"]["distance"] - scores["barrier"]["distance"])[rows]
        print(f"\n{title}: {rows.sum()} fixes; nearer by {gain.mean():.1f} ± {gain.sem():.1f} m")
        print(pd.DataFrame(table).round(3))


if __name__ == "__main__":
    studies = {n.removeprefix("study_"): f for n, f in globals().items() if n.startswith("study_")}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("study", choices=studies)
    parser.add_argument("--shared", type=Path)
    parser.add_argument("--replicates", type=int, default=60)
    parser.add_argument("--case", choices=CASES, default="argos")
    warnings.simplefilter("ignore", ml.MixedLangevinWarning)
    arguments = parser.parse_args()
    studies[arguments.study](arguments)
