"""Behavioural states on simulated and real animals.

    python benchmarks/states.py SHARED wild [--seeds 100]  # states, movement and selection by state
    python benchmarks/states.py SHARED real                # fishers and buffalo, from five seeds

SHARED is the folder with `reference/wild.py` and `data/`.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mixedlangevin as ml

FIRST_SEED, SELECTION = 1000, np.array([1.0, 0.5, -0.3])
STATES = {"state": [1, 2, 3]}


def one_wild(seed):
    import wild

    study = wild.study(seed, beta=SELECTION)
    formulas = ["habitat ~ cover:state + home_range()", "error ~ 1"]
    model = ml.Langevin(formulas, study.tracks, rasters={"cover": study.rasters["cover"]}, states=3)
    fit = model.fit(debias=True, progress=False)
    found, limits = fit.predict(STATES), fit.conf_int().filter(like="cover", axis=0).to_numpy()
    gamma, sigma = wild.MOVEMENT[3]
    by_state = {
        "gamma over truth": found["gamma"] / gamma,
        "sigma over truth": found["sigma"] / sigma,
        "selection over truth": fit.params.filter(like="cover") / SELECTION,
        "selection covered": (limits[:, 0] < SELECTION) & (limits[:, 1] > SELECTION),
    }
    return {
        "converged": fit.converged,
        "right state": np.mean(fit.states()["state"] == study.truth["state"]),
        "error over truth": found["error"][0] / 10,
        **{f"{name}, {s}": v for name, own in by_state.items() for s, v in enumerate(own, 1)},
    }


def wild_study(options):
    rows = []
    for seed in range(FIRST_SEED, FIRST_SEED + options.seeds):
        rows.append(one_wild(seed))
        if len(rows) % 10 == 0 or len(rows) == options.seeds:
            table = pd.DataFrame(rows).astype(float).agg(["mean", "sem"]).T
            print(f"{len(rows)} seeds\n{table.round(3)}", flush=True)


def real(options):
    for species in ("fisher", "buffalo"):
        table = pd.read_csv(options.shared / "data" / species / "tracks.csv")
        model = ml.Langevin("error ~ 1", table[["id", "time", "x", "y"]], states=3)
        fits = [model.fit(seed=seed, progress=False) for seed in range(5)]
        residuals = fits[0].residuals()[["residual_x", "residual_y"]].stack().dropna()
        print(species, [(fit.converged, round(fit.llf, 2)) for fit in fits])
        print(f"kurtosis {residuals.kurtosis() + 3:.2f}", list(fits[0].diagnostics["code"]))
        print(fits[0].predict(STATES)[["gamma", "sigma", "error", "speed"]], flush=True)
    tracks = ml.read_tracks(options.shared / "data/fisher/tracks.csv", tz="Etc/GMT+5")
    fit = ml.Langevin(["switch ~ s(hour, bs='cc')", "error ~ 1"], tracks, states=3).fit()
    print("Speed by hour:", fit.predict({"hour": range(24)})["speed"].round().to_dict())


def main():
    studies = {"wild": wild_study, "real": real}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    sys.path.insert(0, str(options.shared / "reference"))
    warnings.simplefilter("ignore", ml.MixedLangevinWarning)
    studies[options.study](options)


if __name__ == "__main__":
    main()
