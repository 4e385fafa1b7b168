"""The block functions of variograms.

The increment of variable i over a pair of samples is Δzᵢ = zᵢ(head) − zᵢ(tail). Over the Nᵢⱼ(h)
pairs at lag h that have both variables at both ends, the variogram is

    γᵢⱼ(h) = Σ Δzᵢ·Δzⱼ / (2·Nᵢⱼ(h)).

It is direct for i = j, and a cross variogram otherwise. For stationary data it equals
Cᵢⱼ(0) − ½·(Cᵢⱼ(h) + Cᵢⱼ(−h)), so it rises to the covariance and cannot show a delay.

Increments need no mean. A state is therefore plain sums, (term, lag, i, j), and states merge by
addition. `sums_in_time` or `sums_in_space` makes a state, and `finalize` divides.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Dims, Sizes, ratio
from ..numerics.blocks import Block
from ..numerics.pairing import Layout
from .sites_math import EARTH_RADIUS_KM

# The terms of a state.
PRODUCTS = 0  # Σ Δzᵢ·Δzⱼ
VALID_PAIRS = 1  # Nᵢⱼ
# Two more in space. They do not depend on the variables, and are kept at i = j = 0.
DISTANCE_SUMS = 2  # The sum of the distances of all pairs of sites in the class.
SITE_PAIRS = 3  # The count of those pairs.
N_TERMS_IN_TIME = 2
N_TERMS_IN_SPACE = 4

# The outputs of `finalize`.
GAMMA = 0
CODISPERSION = 1
NPAIRS = 2
MEAN_DISTANCE = 3  # At i = j = 0, and only in space.
N_OUTPUTS = 4

# On a grid, many pairs lie exactly on the rim of a sector. This keeps them in despite rounding.
_COSINE_MARGIN = 1e-12


class Sector(NamedTuple):
    """The directions of the pairs that count: those near an axis, either way round."""

    # The axis, as a unit vector.
    east: float
    north: float
    # The cosine of the widest angle with the axis. At 0 or less, every direction counts.
    min_cosine: float

    @classmethod
    def from_degrees(cls, azimuth: float, tolerance: float) -> "Sector":
        """The directions within `tolerance` of `azimuth`, which runs clockwise from north."""
        angle, widest = np.deg2rad([azimuth, tolerance])
        return cls(np.sin(angle), np.cos(angle), np.cos(widest) - _COSINE_MARGIN)


ALL_DIRECTIONS = Sector(east=0.0, north=0.0, min_cosine=0.0)


@dataclass(frozen=True, eq=False)
class DistanceClasses:
    """How pairs of sites are sorted into lags."""

    # Class k holds the distances in (edges[k], edges[k + 1]].
    edges: Array
    # Whether distances run along great circles.
    spherical: bool
    # Pairs in other directions are left out.
    sector: Sector


def sums_in_time(layout: Layout, sizes: Sizes, x: Block, later: Block) -> Array:
    """The state of a block of time steps. `later` holds their partners at every lag."""
    tails = layout.x_view(x, sizes).dense()
    view, partners = layout.y_view(later, sizes)
    heads = view.dense().astype(np.float64)
    n_variables = tails.shape[1]
    state = np.zeros((N_TERMS_IN_TIME, len(partners), n_variables, n_variables))
    for lag, rows in enumerate(partners):
        paired = rows >= 0
        # An infinite value is a gap, and the difference of two of them would warn.
        with np.errstate(invalid="ignore"):
            increments = heads[rows[paired]] - tails[paired]
        # With zeros in the gaps, matrix products sum and count just the valid pairs.
        valid = np.isfinite(increments)
        increments = np.where(valid, increments, 0)
        mask = valid.astype(np.float64)
        state[PRODUCTS, lag] = increments.T @ increments
        state[VALID_PAIRS, lag] = mask.T @ mask
    return state


def sums_in_space(
    dims: Dims,
    classes: DistanceClasses,
    n_tasks: int,
    sizes: Sizes,
    tasks: Block,
    x: Block,
    xyz: Block,
) -> Array:
    """The state of some tasks' shares of the pairs of sites.

    `x` and `xyz` hold all the sites, and `dims` are the sites' dimensions and then the variables'.
    Task t pairs the sites t, t + n_tasks, ... with the sites after them. Early sites have more
    such partners than late ones, so taking turns gives the tasks equal work.
    """
    from . import variogram_kernels

    n_variables = sizes[dims[-1]]
    values = x.on(dims).reshape(-1, n_variables).astype(np.float64)
    has_value = np.isfinite(values).any(axis=1)
    has_position = np.isfinite(xyz.values).all(axis=1)
    used = np.flatnonzero(has_value & has_position)
    used = used[np.argsort(xyz.values[used, 0], kind="stable")]

    radius = EARTH_RADIUS_KM if classes.spherical else 0.0
    state = np.zeros((N_TERMS_IN_SPACE, len(classes.edges) - 1, n_variables, n_variables))
    for task in tasks.values:
        variogram_kernels.add_pairs(
            xyz.values[used],
            values[used],
            int(task),
            n_tasks,
            classes.edges,
            radius,
            classes.sector.east,
            classes.sector.north,
            classes.sector.min_cosine,
            state[PRODUCTS],
            state[VALID_PAIRS],
            state[DISTANCE_SUMS, :, 0, 0],
            state[SITE_PAIRS, :, 0, 0],
        )
    # The kernel fills the upper triangles only.
    for term in (PRODUCTS, VALID_PAIRS):
        state[term] += np.triu(state[term], 1).swapaxes(1, 2)
    return state


def finalize(sizes: Sizes, state: Block) -> Array:
    """The outputs, (output, lag, i, j), from the merged state. A lag without pairs is NaN."""
    sums = state.values
    gamma = ratio(sums[PRODUCTS], 2 * sums[VALID_PAIRS])

    # The codispersion γᵢⱼ / √(γᵢᵢ·γⱼⱼ) is the correlation of the increments, taken about 0. With
    # gaps its three terms come from different pairs, and it could pass ±1.
    root_direct = np.sqrt(np.einsum("kii->ki", gamma))
    codispersion = np.clip(ratio(gamma, root_direct[:, :, None] * root_direct[:, None]), -1, 1)

    outputs = np.full((N_OUTPUTS, *gamma.shape), np.nan)
    outputs[GAMMA] = gamma
    outputs[CODISPERSION] = codispersion
    outputs[NPAIRS] = sums[VALID_PAIRS]
    if len(sums) == N_TERMS_IN_SPACE:
        outputs[MEAN_DISTANCE] = ratio(sums[DISTANCE_SUMS], sums[SITE_PAIRS])
    return outputs
