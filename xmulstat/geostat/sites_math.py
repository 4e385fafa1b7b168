"""The positions of sites, and the distances between them.

Every position is a row of `xyz`, three Cartesian coordinates. On a line or a plane the unused ones
are 0. On the sphere they are km from the Earth's centre. The chord between two sites grows with
their great-circle distance, so one search for near sites serves both geometries.
"""

import numpy as np

from ..numerics.arrays import Array, Dims, Sizes
from ..numerics.blocks import Block

EARTH_RADIUS_KM = 6371.0
N_AXES = 3


def cartesian(coordinates: Array, spherical: bool) -> Array:
    """The `xyz` of one to three columns of coordinates, or of longitude and latitude in degrees."""
    if not spherical:
        n_unused = N_AXES - coordinates.shape[1]
        return np.pad(coordinates, ((0, 0), (0, n_unused)))
    lon, lat = np.deg2rad(coordinates.T)
    return EARTH_RADIUS_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def block_xyz(dims: Dims, spherical: bool, sizes: Sizes, *coordinates: Block) -> Array:
    """The `xyz` of a block of sites, in C order of `dims`."""
    columns = np.column_stack([block.flat(dims, sizes) for block in coordinates])
    return cartesian(columns.astype(float), spherical)


def distances(from_xyz: Array, to_xyz: Array, spherical: bool) -> Array:
    """The distance from each row of one array to each row of the other, over any leading axes."""
    starts = from_xyz[..., :, None, :]
    ends = to_xyz[..., None, :, :]
    # One axis at a time, so that no array holds three numbers for every pair.
    chord = np.sqrt(sum((starts[..., axis] - ends[..., axis]) ** 2 for axis in range(N_AXES)))
    if not spherical:
        return chord
    # A chord c spans the arc D·arcsin(c / D). Rounding can put antipodes more than D apart.
    diameter = 2 * EARTH_RADIUS_KM
    return diameter * np.arcsin(np.minimum(chord / diameter, 1))
