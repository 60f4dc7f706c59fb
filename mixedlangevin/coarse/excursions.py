"""Simulate the step after each fix and the step before it, to learn what the habitat adds to them.

At equilibrium the velocity is independent of position and the process is reversible, so both
steps can start from the observed fix. Each walker has a twin that gets the same noise, and no
force or barrier. Only their difference is used, which leaves little simulation noise.
"""

from dataclasses import dataclass

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.barriers.mask import Barrier, Points, as_pairs, as_points
from mixedlangevin.barriers.rays import bounce
from mixedlangevin.coarse.free import Free, ramped_push
from mixedlangevin.coarse.surface import HabitatColumns

_PAIRS_WANTED, _MOST_REPLICATES, _PAIRS_AT_ONCE = 2000, 16, 4096
# Changes of log γ, log σ and the log of the force, for derivatives by differences. They are large
# because paths through rough ground part quickly.
_NUDGES = np.array([-0.1, 0.05, 0.1])
_VARIANTS = np.vstack([np.zeros(3), np.diag(_NUDGES)])


@dataclass(frozen=True)
class Excess:
    """What the force adds to the products (before², before·after, after²) at each step's fix."""

    links: Floats
    """(steps, 2): the log γ and log σ that were simulated."""
    products: Floats
    """(steps, 3)"""
    by_links: Floats
    """(steps, 3, 2, 2): derivatives in the links of the step before and of the step itself."""
    by_force: Floats
    """(steps, 3): derivatives in the log of a factor on log π."""


@dataclass(frozen=True)
class Excursions:
    surface: HabitatColumns
    coefficients: Floats
    previous: Ints
    """The step before each step, or the step itself if it has none."""
    substeps: Ints
    """Zero for a step that is left out."""
    seed: int

    def excess(self, links: Floats) -> Excess:
        """Every call uses the same noise, so the answer changes smoothly with the links."""
        rng, count = np.random.default_rng(self.seed), len(links)
        replicates = int(np.clip(np.ceil(_PAIRS_WANTED / count), 1, _MOST_REPLICATES))
        products, by_force = np.zeros((2, count, 3))
        by_links, chunk = np.zeros((count, 3, 2, 2)), _PAIRS_AT_ONCE // replicates
        by_effort = np.argsort(np.maximum(self.substeps, self.substeps[self.previous]))
        for first in range(0, count, chunk):
            steps = by_effort[first : first + chunk]
            paths = self._both_ways(np.tile(steps, replicates), links, rng)
            before, after = paths.reshape(2, len(_VARIANTS), 2, replicates, len(steps), 2)
            products[steps] = base = _added(before[0], after[0])
            for k in range(2):
                by_links[steps, :, 0, k] = (_added(before[k + 1], after[0]) - base) / _NUDGES[k]
                by_links[steps, :, 1, k] = (_added(before[0], after[k + 1]) - base) / _NUDGES[k]
            by_force[steps] = (_added(before[3], after[3]) - base) / _NUDGES[2]
        return Excess(links, products, by_links, by_force)

    def _both_ways(self, steps: Ints, links: Floats, rng: np.random.Generator) -> Floats:
        """Displacements (before or after, variant, forced or free, step, axis)."""
        previous, velocity = self.previous[steps], rng.standard_normal((len(steps), 2))
        substeps = self.substeps[previous] * (previous != steps)
        # Both ways walk side by side, since each reading of the habitat has a cost of its own.
        legs, counts = np.append(previous, steps), np.append(substeps, self.substeps[steps])
        noise = np.hstack([_noise(own, rng) for own in np.split(counts, 2)])
        velocities = np.vstack([-velocity, velocity])
        paths = self._walk(np.tile(steps, 2), legs, counts, links[legs], velocities, noise)
        before, after = np.split(paths, 2, axis=2)
        return np.array([-before, after])

    def _walk(
        self,
        origins: Ints,
        steps: Ints,
        substeps: Ints,
        links: Floats,
        velocity: Floats,
        draws: Floats,
    ) -> Floats:
        """Substeps that are exact for a force that changes evenly along each.

        Vectors are complex numbers here, since NumPy is slow along an axis of length two.
        """
        # With the longest walks first, those still under way are always a leading slice.
        order = np.argsort(-substeps, kind="stable")
        firsts = (np.cumsum(substeps) - substeps)[order]
        origins, steps, substeps, links = (a[order] for a in (origins, steps, substeps, links))
        gamma, sigma = np.exp(links.T[:, None] + _VARIANTS.T[:2, :, None])
        strength = sigma**2 * np.exp(_VARIANTS[:, 2, None])
        # A step that is left out may have no duration, and any will do for it.
        interval = self.surface.specification.steps.interval
        duration = np.where(substeps, interval[steps], interval.max()) / np.maximum(substeps, 1)
        law = Free.over(duration, gamma)
        kick = sigma * np.sqrt(law.var_velocity)
        carried = law.covariance / law.var_velocity
        jolt = sigma * np.sqrt(law.var_step - carried * law.covariance)
        late, ramp = law.push / duration, ramped_push(duration, gamma)
        starts, draws = as_points(self.surface.starts[origins]), as_points(draws)
        weights = self.surface.weights(self.coefficients, steps)

        barrier = self.surface.specification.barrier
        free_velocity = sigma * as_points(velocity[order])
        free, extra, extra_velocity = np.zeros((3, *free_velocity.shape), dtype=complex)
        pull = strength * as_points(self.surface.force(self.coefficients, origins))
        for done in range(substeps.max()):
            going = int(np.sum(substeps > done))
            now = np.s_[:, :going]
            before = starts[:going] + free[now] + extra[now]
            noise = draws[:, firsts[:going] + done]
            kicked = kick[now] * noise[0]
            free[now] += law.reach[now] * free_velocity[now] + carried[now] * kicked
            free[now] += jolt[now] * noise[1]
            free_velocity[now] = law.decay[now] * free_velocity[now] + kicked
            extra[now] += law.reach[now] * extra_velocity[now] + law.push[now] * pull[now]
            extra_velocity[now] = law.decay[now] * extra_velocity[now] + law.reach[now] * pull[now]
            points = starts[:going] + free[now] + extra[now]
            if barrier is not None:
                velocity = free_velocity[now] + extra_velocity[now]
                moved, turned = _reflected(barrier, before, points, velocity)
                extra[now] += moved - points
                extra_velocity[now] += turned - velocity
                points = moved
            change = strength[now] * self._force(steps[:going], weights[:going], points) - pull[now]
            extra[now] += ramp[now] * change
            extra_velocity[now] += late[now] * change
            pull[now] += change
        return as_pairs(np.stack([free + extra, free], axis=1)[:, :, np.argsort(order)])

    def _force(self, steps: Ints, weights: Floats, points: Points) -> Points:
        """At points (variant, step). There is none off the map."""
        gradients = self.surface.gradients(np.tile(steps, len(points)), as_pairs(points.ravel()))
        force = np.vecdot(gradients.reshape(*points.shape, 2, -1), weights[:, None])
        return as_points(np.where(np.isnan(force), 0.0, force))


def _noise(substeps: Ints, rng: np.random.Generator) -> Floats:
    """(2, all substeps, axes), with each walk's own in a run."""
    order, firsts = np.argsort(-substeps, kind="stable"), np.cumsum(substeps) - substeps
    noise = np.empty((2, substeps.sum(), 2))
    for done in range(substeps.max()):
        going = order[: np.sum(substeps > done)]
        noise[:, firsts[going] + done] = rng.standard_normal((2, len(going), 2))
    return noise


def _reflected(
    barrier: Barrier, start: Points, end: Points, velocity: Points
) -> tuple[Points, Points]:
    """The end of a substep, and the velocity there, once the shore has had its effect."""
    rays = bounce(barrier, barrier.nearest_open(start), end - start)
    return rays.end, rays.turned(velocity)


def products(before: Floats, after: Floats) -> Floats:
    """(..., 3) from two displacements (..., axes)."""
    pairs = ((before, before), (before, after), (after, after))
    return np.stack([np.einsum("...a,...a->...", *pair) for pair in pairs], axis=-1)


def _added(before: Floats, after: Floats) -> Floats:
    forced, free = products(before, after).mean(axis=1)
    return np.asarray(forced - free)
