"""The positions of sites, and their distances."""

from collections.abc import Hashable

import numpy as np

from ..numerics.arrays import Array, Sizes
from ..numerics.blocks import Block

EARTH_KM = 6371.0


def cartesian(coordinates: Array, spherical: bool) -> Array:
    """Three columns, in which the nearest sites are the nearest in a straight line."""
    if not spherical:
        return np.pad(coordinates, ((0, 0), (0, 3 - coordinates.shape[1])))
    lon, lat = np.deg2rad(coordinates.T)
    return EARTH_KM * np.column_stack(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    )


def site_places(
    dims: tuple[Hashable, ...], spherical: bool, sizes: Sizes, *coordinates: Block
) -> Array:
    return cartesian(
        np.column_stack([c.flat(dims, sizes) for c in coordinates]).astype(float), spherical
    )


def distances(a: Array, b: Array, spherical: bool) -> Array:
    """From each row of a to each row of b, over any leading axes."""
    chord = np.sqrt(sum((a[..., :, None, k] - b[..., None, :, k]) ** 2 for k in range(3)))
    return 2 * EARTH_KM * np.arcsin(np.minimum(chord / (2 * EARTH_KM), 1)) if spherical else chord
