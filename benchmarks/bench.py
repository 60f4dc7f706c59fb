"""Run the speed benchmark's processes: the package's, those of an earlier commit, and TMB's."""

import json
import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from reference import make_cases

HERE = Path(__file__).resolve().parent
DATA = HERE.parent / "data"
CORES = sorted(os.sched_getaffinity(0))
PYTHON = Path(sys.executable)
CASES = make_cases.CASES | {
    "long": (1, 20_000, 0.25, True, True, 0.0),
    "short": (1000, 200, 0.25, True, True, 0.0),
    "ten_million": (5000, *make_cases.CASES["million"][1:]),
}


@dataclass(frozen=True)
class Run:
    report: dict[str, Any]
    gigabytes: float

    @property
    def seconds(self) -> float:
        return statistics.median(np.atleast_1d(self.report["seconds"]))

    @property
    def best(self) -> float:
        return float(np.min(self.report["seconds"]))


def measure(command: list[Any], cores: list[int] = CORES, **environment: str) -> Run:
    pinned = ["taskset", "-c", ",".join(map(str, cores)), *map(str, command)]
    done = subprocess.run(pinned, stdout=subprocess.PIPE, text=True, env=os.environ | environment)
    report = {} if done.returncode else json.loads(done.stdout[done.stdout.index("{") :])
    if not report.get("converged"):
        sys.exit(f"This failed or did not converge: {' '.join(pinned)}")
    return Run(report, report["peak_kb"] * 1024 / 1e9)


@dataclass
class Bench:
    work: Path
    commit: str
    tmb_threads: int = 1

    def case(self, name: str, seed: int = 1) -> Path:
        """Seed 1 gives the reference cases. `long` and `short` reshape `card`'s design."""
        folder = self.work / f"{name}-{seed}"
        if not folder.exists():
            rng = np.random.default_rng([seed, list(CASES).index(name)])
            fields = make_cases.landscape(rng)
            tracks = make_cases.simulate(rng, fields, *CASES[name])
            if name == "short":
                animals = tracks.groupby("id")
                tracks = tracks[animals.cumcount() < rng.integers(10, 201, 1000)[animals.ngroup()]]
            make_cases.write(folder, fields, tracks.head() if name == "ten_million" else tracks)
            if name == "ten_million":
                tracks.to_parquet(folder / "tracks.parquet")
        return folder

    @cached_property
    def earlier(self) -> Path:
        """The Python of an environment that has only the earlier commit and what that needs."""
        folder = self.work / self.commit
        python, source, done = folder / "bin/python", folder / "source.tar.gz", folder / "ready"
        if not done.exists():
            for command in (
                [PYTHON, "-m", "venv", folder],
                ["git", "-C", HERE.parent, "archive", "--prefix=s/", "-o", source, self.commit],
                [python, "-m", "pip", "install", "-q", f"{source}[cluster]"],
            ):
                subprocess.run(command, check=True, stdout=sys.stderr)
            done.touch()
        return python

    def tmb(self, model: str, folder: Path) -> Run:
        rasters = sorted(folder.glob("*.tif"))
        command = ["Rscript", HERE / "reference/fit.R", folder / "tracks.csv", model, *rasters]
        return measure(command, TMB_BUILD=str(self.work / "tmb"), TMB_THREADS=str(self.tmb_threads))

    def package(
        self,
        workload: str,
        folder: Path,
        *,
        cache: Path | None = None,
        cores: list[int] = CORES,
        python: Path = PYTHON,
        **options: Any,
    ) -> Run:
        flags = [f"--{name}={value}" for name, value in options.items()]
        command = [python, HERE / "timed.py", workload, folder, *flags]
        return measure(command, cores, XDG_CACHE_HOME=str(cache or self.work / "cache"))

    def warm(self, workload: str, case: str, repeats: int = 9, **options: Any) -> Run:
        """Each fit follows one to other data, so it is compiled and finds nothing else kept."""
        other = self.case("paper" if workload == "plain" else "card", seed=2)
        return self.package(workload, self.case(case), after=other, repeats=repeats, **options)

    def command(self, python: Path) -> float:
        """The seconds of a whole `fit` command on the example data, with its maps and report."""
        words = [python, "-m", "mixedlangevin", "fit", DATA / "tracks.csv", "--crs", "EPSG:32633"]
        words += ["-f", *(f"{name} ~ s(hour, bs='cc') + (1|id)" for name in ("gamma", "sigma"))]
        words += ["habitat ~ elevation + forest", "--out", "results"]
        words += [f"--raster={name}={DATA / name}.tif" for name in ("elevation", "forest")]
        environment, started = {"XDG_CACHE_HOME": str(self.work / "cache")}, time.perf_counter()
        subprocess.run(
            words, cwd=self.work, env=os.environ | environment, check=True, capture_output=True
        )
        return time.perf_counter() - started


def agreement(tmb: Run, runs: list[Run]) -> str:
    """Stop unless all reached TMB's optimum."""
    expected = tmb.report
    gap = max(abs(run.report["loglik"] - expected["loglik"]) for run in runs)
    shift, ratio = np.max(
        [
            (
                abs(run.report["estimate"][name] - expected["estimate"][name]) / error,
                abs(run.report["std_error"][name] / error - 1),
            )
            for run in runs
            for name, error in expected["std_error"].items()
        ],
        axis=0,
    )
    found = f"log-likelihood within {gap:.0e}, estimates {shift:.4f} se, errors {ratio:.1%}"
    if gap > 1e-3 or shift > 0.02 or ratio > 0.03:
        sys.exit(f"The package and TMB did not reach the same optimum: {found}.")
    return found
