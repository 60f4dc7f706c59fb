"""The stages of a compiled fit: python benchmarks/where_time_goes.py WORKLOAD FOLDER

FOLDER is a case from `reference/make_cases.py`. Each stage's time is its median over nine fits.
"""

import sys
import time
import warnings
from collections import Counter

import pandas as pd
from workloads import workload

from mixedlangevin import langevin
from mixedlangevin.fitting import driver, maximum
from mixedlangevin.statespace.likelihood import TrackLikelihood

STAGES = {
    "reading, rasters and bases": [(langevin, "specify")],
    "packing and starting values": [(maximum, "step_objective"), (maximum, "starting_links")],
    "gradient passes": [(TrackLikelihood, "gradient")],
    "Hessian passes": [(TrackLikelihood, "hessian")],
    "third-order passes": [(TrackLikelihood, "trace_gradient")],
    "diagnostics": [(driver, "diagnose"), (TrackLikelihood, "by_predictor")],
}
milliseconds, calls = Counter(), Counter()


def timed(stage, function):
    def wrapper(*args, **kwargs):
        started = time.perf_counter()
        result = function(*args, **kwargs)
        milliseconds[stage] += 1000 * (time.perf_counter() - started)
        calls[stage] += 1
        return result

    return wrapper


def main(model, folder):
    warnings.simplefilter("ignore")
    work, rows = workload(model, folder), []
    for stage, places in STAGES.items():
        for owner, name in places:
            setattr(owner, name, timed(stage, getattr(owner, name)))
    for _ in range(10):
        milliseconds.clear()
        calls.clear()
        timed("all", work)()
        rows.append({**milliseconds, "the rest": 2 * milliseconds["all"] - milliseconds.total()})
    print(pd.DataFrame({"ms": pd.DataFrame(rows[1:]).median().round(), "calls": pd.Series(calls)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
