"""Print the table of docs/performance.md, on an idle Linux machine.

    python benchmarks/speed.py --shared ../shared [--only card paper ...] [--work DIR]

It needs the `benchmark` and `cluster` extras, and R with TMB, mgcv, terra and jsonlite. Each
measurement is a process of its own. Without SHARED, which holds `reference/wild.py` and the real
tracks in `data/`, the rows that need them are left out.
"""

import argparse
import compileall
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from bench import CORES, DATA, PYTHON, Bench, Run, agreement


class Row(NamedTuple):
    work: str
    time: str
    ratio: str
    aim: str = ""
    is_met: bool | None = None

    def __str__(self) -> str:
        verdict = {True: "yes", False: "**no**", None: ""}[self.is_met]
        return f"| {' | '.join([*self[:-1], verdict])} |"


def figure(value: float) -> str:
    """To two digits, or three where the first is 1."""
    digits = 3 if f"{value:e}".startswith("1") else 2
    return f"{float(f'{value:.{digits}g}'):,g}"


def cost(seconds: float, gigabytes: float = 0) -> str:
    return f"{figure(seconds)} s" + (f", {figure(gigabytes)} GB" if gigabytes else "")


def by_turns(turns: int, *ways: Callable[[], float]) -> Any:
    """Each one's best. They take turns, so that a slow spell of the host falls on all."""
    return np.min([[way() for way in ways] for _ in range(turns)], axis=0)


class Table:
    """Each public method gives some of the rows."""

    def __init__(self, bench: Bench, shared: Path, beside: Path) -> None:
        self.bench, self.shared, self.beside = bench, shared, beside

    def card(self) -> Iterator[Row]:
        before = self._three_ways()
        tmb, after = self._card_tmb, self._three_ways()
        warm, cached, first = map(partial(max, key=lambda run: run.seconds), before, after)
        yield Row("`card`, TMB", cost(tmb.seconds, tmb.gigabytes), agreement(tmb, before + after))
        yield self._against(tmb, "`card`, compiled", warm, 1600)
        yield self._against(tmb, "`card`, new process with a full cache", cached)
        yield self._against(tmb, "`card`, first run ever", first)
        yield self._against(tmb, "`card`, debiased", self.bench.warm("debiased", "card", 3))

    def paper(self) -> Iterator[Row]:
        before, tmb = self.bench.warm("plain", "paper"), self._tmb("plain", "paper")
        runs = [before, self.bench.warm("plain", "paper")]
        yield Row("`paper`, TMB", cost(tmb.seconds, tmb.gigabytes), agreement(tmb, runs))
        yield self._against(tmb, "`paper`, compiled", max(runs, key=lambda run: run.seconds), 50)

    def shapes(self) -> Iterator[Row]:
        card = self.bench.warm("card", "card")
        for label, workload, case, most in (
            ("One long track", "daily", "long", None),
            ("1,000 short tracks, no `(1\\|id)`", "daily", "short", None),
            ("1,000 short tracks", "card", "short", 1.5),
        ):
            run = self.bench.warm(workload, case, 3)
            ratio = run.best / run.report["steps"] / (card.best / card.report["steps"])
            aim = (f"{most}", ratio <= most) if most else ()
            yield Row(label, cost(run.best), f"{figure(ratio)} times `card`, per fix", *aim)

    def cores(self) -> Iterator[Row]:
        herd = partial(self._best, "slopes", "herd", 2)
        both, one = by_turns(5, partial(herd, cores=CORES[:2]), partial(herd, cores=CORES[:1]))
        ratio = f"{figure(one / both)} times as fast as on one"
        yield Row("`herd` on two cores", cost(both), ratio, "1.75", one / both >= 1.75)

    def errors(self) -> Iterator[Row]:
        labels = {"error": "`error ~ 1`", "heavy_tails": "Heavy tails", "ellipses": "Ellipses"}
        for workload, label in labels.items():
            yield self._faster(label, partial(self._best, workload, "card", 3), 3, 2)

    def debias(self) -> Iterator[Row]:
        def best(python: Path) -> float:
            return self.bench.package("four_slopes", self.shared, repeats=2, python=python).best

        yield self._faster("Debiased, with four random slopes", best, 2, 5)

    def command(self) -> Iterator[Row]:
        yield self._faster("The whole `fit` command, with its report", self.bench.command, 6, 2.5)

    def map(self) -> Iterator[Row]:
        now, then = (self.bench.package("large_map", DATA, python=own) for own in self._pythons)
        label, ratio = "A 2,000² map and its ranges, with limits", then.best / now.best
        found = cost(now.best, now.gigabytes), self._gain(ratio)
        yield Row(label, *found, "8, in 1 GB", ratio >= 8 and now.gigabytes < 1)

    def large(self) -> Iterator[Row]:
        million = self.bench.warm("slopes", "million", 3)
        yield Row("`million`", cost(million.seconds, million.gigabytes), "")
        for where, options in (("", {}), (", on a local Dask cluster", {"workers": len(CORES)})):
            run = self.bench.warm("slopes", "ten_million", 1, **options)
            ratio = run.seconds / million.seconds
            found = cost(run.seconds, run.gigabytes), f"{figure(ratio)} times `million`"
            is_met = ratio <= 12 and run.gigabytes < 12
            yield Row(f"Ten million fixes{where}", *found, "12, in 12 GB", is_met)

    def states(self) -> Iterator[Row]:
        run = self.bench.package("states", self.shared, repeats=3)
        yield self._against(self._card_tmb, "Three states, 20,000 fixes", run, 20, 2)

    def ranges(self) -> Iterator[Row]:
        one = self.bench.package("one_range", self.shared, repeats=5)
        yield self._against(self._card_tmb, "A free range and its map", one, 300)
        many = self.bench.package("many_ranges", self.shared)
        ratio = many.seconds / 100 / one.seconds
        found = cost(many.seconds, many.gigabytes), f"{figure(ratio)} times as much each"
        yield Row("100 such ranges", *found, "1.3, in 2 GB", ratio <= 1.3 and many.gigabytes < 2)

    def barrier(self) -> Iterator[Row]:
        def best(workload: str) -> float:
            return self.bench.package(workload, self.shared, repeats=2).best

        free, barred = by_turns(3, partial(best, "narwhals"), partial(best, "barrier"))
        ratio = f"{figure(barred / free)} times the fit without"
        yield Row("The narwhals, with a barrier", cost(barred), ratio, "3", barred <= 3 * free)

    def analyse(self) -> Iterator[Row]:
        run = self.bench.package("analyse", self.shared, repeats=3)
        yield self._against(self._card_tmb, "`analyse` on the fishers", run, 5)

    def jax(self) -> Iterator[Row]:
        for workload, case in (("card", "card"), ("plain", "paper"), ("error", "card")):
            ways = (partial(self._best, workload, case, 5, python=p) for p in (PYTHON, self.beside))
            here, there = by_turns(6, *ways)
            label = "`error ~ 1`" if workload == "error" else f"`{case}`"
            found = cost(there), f"{here / there:.0%} of the speed"
            yield Row(f"{label} with the newest JAX", *found, "80%", here / there >= 0.8)

    @cached_property
    def _card_tmb(self) -> Run:
        return self._tmb("card", "card")

    @property
    def _pythons(self) -> tuple[Path, Path]:
        return PYTHON, self.bench.earlier

    def _tmb(self, model: str, case: str) -> Run:
        self.bench.tmb("plain", self.bench.case("small"))  # This builds the template.
        return self.bench.tmb(model, self.bench.case(case))

    def _three_ways(self) -> list[Run]:
        bench, card = self.bench, self.bench.case("card")
        with tempfile.TemporaryDirectory() as filled, tempfile.TemporaryDirectory() as empty:
            bench.package("card", bench.case("small"), cache=Path(filled))
            fresh = [bench.package("card", card, cache=Path(own)) for own in (filled, empty)]
        return [bench.warm("card", "card"), *fresh]

    def _best(self, workload: str, case: str, repeats: int, **options: Any) -> float:
        return self.bench.warm(workload, case, repeats, **options).best

    def _against(self, tmb: Run, label: str, run: Run, least: int = 0, most_gb: int = 0) -> Row:
        ratio, aim = tmb.seconds / run.seconds, f"{least:,}" + f", in {most_gb} GB" * bool(most_gb)
        is_met = ratio >= least and run.gigabytes < (most_gb or np.inf)
        found = cost(run.seconds, run.gigabytes), f"{figure(ratio)} times as fast as TMB"
        return Row(label, *found, *(aim, is_met) * bool(least))

    def _faster(self, label: str, way: Callable[..., float], turns: int, least: float) -> Row:
        now, then = by_turns(turns, *(partial(way, python=own) for own in self._pythons))
        return Row(label, cost(now), self._gain(then / now), f"{least}", then / now >= least)

    def _gain(self, ratio: float) -> str:
        return f"{figure(ratio)} times as fast as {self.bench.commit}"


PARTS = [name for name in vars(Table) if not name.startswith("_")]
NEED_SHARED = {"debias", "states", "ranges", "barrier", "analyse"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shared", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--commit", default="51e0ed8", help="the earlier commit to compare with")
    parser.add_argument("--beside", type=Path, help="a Python with this code and the newest JAX")
    parser.add_argument("--tmb-threads", type=int, default=1, help="OpenMP threads; one is fastest")
    parser.add_argument("--work", type=Path, help="keeps the cases and builds between runs")
    args = parser.parse_args()
    lacking = (set() if args.shared else NEED_SHARED) | (set() if args.beside else {"jax"})
    sys.stdout.reconfigure(line_buffering=True)
    # pip does this for the earlier commit. An editable copy may be forbidden to do it for itself.
    compileall.compile_dir(DATA.parent / "mixedlangevin", quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench((args.work or Path(scratch)).resolve(), args.commit, args.tmb_threads)
        bench.work.mkdir(parents=True, exist_ok=True)
        table = Table(bench, args.shared, args.beside)
        print("| Work | Cost | Ratio | Aim | Met |\n|---|---|---|---|---|")
        for part in (part for part in args.only if part not in lacking):
            for row in getattr(table, part)():
                print(row)
    if left_out := lacking.intersection(args.only):
        print(f"\nLeft out, for want of --shared or --beside: {', '.join(sorted(left_out))}")


if __name__ == "__main__":
    main()
