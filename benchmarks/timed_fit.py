"""One process of the speed benchmark: python timed_fit.py MODEL FOLDER [OTHER_FOLDER REPEATS]

Prints JSON. With another folder, each timed fit follows an untimed one on those other data.
"""

import json
import sys
import time
import warnings
from pathlib import Path

import pandas as pd
import pyarrow
import rioxarray
import xarray as xr

from mixedlangevin import Langevin, LangevinResult, MixedLangevinWarning

Study = tuple[pd.DataFrame, dict[str, xr.DataArray]]


def raster_paths(folder: Path) -> list[Path]:
    """The fishers' folder also has land-cover classes, which these models do not use."""
    return sorted(path for path in folder.glob("*.tif") if path.stem != "landuse")


def load(folder: Path) -> Study:
    large = folder / "tracks.parquet"
    tracks = pd.read_parquet(large) if large.exists() else pd.read_csv(folder / "tracks.csv")
    pyarrow.default_memory_pool().release_unused()  # so that reading adds nothing to the peak
    if not pd.api.types.is_numeric_dtype(tracks["time"]):
        tracks["time"] = pd.to_datetime(tracks["time"], format="ISO8601")
    rasters = {p.stem: rioxarray.open_rasterio(p).squeeze().load() for p in raster_paths(folder)}
    return tracks, rasters


def fit(model: str, study: Study) -> LangevinResult:
    tracks, rasters = study
    movement = {
        "plain": "1",
        "daily": "s(hour, bs='cc')",
    }.get(model, "s(hour, bs='cc') + (1|id)")
    slopes = ["(0 + food|id)", "(0 + cover|id)"] if model == "slopes" else []
    formulas = [f"gamma ~ {movement}", f"sigma ~ {movement}"]
    formulas.append(f"habitat ~ {' + '.join([*rasters, *slopes])}")
    return Langevin(formulas, tracks, rasters=rasters).fit(
        debias=model == "debiased", progress=False
    )


def main(model: str, folder: str, other: str | None = None, repeats: str = "1") -> None:
    warnings.simplefilter("ignore", MixedLangevinWarning)
    study, seconds = load(Path(folder)), []
    before = None if other is None else load(Path(other))
    for _ in range(int(repeats)):
        if before is not None:
            fit("card" if model == "daily" else model, before)
        started = time.perf_counter()
        result = fit(model, study)
        errors = result.bse
        seconds.append(time.perf_counter() - started)
    report = {"seconds": seconds, "loglik": result.llf, "converged": result.converged}
    report |= {"estimate": result.params.to_dict(), "std_error": errors.to_dict()}
    peak_kb = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(json.dumps(report | {"steps": result.nobs, "peak_kb": peak_kb}))


if __name__ == "__main__":
    main(*sys.argv[1:])
