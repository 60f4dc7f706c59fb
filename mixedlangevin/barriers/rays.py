"""Straight moves that stop at the barrier, or that it reflects.

A ray crosses in one stride the whole square around its cell that is known to be open.
"""

from typing import NamedTuple

import numpy as np

from mixedlangevin.arrays import Bools, Floats, Ints
from mixedlangevin.barriers.mask import Barrier, Points

# In cells: how far a ray stays from an edge that it has not crossed.
_GAP = 1e-3
# A reflection takes about ten strides. A ray that needs more has forgotten where it began.
_MOST_STRIDES = 160


class Rays(NamedTuple):
    end: Points
    touched: Bools
    east: Points
    north: Points
    """What the reflections make of the unit vectors, and so of any velocity."""
    late: Floats
    """The share of the move that was left when it first met the barrier."""

    def turned(self, vectors: Points) -> Points:
        return np.asarray(vectors.real * self.east + vectors.imag * self.north)


def cast(barrier: Barrier, start: Points, move: Points) -> Rays:
    """Go as far as the barrier allows. `start` is open ground, and broadcasts with `move`."""
    return _trace(barrier, start, move, reflects=False)


def bounce(barrier: Barrier, start: Points, move: Points) -> Rays:
    """Go the whole length, mirrored in the shore. An even spread of animals stays even."""
    return _trace(barrier, start, move, reflects=True)


def _trace(barrier: Barrier, start: Points, move: Points, *, reflects: bool) -> Rays:
    shape = np.broadcast_shapes(start.shape, move.shape)
    going = np.flatnonzero((np.abs(move) >= barrier.room(start)) & (move != 0))
    start, move = (np.broadcast_to(values, shape).ravel() for values in (start, move))
    size = len(start)
    unturned = np.ones(size, complex), np.full(size, 1j)
    rays = Rays(start + move, np.zeros(size, bool), *unturned, np.zeros(size))
    at, rest = np.array(barrier.in_cells(start[going])), move[going]
    clearance = barrier.clearance_in(*at)
    # Most strides are of the last few rays, so the number of calls counts for more than their size.
    for _ in range(_MOST_STRIDES if reflects else sum(barrier.blocked.shape)):
        if not len(going):
            break
        at, clearance, share, outward = _stride(barrier, at, clearance, rest)
        rest, done = rest * (1 - share), share == 1
        if len(hit := np.flatnonzero((clearance == 0) & ~done)):
            _touch(rays, going[hit], rest[hit], move)
            if reflects:
                face = -(outward[0, hit] + 1j * outward[1, hit])
                x, y, mirror = _reflect(barrier, at[0, hit], at[1, hit], rest[hit], face)
                at[:, hit], clearance[hit] = (x, y), barrier.clearance_in(x, y)
                _mirror(mirror, (rest, hit), (rays.east, going[hit]), (rays.north, going[hit]))
            else:
                done[hit] = True
        if done.any():
            ended, kept = np.flatnonzero(done & rays.touched[going]), np.flatnonzero(~done)
            rays.end[going[ended]] = barrier.in_plane(*at.take(ended, axis=1))
            going, clearance, rest = going[kept], clearance[kept], rest[kept]
            at = at.take(kept, axis=1)
    rays.end[going], rays.touched[going] = barrier.in_plane(*at), True
    return Rays(*(values.reshape(shape) for values in rays))


def _touch(rays: Rays, rows: Ints, rest: Points, move: Points) -> None:
    """Note that these rays have met the barrier, with `rest` of their move still to make."""
    is_first = ~rays.touched[rows]
    first = rows[is_first]
    rays.late[first] = np.abs(rest[is_first]) / (np.abs(move[first]) + 1e-200)
    rays.touched[rows] = True


def _mirror(normals: Points, *targets: tuple[Points, Ints]) -> None:
    """Mirror those rows of each array in place, except where the normal is 0."""
    turns = normals != 0
    for vectors, rows in targets:
        vectors[rows[turns]] = -(normals[turns] ** 2) * vectors[rows[turns]].conj()


def _stride(
    barrier: Barrier, at: Floats, clearance: Ints, move: Points
) -> tuple[Floats, Ints, Floats, Floats]:
    """The new place, the clearance ahead, the share of `move` made, and the way out of the square.

    Places and ways are (2, rays), in cells. A ray with no clearance ahead stays at the edge.
    """
    half = np.maximum(clearance, 1) - 0.5
    along = np.array([move.real / barrier.width, move.imag / barrier.height])
    middle, sign = np.floor(at) + 0.5, np.copysign(1.0, along)
    across, up = (half + sign * (middle - at)) / (np.abs(along) + 1e-200)
    share = np.minimum(np.minimum(across, up), 1)
    at = middle + np.minimum(np.maximum(at + share * along - middle, _GAP - half), half - _GAP)
    sideways = across < up
    outward = sign * (np.array([sideways, ~sideways]) & (share < 1))
    ahead = at + 2 * _GAP * outward
    clearance = barrier.clearance_in(*ahead)
    return np.where(clearance == 0, at, ahead), clearance, share, outward


def _reflect(
    barrier: Barrier, x: Floats, y: Floats, move: Points, face: Points
) -> tuple[Floats, Floats, Points]:
    """The normal in which to mirror each ray, and where it goes on from.

    A ray that is already leaving the shore has only met a step of the raster. It is lifted over
    that, and its normal is 0.
    """
    normal = barrier.normal_in(x, y)
    normal = np.where((normal * face.conj()).real > 0, normal, face)
    leaving = (move * normal.conj()).real >= 0
    lifted = x + normal.real / 2, y + normal.imag / 2
    lifts = leaving & (barrier.clearance_in(*lifted) > 0)
    mirror = np.where(leaving, face, normal) * ~lifts
    return np.where(lifts, lifted[0], x), np.where(lifts, lifted[1], y), mirror
