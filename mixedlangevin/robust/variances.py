"""The variance of some estimates, with blocks of time, places or animals as the replicates.

The estimates are combinations whose covariance under the model is the identity. Part of that is
owed to priors, and stays. The rest is owed to the data, and is measured.
"""

import numpy as np

from mixedlangevin.arrays import Floats, Ints
from mixedlangevin.model.estimates import Estimates
from mixedlangevin.model.layout import Layout, Place
from mixedlangevin.robust.influence import EstimatingFunction, Influence
from mixedlangevin.robust.replication import codes_of, is_nested
from mixedlangevin.robust.sandwich import (
    SpatialKernel,
    Variance,
    choose_bandwidth,
    cluster_sandwich,
    matrix_power,
    replicates_wanted,
)

# A curve in time takes a block's leverage for each of its degrees of freedom. This many blocks for
# each leave three quarters of every block's influence to be seen.
_BLOCKS_PER_DEGREE = 4
_TINY = 1e-12


def in_time(influence: Influence, animal: Ints, prior: Floats) -> Variance:
    """From long blocks of each track, which take in heavy tails and runs of activity."""
    prior, count = matrix_power(prior, 1, most=1), len(animal)
    wanted = max(replicates_wanted(count), _BLOCKS_PER_DEGREE * (len(prior) - np.trace(prior)))
    lengths = np.bincount(animal)
    blocks = np.minimum(np.ceil(wanted * lengths / count), lengths).astype(int)
    within = np.arange(count) - (np.cumsum(lengths) - lengths)[animal]
    block = (np.cumsum(blocks) - blocks)[animal] + within * blocks[animal] // lengths[animal]
    sums, information = influence.by_cluster(block)
    found = _with_prior(cluster_sandwich(sums, _shares(information, prior)), prior)
    # Neither fault can add information, so blocks that are quieter than the model are luck.
    return found._replace(matrix=matrix_power(found.matrix, 1, least=1))


def in_space(influence: Influence, design: Floats, prior: Floats) -> Variance:
    """From products of the influences of nearby places, whenever and by whomever visited."""
    prior = matrix_power(prior, 1, most=1)
    kernel, leverage, parts, cell = _placed(influence, design, prior)
    sums = kernel.sums(parts, cell) * kernel.jackknife(leverage)
    found = Variance(sums.T @ kernel.matrix @ sums, kernel.degrees_of_freedom(leverage))
    return _with_prior(found, prior)


def over_levels(
    function: EstimatingFunction,
    estimates: Estimates,
    directions: Floats,
    codes: Ints,
    design: Floats | None,
) -> Variance:
    """From the scatter between animals or other groups. With the `design` of a raster's
    terms, from the ground that they share too."""
    width = directions.shape[1]
    own, prior = np.zeros((codes.max() + 1, width, width)), np.zeros((width, width))
    marginal = directions.copy()
    for place, shares in prior_shares(function, estimates, directions).items():
        if place.block.group and is_nested(inner := codes_of(function, place), codes):
            homes = np.zeros(len(shares), dtype=int)
            homes[inner] = codes
            np.add.at(own, homes, shares)
            # With its random effects integrated out, a level's score is that of the shared columns.
            marginal[place.index] = 0
        else:
            prior += shares.sum(axis=0)
    prior = matrix_power(prior, 1, most=1)
    influence = function.influence(directions)
    sums, information = influence.by_cluster(codes)
    if not np.array_equal(marginal, directions):
        sums = function.influence(marginal).by_cluster(codes)[0]
    own += _shares(information, prior + own.sum(axis=0))
    found = cluster_sandwich(sums, _shares(own, prior))
    if design is not None:
        shared = _shared_ground(influence, design, codes)
        # What the levels share is also lost from their scatter about their mean.
        found = found._replace(matrix=found.matrix + shared * len(sums) / max(len(sums) - 1, 1))
    return _with_prior(found, prior)


def prior_shares(
    function: EstimatingFunction, estimates: Estimates, directions: Floats
) -> dict[Place, Floats]:
    """For each random block, what the prior of each level adds to the variance: (levels, k, k)."""
    precisions = prior_precisions(function.specification.layout, estimates)
    return {
        place: directions[place.index].swapaxes(1, 2) @ precision @ directions[place.index]
        for place, precision in precisions.items()
    }


def prior_precisions(layout: Layout, estimates: Estimates) -> dict[Place, Floats]:
    """Of one level's coefficients, for each random block whose variances were estimated."""
    sds = {component.name: np.exp(component.link) for component in estimates.components}
    found = {}
    for place, covariance in zip(layout.places, estimates.level_covariances, strict=True):
        block = place.block
        names = [f"{place.predictor}.{name}" for name in block.penalty_names]
        if block.correlated and covariance is not None:
            scale = np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
            found[place] = np.linalg.pinv(covariance / scale, _TINY, hermitian=True) / scale
        elif names and set(names) <= sds.keys():
            found[place] = np.tensordot([sds[name] ** -2 for name in names], block.penalties, 1)
    return found


def _placed(
    influence: Influence, design: Floats, prior: Floats
) -> tuple[SpatialKernel, Floats, Floats, Ints]:
    """A kernel over the fixes and the parts, its cells' leverage, the parts, and their cells."""
    leverage, pieces = influence.leverage(), influence.pieces
    bandwidth = choose_bandwidth(influence.xy, leverage, design)
    parts = np.concatenate([piece.values.reshape(-1, influence.width) for piece in pieces])
    points = influence.xy
    if not (len(pieces) == 1 and np.array_equal(pieces[0].xy, points[:, None])):
        points = np.concatenate([points, *(piece.xy.reshape(-1, 2) for piece in pieces)])
    kernel = SpatialKernel.over(points, bandwidth)
    by_cell = kernel.sums(leverage) * (1 - prior.diagonal())
    return kernel, by_cell, parts, kernel.cell[-len(parts) :]


def _shared_ground(influence: Influence, design: Floats, codes: Ints) -> Floats:
    """The products of influences between different levels at nearby places."""
    kernel, leverage, parts, cell = _placed(influence, design, np.zeros((influence.width,) * 2))
    level = np.concatenate([np.repeat(codes[p.steps], p.xy.shape[1]) for p in influence.pieces])
    cells = len(kernel.matrix)
    index, size = level * cells + cell, (codes.max() + 1) * cells
    sums = np.array([np.bincount(index, own, size).reshape(-1, cells) for own in parts.T])
    sums = sums * kernel.jackknife(leverage).T[:, None]
    others = (sums.sum(axis=1, keepdims=True) - sums) @ kernel.matrix
    return matrix_power(np.einsum("jlc,klc->jk", sums, others), 1)


def _shares(information: Floats, prior: Floats) -> Floats:
    """The clusters' information, scaled to add up to what the prior leaves."""
    total = information.sum(axis=0)
    scale = matrix_power(total, -0.5, _TINY * np.trace(total) + 1e-200)
    scale = matrix_power(np.eye(len(prior)) - prior, 0.5) @ scale
    return np.asarray(scale @ information @ scale.T)


def _with_prior(measured: Variance, prior: Floats) -> Variance:
    """The prior's part counts as known, so a nearly flat curve has many degrees of freedom."""
    share = np.maximum(1 - prior.diagonal(), measured.matrix.diagonal())
    share = np.maximum(share / (share + prior.diagonal()), _TINY)
    return Variance(measured.matrix + prior, measured.df / share**2)
