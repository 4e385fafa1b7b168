"""The sums of a variogram of scattered sites, without ever holding the pairs."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.jit import kernel


@kernel
def variogram(
    places: Array, values: Array, first: int, stride: int, edges: Array, radius: float,
    direction: Array, out: Array,
) -> None:  # fmt: skip
    """Add the pairs of every `stride`-th site with the later ones to out[term, bin, i, j >= i].

    `places` has three columns and is sorted by the first. On a sphere of this `radius` they
    are Cartesian. `direction` is (east, north, least cosine). The terms are the products of
    the increments and their count; out[2, bin, 0, 0] and out[3, bin, 0, 0] sum the distances
    and count them.
    """
    n, m = values.shape
    step, reach = np.empty(m), edges[-1] * (1 + 1e-12)
    for a in range(first, n, stride):
        for b in range(a + 1, n):
            dx, dy, dz = (
                places[b, 0] - places[a, 0],
                places[b, 1] - places[a, 1],
                places[b, 2] - places[a, 2],
            )
            if dx > reach:
                break
            distance = dx * dx + dy * dy + dz * dz
            if distance > reach * reach:
                continue
            distance = np.sqrt(distance)
            if radius:
                distance = 2 * radius * np.arcsin(min(distance / (2 * radius), 1.0))
            if distance <= edges[0] or distance > edges[-1]:
                continue
            if direction[2] > 0:
                if radius:  # East and north at the midpoint, both times cos(latitude).
                    x, y, z = places[a, 0] + dx / 2, places[a, 1] + dy / 2, places[a, 2] + dz / 2
                    dx, dy = (x * dy - y * dx) / np.sqrt(x * x + y * y + z * z), dz
                if abs(dx * direction[0] + dy * direction[1]) < direction[2] * np.sqrt(
                    dx * dx + dy * dy
                ):
                    continue
            k = 0
            for e in range(1, len(edges) - 1):
                k += distance > edges[e]
            out[2, k, 0, 0] += distance
            out[3, k, 0, 0] += 1
            for i in range(m):
                step[i] = values[b, i] - values[a, i]
            for i in range(m):
                for j in range(i, m):
                    product = step[i] * step[j]
                    if abs(product) < np.inf:
                        out[0, k, i, j] += product
                        out[1, k, i, j] += 1
