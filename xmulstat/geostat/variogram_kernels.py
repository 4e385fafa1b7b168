"""The sums of a variogram of scattered sites, without ever holding the pairs."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jit import inlined, kernel

# The quick tests on chords leave this relative margin, so that rounding never drops a pair that
# lies exactly on the last edge. The test on the distance itself decides.
_CHORD_MARGIN = 1e-12


@inlined
def _east_and_north(
    x: float, y: float, z: float, dx: float, dy: float, dz: float
) -> tuple[float, float]:
    """The direction of the chord (dx, dy, dz) whose midpoint is (x, y, z), on the sphere.

    The chord is level at its midpoint. Its part along the Earth's axis is therefore
    north·cos(latitude), and (x·dy − y·dx) / |(x, y, z)| is east·cos(latitude). The common factor
    does not change the direction.
    """
    return (x * dy - y * dx) / np.sqrt(x * x + y * y + z * z), dz


@kernel
def add_pairs(
    xyz: Array,
    values: Array,
    first: int,
    stride: int,
    edges: Array,
    radius: float,
    axis_east: float,
    axis_north: float,
    min_cosine: float,
    products: Array,
    valid_pairs: Array,
    distance_sums: Array,
    site_pairs: Array,
) -> None:
    """Add the pairs that the sites `first`, `first + stride`, ... form with all later sites.

    `xyz` must be sorted by its first column, and `values` is (site, variable). `radius` is the
    sphere's, or 0 for straight distances. A positive `min_cosine` keeps only the pairs whose
    angle with the axis (`axis_east`, `axis_north`) has at least that cosine, either way round.

    The last four arrays receive the sums. `products` and `valid_pairs` are (class, i, j), and
    are filled for j >= i only. `distance_sums` and `site_pairs` have one entry for each class.
    """
    n_sites, n_variables = values.shape
    increments = np.empty(n_variables)
    # No chord is longer than its arc, so this bound holds on the sphere too.
    max_chord = edges[-1] * (1 + _CHORD_MARGIN)
    for tail in range(first, n_sites, stride):
        for head in range(tail + 1, n_sites):
            dx = xyz[head, 0] - xyz[tail, 0]
            dy = xyz[head, 1] - xyz[tail, 1]
            dz = xyz[head, 2] - xyz[tail, 2]
            if dx > max_chord:
                break  # The sites are sorted, so all later ones are further still.
            squared_chord = dx * dx + dy * dy + dz * dz
            if squared_chord > max_chord * max_chord:
                continue
            distance = np.sqrt(squared_chord)
            if radius:
                # From chord to arc, as in sites_math.distances.
                distance = 2 * radius * np.arcsin(min(distance / (2 * radius), 1.0))
            if distance <= edges[0] or distance > edges[-1]:
                continue

            if min_cosine > 0:
                if radius:
                    x = xyz[tail, 0] + dx / 2
                    y = xyz[tail, 1] + dy / 2
                    z = xyz[tail, 2] + dz / 2
                    east, north = _east_and_north(x, y, z, dx, dy, dz)
                else:
                    east = dx
                    north = dy
                along_axis = abs(east * axis_east + north * axis_north)
                if along_axis < min_cosine * np.sqrt(east * east + north * north):
                    continue

            # The class is the count of inner edges below the distance. Counting them all takes
            # no branch, whereas a search would take one that the processor cannot predict.
            lag = 0
            for edge in range(1, len(edges) - 1):
                lag += int(distance > edges[edge])
            distance_sums[lag] += distance
            site_pairs[lag] += 1

            for i in range(n_variables):
                increments[i] = values[head, i] - values[tail, i]
            for i in range(n_variables):
                for j in range(i, n_variables):
                    product = increments[i] * increments[j]
                    # This is false if any of the four values is a gap.
                    if abs(product) < np.inf:
                        products[lag, i, j] += product
                        valid_pairs[lag, i, j] += 1
