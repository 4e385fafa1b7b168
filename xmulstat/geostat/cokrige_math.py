"""Cokriging of a block of targets."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from ..errors import MulstatValueError
from ..numerics.arrays import Array, Sizes, ratio, spans
from ..numerics.blocks import Block
from .models_math import Structure
from .sites_math import distances, site_places

_BATCH_VALUES = 1 << 20


def _without_duplicates(places: Array, values: Array) -> tuple[Array, Array]:
    """Sites at one place become one, with their mean, or the system would be singular."""
    valid = np.isfinite(values) & np.isfinite(places).all(axis=1, keepdims=True)
    used = valid.any(axis=1)
    if not used.any():
        raise MulstatValueError(
            "data has no site with a valid value. Check its values and coordinates."
        )
    _, first, owner = np.unique(
        places[used].round(9) + 0.0, axis=0, return_index=True, return_inverse=True
    )
    sums = np.zeros((2, len(first), values.shape[1]))
    for total, terms in zip(sums, (np.where(valid, values, 0), valid), strict=True):
        np.add.at(total, owner.ravel(), terms[used])
    return places[used][first], ratio(sums[0], sums[1])


@dataclass(frozen=True, eq=False)
class Cokriging:
    """Variables are divided by `scale`, so `sills` add up to 1 on the diagonal.

    The covariance of variable i with estimand k is Σᵤ ρᵤ·cross[u, i, k], and its variance is
    prior[k]. Ordinary cokriging makes variable i's weights add up to drift[i, k].
    """

    structures: list[Structure]
    sills: Array
    scale: Array
    mean: Array | None
    cross: Array
    prior: Array
    drift: Array
    spherical: bool
    neighbours: int | None
    dims: tuple[Hashable, ...]

    def _covariances(self, a: Array, b: Array, coefficients: Array) -> Array:
        """(batch, site of a and variable, site of b and column)."""
        h = distances(a, b, self.spherical)
        rho = np.stack([s.correlation(np.where(h < 1e-9, 0, h)) for s in self.structures], axis=-1)
        blocks = np.tensordot(rho, coefficients, 1).swapaxes(2, 3)
        return blocks.reshape(len(h), h.shape[1] * coefficients.shape[1], -1)

    def _solve(self, places: Array, values: Array, targets: Array) -> Array:
        """Each batch has its own sites and targets. Returns (2, batch·target, estimand)."""
        (batch, n, m), count = values.shape, targets.shape[1]
        seen = np.isfinite(values).reshape(batch, n * m)
        ones = seen[:, :, None] * np.tile(np.eye(m), (n, 1)) * (self.mean is None)
        system = np.zeros((batch, n * m + m, n * m + m))
        system[:, :-m, :-m] = self._covariances(places, places, self.sills)
        system[:, :-m, -m:], system[:, -m:, :-m] = ones, ones.swapaxes(1, 2)
        sides = np.concatenate(
            [
                self._covariances(places, targets, self.cross),
                np.tile(self.drift, (batch, 1, count)),
            ],
            axis=1,
        )
        # A missing value, or the constraint of an absent variable, gets the equation 1·w = 0.
        which, idle = np.nonzero(~np.hstack([seen, ones.any(axis=1)]))
        system[which, idle, :] = system[which, :, idle] = sides[which, idle] = 0
        system[which, idle, idle] = 1
        try:
            weights = np.linalg.solve(system, sides)
        except np.linalg.LinAlgError:
            weights = np.full(sides.shape, np.inf)
        if not np.abs(weights).max() < 1e4:
            raise MulstatValueError(
                "The cokriging system is singular, or nearly so, as with a Gaussian structure and "
                "close sites. Add a small nugget to every variable."
            )
        estimate = np.einsum(
            "bi,bik->bk", np.where(seen, values.reshape(batch, -1), 0), weights[:, :-m]
        )
        variance = np.tile(self.prior, count) - np.einsum("bik,bik->bk", sides, weights)
        unknown = np.tile(~ones.any(axis=1) @ (self.drift != 0), count) & (self.mean is None)
        return np.where(unknown, np.nan, [estimate, np.maximum(variance, 0)]).reshape(
            2, batch * count, -1
        )

    def __call__(self, sizes: Sizes, data: Block, sites: Block, *coordinates: Block) -> Array:
        from scipy.spatial import KDTree

        values = (
            data.values.reshape(-1, len(self.scale)) - (0 if self.mean is None else self.mean)
        ) / self.scale
        places, values = _without_duplicates(sites.values, values)
        targets = site_places(self.dims, self.spherical, sizes, *coordinates)
        out, placed = (
            np.full((2, len(targets), len(self.prior)), np.nan),
            np.flatnonzero(np.isfinite(targets).all(axis=1)),
        )
        if self.neighbours is None or self.neighbours >= len(places):
            for part in spans(len(placed), max(2 * _BATCH_VALUES // values.size, len(places))):
                out[:, placed[part]] = self._solve(
                    places[None], values[None], targets[None, placed[part]]
                )
        else:
            nearest = (
                KDTree(places)
                .query(targets[placed], self.neighbours)[1]
                .reshape(len(placed), self.neighbours)
            )
            for part in spans(
                len(placed), _BATCH_VALUES // ((self.neighbours + 1) * len(self.scale)) ** 2
            ):
                out[:, placed[part]] = self._solve(
                    places[nearest[part]], values[nearest[part]], targets[placed[part], None]
                )
        return out.swapaxes(1, 2)
