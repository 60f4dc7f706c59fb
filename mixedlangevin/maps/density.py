"""π on a grid, at the estimates and for many draws, without ever holding cells × draws.

The draws are normalised in one sweep over the cells and summarised in another. Linear predictors
are formed in double precision; only differences from a nearby reference go to single precision,
where `exp` and `sort` are several times faster. On a large map, one cell stands for all that are
alike.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.barriers.mask import as_points
from mixedlangevin.errors import ModelError
from mixedlangevin.findings import spelled
from mixedlangevin.maps.alike import SKETCH_SIZE, Groups, alike, likeness, sketching
from mixedlangevin.maps.grid import Grid
from mixedlangevin.maps.surface import CellColumns, ConditionalSurface
from mixedlangevin.ranges.ellipse import quadratics
from mixedlangevin.threads import map_in_threads, serial_blas

# A small map keeps its columns between sweeps. A large one needs the memory for its layers.
_KEPT_BYTES, _LARGEST_KEPT = 1 << 27, 1_000_000
# One task's numbers stay in the processor's cache. Its cells are few enough to leave room for
# dozens of draws, which a product with a sparse basis needs to be fast.
_NUMBERS_PER_TASK, _CELLS_PER_PIECE = 1 << 18, 1 << 13
# Each bin spans about 1% in density, and interpolation within it makes the error far smaller.
_BINS = 2048
# This many cells give a share of the distribution to about one point in a hundred.
_TYPICAL = 2000
# Ground can take about this many crossings' share of the time without the fixes showing it. A rise
# in a class's coefficient up to the second figure is never cut.
_UNSEEN_CROSSINGS, _ALWAYS_ALLOWED = 1.0, 2.0
# With more cells times draws than this, it pays to look for cells that are alike.
_MOST_ONE_BY_ONE = 250_000_000
# It pays sooner for sums over cells, whose groups are wider.
_SOONER_FOR_SUMS = 10


def in_slices(task: Callable[[slice], None], count: int, numbers_each: int) -> None:
    """Run a task on slices of `range(count)` that fit the processor's cache, over the cores."""
    size = max(_NUMBERS_PER_TASK // max(numbers_each, 1), 1)
    with serial_blas():
        map_in_threads(lambda i: task(slice(i * size, (i + 1) * size)), -(-count // size))


class Density:
    """`log_share` holds the log of each cell's share of time at the estimates, or NaN.

    `sharing` is the number of densities that are in memory at once. `seed` is for the draws of a
    fitted range, which go with the `draws` of the coefficients.
    """

    def __init__(
        self,
        selection: ConditionalSurface,
        grid: Grid,
        estimate: Floats,
        draws: Floats,
        sharing: int = 1,
        seed: int = 0,
    ) -> None:
        self.selection, self.grid, self.draws = selection, grid, draws
        self.runs = list(selection.batches(grid, sharing))
        self._kept: dict[range, CellColumns] = {}
        self._room = _KEPT_BYTES // sharing if grid.size <= _LARGEST_KEPT else 0
        self.undefined = 0
        self._log_totals = np.full(len(draws), -np.inf)
        self.log_share = np.full(grid.size, np.nan)
        sketches = self._evaluate(estimate)
        if np.isnan(self.log_share).all():
            is_open = "is outside the barrier and " if selection.specification.barrier else ""
            raise ModelError(
                f"No cell of the map {is_open}has a value in every raster. Check that "
                f"{spelled('bounds= or grid=', '--bounds')} is in the tracks' projected "
                "coordinates, and overlaps the rasters."
            )
        self.log_share -= np.nanmax(self.log_share)
        self.log_share -= np.log(np.nansum(np.exp(self.log_share)))
        self.draws = self._within_the_fixes(estimate)
        self._changes = self._range_changes(estimate, seed)
        keys = None if sketches is None else likeness(self._centred(sketches), self.log_share)
        del sketches  # They are the largest array, and the groups take room of their own.
        self._alike, self._summed = self._grouped(keys)
        for patch, counts in self._parts_of_sums():
            in_slices(partial(self._add_to_totals, patch, counts), len(draws), len(patch.cells))

    @cached_property
    def share(self) -> Floats:
        """Each cell's share of time at the estimates; 0 where it is missing."""
        share: Floats = np.nan_to_num(np.exp(self.log_share), copy=False)
        return share

    def typical_cells(self) -> Ints:
        """Cells at even steps of the cumulative share, which stand for the distribution."""
        return np.searchsorted(self.share.cumsum(), (np.arange(_TYPICAL) + 0.5) / _TYPICAL)

    def patch(self, run: range) -> CellColumns:
        if run in self._kept:
            return self._kept[run]
        patch = self._columns(run)
        size = patch.matrix.nbytes + patch.offset.nbytes * (2 if patch.basis is None else 12)
        if size <= self._room:
            self._kept[run], self._room = patch, self._room - size
        return patch

    def patches(self) -> Iterator[CellColumns]:
        """The parts of the map that draws have to visit."""
        runs = self.runs if len(self.draws) else []
        return (patch for patch in map(self.patch, runs) if len(patch.cells))

    def drawn(self, patch: CellColumns, draws: slice) -> Floats:
        """(draws, cells) log shares of time."""
        return self._relative(patch, draws, self._log_totals[draws])

    def by_cell(self, alpha: float) -> dict[str, Floats]:
        """The density per unit area with its `se`, `cv`, `lower` and `upper`, cell by cell."""
        logs = {name: np.full(self.grid.size, np.nan) for name in ("cv", "lower", "upper")}
        for patch in self._standing_for(self._alike) if self._alike else self.patches():
            weights = np.vstack([self.draws[:, patch.coefficients].T, -self._log_totals])
            task = partial(self._summarise, patch, weights, alpha, logs)
            in_slices(task, len(patch.cells), len(self.draws))
        if self._alike:
            for name, layer in logs.items():
                logs[name] = np.append(layer[self._alike.cells], np.nan)[self._alike.group]
        density = self.log_share - np.log(self.grid.cell_area)
        logs = {"density": density, "se": density + logs["cv"], **logs}
        logs["lower"] += density
        logs["upper"] += density
        if (barrier := self.selection.specification.barrier) is not None:
            for cells in (np.arange(run.start, run.stop) for run in self.runs):
                blocked = cells[barrier.blocks(as_points(self.grid.centres(cells)))]
                for name in ("density", "se", "lower", "upper") if len(self.draws) else ["density"]:
                    logs[name][blocked] = -np.inf
        with np.errstate(over="ignore"):
            return {name: np.exp(layer, out=layer) for name, layer in logs.items()}

    def drawn_sums(self, weights: Floats) -> Floats:
        """For each draw, the sum over cells of share × weight."""
        sums = np.zeros(len(self.draws))

        def add(patch: CellColumns, own: Floats, draws: slice) -> None:
            sums[draws] += np.exp(self.drawn(patch, draws)) @ own

        for patch, own in self._parts_of_sums(weights):
            rows = np.flatnonzero(own)
            in_slices(partial(add, patch.take(rows), own[rows]), len(sums), len(rows))
        return sums

    def drawn_areas(self, levels: Floats) -> Floats:
        """(draws, levels) areas of the smallest regions that hold those shares of time.

        A histogram of each draw's log shares stands in for sorting them. Cells under `floor`
        together hold too little to be needed, so they share the last bin.
        """
        floor = np.log((1 - levels.max()) / self.grid.size)
        counts, masses = np.zeros((2, len(self.draws), _BINS + 1))

        def add(patch: CellColumns, cells: Floats, draws: slice) -> None:
            logs = self.drawn(patch, draws)
            bins = np.clip(logs * np.float32(_BINS / floor), 0, _BINS).astype(np.intp)
            for own, log, count, mass in zip(bins, logs, counts[draws], masses[draws], strict=True):
                count += np.bincount(own, cells, minlength=_BINS + 1)
                mass += np.bincount(own, np.exp(log) * cells, minlength=_BINS + 1)

        for patch, own in self._parts_of_sums():
            in_slices(partial(add, patch, own), len(self.draws), len(patch.cells))
        cells = [
            np.interp(levels, np.append(0, mass.cumsum()), np.append(0, count.cumsum()))
            for count, mass in zip(counts, masses, strict=True)
        ]
        return np.reshape(cells, (-1, len(levels))) * self.grid.cell_area

    def _evaluate(self, estimate: Floats) -> Floats | None:
        """Fill `log_share`, up to a constant. The cells' sketches are returned if they can help:
        the draws of a fitted range differ at every cell."""
        sketches, origin = None, None
        if _SOONER_FOR_SUMS * self._work > _MOST_ONE_BY_ONE and self._has_columns_alone:
            sketches = np.zeros((SKETCH_SIZE, self.grid.size), dtype=np.float32)
            mixtures = sketching(self.draws)
        for patch in map(self.patch, self.runs):
            self.undefined += patch.undefined
            if not len(patch.cells):
                continue
            self.log_share[patch.cells] = patch.matrix @ estimate[patch.coefficients] + patch.offset
            if sketches is not None:
                own = mixtures[patch.coefficients].T @ patch.matrix.T
                origin = own[:, :1] if origin is None else origin
                sketches[:, patch.cells] = own - origin
        return sketches

    @property
    def _work(self) -> int:
        return self.grid.size * len(self.draws)

    @property
    def _has_columns_alone(self) -> bool:
        return self.selection.own_range is None

    def _centred(self, sketches: Floats) -> Floats:
        sketches -= (sketches @ self.share.astype(np.float32))[:, None]
        return sketches

    def _grouped(self, keys: Ints | None) -> tuple[Groups | None, Groups | None]:
        """For each cell's limits and for sums; None where too few cells are alike to gain much."""
        if keys is None:
            return None, None
        found = (alike(own, ~np.isnan(self.log_share)) for own in keys)
        own, summed = (each if len(each.cells) < self.grid.size / 2 else None for each in found)
        return own if self._work > _MOST_ONE_BY_ONE else None, summed

    def _standing_for(self, groups: Groups) -> Iterator[CellColumns]:
        for start in range(0, len(groups.cells), size := len(self.runs[0])):
            yield self.selection.patch(self.grid, groups.cells[start : start + size])

    def _parts_of_sums(self, weights: Floats | None = None) -> Iterator[tuple[CellColumns, Floats]]:
        """Cells, with the factors by which their shares make up the sum of share × weight."""
        if (groups := self._summed) is None:
            for patch in (piece for whole in self.patches() for piece in _pieces(whole)):
                yield patch, np.ones(len(patch.cells)) if weights is None else weights[patch.cells]
            return
        # Relative to the cell that stands for it, so that the least used ground cannot underflow.
        logs = np.append(self.log_share[groups.cells], np.nan)
        ratios = np.exp(self.log_share - logs[groups.group])
        means = groups.sums(ratios) / (counts := groups.sums())
        factors = counts if weights is None else groups.sums(ratios * weights) / means
        for patch in self._standing_for(groups):
            own = groups.group[patch.cells]
            yield patch._replace(offset=patch.offset + np.log(means[own])), factors[own]

    def _columns(self, run: range) -> CellColumns:
        patch = self.selection.patch(self.grid, np.arange(run.start, run.stop))
        if (own := self.selection.own_range) is None or not len(self.draws):
            return patch
        return patch._replace(basis=own.basis(self.grid.centres(patch.cells)))

    def _within_the_fixes(self, estimate: Floats) -> Floats:
        """The draws, with no class of habitat taking more time than a fitted range's fixes allow.

        A rare class can have a coefficient so uncertain that a draw would give it the whole range.
        """
        if (own := self.selection.own_range) is None or not len(self.draws):
            return self.draws
        shares, is_class = np.zeros(len(estimate)), np.ones(len(estimate), dtype=bool)
        for patch in self.patches():
            shares[patch.coefficients] += self.share[patch.cells] @ patch.matrix
            is_class[patch.coefficients] &= (np.abs(patch.matrix - 0.5) < 0.5 + 1e-6).all(axis=0)
        is_class &= shares > 0
        unseen = _UNSEEN_CROSSINGS / max(own.variogram.crossings(own.ellipse.variance), 1)
        most = np.full(len(estimate), np.inf)
        most[is_class] = np.maximum(np.log1p(unseen / shares[is_class]), _ALWAYS_ALLOWED)
        return np.asarray(np.minimum(self.draws, estimate + most))

    def _range_changes(self, estimate: Floats, seed: int) -> Floats:
        """(columns of a patch's basis, draws)"""
        if (own := self.selection.own_range) is None or not len(self.draws):
            return np.zeros((0, len(self.draws)))
        changes = own.drawn(np.random.default_rng([seed, self.selection.level]), len(self.draws))
        # The fixes show where the range lies whatever the other coefficients are, so the range
        # takes back the broad trend that a draw of those would add.
        patch = self.selection.patch(self.grid, self.typical_cells())
        trends = quadratics(own.ellipse.standardise(self.grid.centres(patch.cells)))
        slopes = np.linalg.lstsq(trends - trends.mean(axis=0), patch.matrix)[0]
        changes[:, : len(slopes)] -= (self.draws - estimate)[:, patch.coefficients] @ slopes.T
        return np.ascontiguousarray(changes.T)

    def _relative(self, patch: CellColumns, draws: slice, reference: Floats) -> Floats:
        """(draws, cells) log π less each draw's `reference`, in single precision."""
        own = self.draws[draws][:, patch.coefficients]
        weights = np.column_stack([own, np.ones(len(own)), -reference])
        columns = np.vstack([patch.matrix.T, patch.offset, np.ones(len(patch.cells))])
        values: Floats = (weights @ columns).astype(np.float32)
        if patch.basis is not None:
            values += (patch.basis @ self._changes[:, draws]).T
        return values

    def _add_to_totals(self, patch: CellColumns, counts: Floats, draws: slice) -> None:
        best = self.log_share[patch.cells].argmax()
        near = self.draws[draws][:, patch.coefficients] @ patch.matrix[best] + patch.offset[best]
        values = self._relative(patch, draws, near)
        peak = values.max(axis=1)
        values -= peak[:, None]
        logs = near + peak + np.log(np.exp(values, out=values) @ counts.astype(np.float32))
        self._log_totals[draws] = np.logaddexp(self._log_totals[draws], logs)

    def _summarise(
        self,
        patch: CellColumns,
        weights: Floats,
        alpha: float,
        logs: dict[str, Floats],
        rows: slice,
    ) -> None:
        """Fill in the logs of the limits and the standard error, over the estimate."""
        cells, count = patch.cells[rows], len(self.draws)
        log_share = self.log_share[cells]
        values = np.column_stack([patch.matrix[rows], np.ones(len(cells))]) @ weights
        values += (patch.offset[rows] - log_share)[:, None]
        log_ratios = values.astype(np.float32)
        if patch.basis is not None:
            log_ratios += patch.basis[rows] @ self._changes
        log_ratios.sort(axis=1)
        for name, quantile in (("lower", alpha / 2), ("upper", 1 - alpha / 2)):
            rank = min(int(quantile * (count - 1)), count - 2)
            below, above = log_ratios[:, rank : rank + 2].astype(float).T
            between = quantile * (count - 1) - rank
            logs[name][cells] = below + between * (above - below)
        peak = log_ratios[:, -1].copy()
        log_ratios -= peak[:, None]
        ratios = np.exp(log_ratios, out=log_ratios)
        ratios -= ratios.mean(axis=1, keepdims=True)
        sd = np.sqrt(np.einsum("cd,cd->c", ratios, ratios) / (count - 1)).astype(float)
        with np.errstate(divide="ignore"):
            logs["cv"][cells] = np.log(sd) + peak


def _pieces(patch: CellColumns) -> Iterator[CellColumns]:
    starts = range(0, len(patch.cells), _CELLS_PER_PIECE)
    return (patch.take(slice(start, start + _CELLS_PER_PIECE)) for start in starts)


def drawn_overlaps(densities: list[Density]) -> Floats:
    """(draws, n, n) Bhattacharyya coefficients of densities that share their grid and draws."""
    count, size = len(densities[0].draws), len(densities)
    sums = np.zeros((count, size, size))

    def add(run: range, patches: list[CellColumns], draws: slice) -> None:
        roots = np.zeros((len(sums[draws]), size, len(run)), dtype=np.float32)
        for number, (density, patch) in enumerate(zip(densities, patches, strict=True)):
            cells = slice(None) if len(patch.cells) == len(run) else patch.cells - run.start
            roots[:, number, cells] = np.exp(density.drawn(patch, draws) / 2)
        # Products of tiny numbers are subnormal, which processors handle very slowly.
        roots[roots < 1e-15] = 0
        sums[draws] += roots @ roots.transpose(0, 2, 1)

    for run in densities[0].runs if count else []:
        patches = [density.patch(run) for density in densities]
        in_slices(partial(add, run, patches), count, len(run))
    return sums
