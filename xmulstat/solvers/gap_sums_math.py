"""The last products of a field with gaps: by sample for its series, and by cell for its maps.

`normal_equations` sums what the regression of each sample on a `Basis` needs. Once the series
are known, `cell_sums` sums each cell's values with them over the samples that both have. Like
the functions of `products_math`, each gives one task's share of a pass.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics import regression
from ..numerics.arrays import FLOAT64_BYTES, Array
from ..numerics.blocks import Sums
from ..numerics.scores import MIN_RESIDUAL_SHARE, Gaps, Prior, Scores, estimated_prior
from ..preprocessing.scaling_math import AlongAxis, Columns, Scaling
from ..preprocessing.tiles_math import Anomalies
from . import products_math

# The products of pairs of vectors are formed anew for each tile, so these tiles are tall.
_TILE_HEIGHT = 1024
_TILE_WIDTH = 1024
# `cell_sums` holds several arrays as large as a tile, so its tiles are narrow.
_CELL_TILE_WIDTH = 128
# A cell's correlation with a series takes a count, two sums and three sums of products.
_N_PAIR_SUMS = 6
# The covariances of the series by cell are kept up to so many values, which is 134 MB.
_MAX_COVARIANCE_VALUES = 1 << 24
# A pass holds about so many copies of its sums.
_WORKING_COPIES = 4


@dataclass(frozen=True, eq=False)
class Basis:
    """The vectors on which samples are regressed. The engine cuts it like an array of cells.

    Attributes
    ----------
    vectors
        Orthonormal columns, as cells × modes.
    residual_share
        Each gappy cell's share of the variance beyond the modes. It is 0 at the other cells.
    prior
        The variances of the coefficients, or None if the samples must tell them.
    """

    vectors: Array
    residual_share: Array
    prior: Prior | None = None

    @classmethod
    def of_modes(cls, scaling: Scaling, vectors: Array, variance: Array) -> "Basis":
        """For the field's own EOFs. Only the gappy cells' rows of `vectors` need be known."""
        gappy = scaling.cols.gappy
        cell_variance = scaling.cell_variance[gappy]
        explained = vectors[gappy] ** 2 @ variance
        residual = np.maximum(cell_variance - explained, MIN_RESIDUAL_SHARE * cell_variance)
        # The complete cells count as one, since the Gram solver cannot tell them apart.
        complete_variance = scaling.total_variance - cell_variance.sum()
        complete_residual = max(
            complete_variance - (variance.sum() - explained.sum()),
            MIN_RESIDUAL_SHARE * complete_variance,
        )
        share = np.zeros(len(gappy))
        share[gappy] = residual / (residual.sum() + complete_residual or 1)
        prior = Prior(
            axes=np.eye(len(variance)),
            variance=variance,
            total=scaling.total_variance,
            n_cells=scaling.n_weighted,
        )
        return cls(vectors, residual_share=share, prior=prior)

    @classmethod
    def of_vectors(cls, scaling: Scaling, vectors: Array) -> "Basis":
        """For other vectors, such as those of MCA."""
        cell_variance = scaling.cell_variance * scaling.cols.gappy
        return cls(vectors, residual_share=cell_variance / (scaling.total_variance or 1))

    def __getitem__(self, key: slice | Array) -> "Basis":
        return replace(self, vectors=self.vectors[key], residual_share=self.residual_share[key])

    @property
    def nbytes(self) -> int:
        return self.vectors.nbytes + self.residual_share.nbytes


class SampleSums(NamedTuple):
    """The arguments of `Scores.from_sums`, as they follow from a pass."""

    projections: Array
    gaps: Gaps | None
    norms: Array
    hidden_share: Array | float

    @classmethod
    def from_pass(cls, cols: Columns, basis: Basis, sums: Sums) -> "SampleSums":
        """From `normal_equations`, with the `cols` of the whole field."""
        k = basis.vectors.shape[1]
        if sums.rows.shape[1] == k:
            return cls(sums.rows, gaps=None, norms=sums.norms, hidden_share=0.0)
        # The complete cells add the same to the normal matrix of every sample.
        complete = basis.vectors[~cols.gappy]
        normal = sums.rows[:, k + 2 :] + (complete.T @ complete)[np.triu_indices(k)]
        gaps = Gaps(normal, n_valid=np.count_nonzero(cols.factor) - sums.rows[:, k + 1])
        return cls(sums.rows[:, :k], gaps, norms=sums.norms, hidden_share=sums.rows[:, k])

    def scores(self, present: Array, prior: Prior) -> Scores:
        return Scores.from_sums(
            self.projections,
            self.gaps,
            norms=self.norms,
            hidden_share=self.hidden_share,
            present=present,
            prior=prior,
        )

    def solve(self, scaling: Scaling, basis: Basis) -> Scores:
        """The scores, with a prior from the samples themselves if the basis has none."""
        present = scaling.rows.present
        prior = basis.prior or estimated_prior(
            self.projections[present],
            None if self.gaps is None else self.gaps.take(present),
            divisor=scaling.divisor,
            total=scaling.total_variance,
            n_cells=scaling.n_weighted,
        )
        return self.scores(present, prior)


def normal_equations(anomalies: Anomalies, vectors: Basis) -> Sums:
    """What the regression of each sample on the vectors needs, as `rows`.

    The first columns are Z·vectors. A task with gappy cells appends the residual share and the
    number of those that are missing, and the packed Σ v·vᵀ of those that are valid. Merge with
    `add_ragged`.
    """
    weighted = vectors.vectors * anomalies.cols.factor[:, None]
    projections = products_math.matmat(anomalies, weighted).rows
    gappy = anomalies.gappy
    if len(gappy) == 0:
        return Sums(rows=projections)
    by_cell = np.column_stack([vectors.residual_share, anomalies.cols.factor > 0])
    hidden = np.zeros((len(projections), 2))
    normal = np.zeros((len(projections), regression.packed_size(weighted.shape[1])))
    for rows, cells, tile in anomalies.tiles(gappy, _TILE_HEIGHT, _TILE_WIDTH, gaps=True):
        valid = np.isfinite(tile)
        hidden[rows] += ~valid @ by_cell[cells]
        normal[rows] += regression.normal_matrices(valid, vectors.vectors[cells])
    return Sums(rows=np.hstack([projections, hidden, normal]))


def add_ragged(first: Array, second: Array) -> Array:
    """The sum of two arrays, of which one may lack the last columns."""
    if first.shape[1] < second.shape[1]:
        return add_ragged(second, first)
    total = first.copy()
    total[:, : second.shape[1]] += second
    return total


def scores_from_pass(scaling: Scaling, basis: Basis, sums: Sums) -> Scores:
    """Each sample's regression on the basis, from the pass of `normal_equations`."""
    return SampleSums.from_pass(scaling.cols, basis, sums).solve(scaling, basis)


@dataclass(frozen=True, eq=False)
class GapSeries(AlongAxis):
    """The series that `cell_sums` takes, with NaN where they are undetermined.

    Attributes
    ----------
    reported
        Those that the cells are correlated with, as samples × sets × modes. EOFs have one set,
        and MCA has the field's own series and the other field's.
    fit
        The coefficients that fit each sample's valid cells, as samples × modes.
    partner
        The series whose covariance with the cells defines the modes: an EOF model's own, or
        those of MCA's other field.
    """

    reported: Array
    fit: Array
    partner: Array


class PairSums(NamedTuple):
    """Sums over the samples that a cell of A and a series p both have, as cells × modes.

    `products` has Σ p·pᵀ over the cell's valid samples, packed, or is None if it was not summed.
    """

    n_pairs: Array
    a: Array
    p: Array
    aa: Array
    pp: Array
    ap: Array
    products: Array | None


class CellSums(NamedTuple):
    """The result of `cell_sums`.

    Attributes
    ----------
    pairs
        The sums with each set of reported series.
    partner_count, partner_products
        The number of a cell's pairs with each partner series, and the sum of their products. The
        products are those of Z at a complete cell, and of Z's residual at a gappy one.
    squared_residuals
        Σ residual² of a gappy cell.
    """

    pairs: list[PairSums]
    partner_count: Array
    partner_products: Array
    squared_residuals: Array

    @classmethod
    def from_pass(cls, series: GapSeries, cols: Array) -> "CellSums":
        _, n_sets, k = series.reported.shape
        n_partners = series.partner.shape[1]
        count, products, squares, rest = np.split(
            cols, np.cumsum([n_partners, n_partners, 1]), axis=1
        )
        pairs = []
        for of_set in np.split(rest, n_sets, axis=1):
            *sums, packed = np.split(of_set, k * np.arange(1, _N_PAIR_SUMS + 1), axis=1)
            pairs.append(PairSums._make([*sums, packed if packed.size else None]))
        return cls(
            pairs, partner_count=count, partner_products=products, squared_residuals=squares[:, 0]
        )


def cell_sum_bytes(n_cells: int, n_modes: int, n_sets: int) -> int:
    """The memory of the sums of `cell_sums` and of their merge, without the series' products."""
    return 2 * FLOAT64_BYTES * n_cells * n_modes * (2 + _N_PAIR_SUMS * n_sets)


def cell_covariance_budget(memory_limit: int) -> int:
    """The most values that the covariances of the series by cell may take."""
    return min(_MAX_COVARIANCE_VALUES, memory_limit // (_WORKING_COPIES * FLOAT64_BYTES))


def cell_sums(
    anomalies: Anomalies, series: GapSeries, vectors: Basis, budget_per_cell: float = 0
) -> Sums:
    """The arrays of `CellSums` side by side, as `cols`.

    The series' products are summed only if their full matrices fit in `budget_per_cell` values.
    """
    anomalies = replace(anomalies, row_norms=None)
    _, n_sets, k = series.reported.shape
    with_products = n_sets * k * k <= budget_per_cell
    n_products = regression.packed_size(k) if with_products else 0
    width = 2 * series.partner.shape[1] + 1 + n_sets * (_N_PAIR_SUMS * k + n_products)
    out = np.zeros((anomalies.blocks.shape[1], width))

    complete = np.flatnonzero(anomalies.cols.is_active & ~anomalies.cols.gappy)
    for chosen, are_gappy in ((complete, False), (anomalies.gappy, True)):
        tiles = anomalies.tiles(chosen, _TILE_HEIGHT, _CELL_TILE_WIDTH, gaps=are_gappy)
        for rows, cells, tile in tiles:
            part = series[rows]
            factor = anomalies.cols.factor[cells]
            if are_gappy:
                valid = np.isfinite(tile)
                values = np.where(valid, tile, 0)
                residuals = (values * factor - part.fit @ vectors.vectors[cells].T) * valid
            else:
                # Complete cells share their mask, so one column serves them all.
                valid = anomalies.rows.present[rows, None]
                values = tile
                residuals = values * factor
            mask = valid.T.astype(np.float64)
            terms = [
                mask @ np.isfinite(part.partner),
                residuals.T @ np.nan_to_num(part.partner),
                np.einsum("ij,ij->j", residuals, residuals)[:, None],
            ]
            for reported in part.reported.transpose(1, 0, 2):
                terms += _pair_sums(values, mask, reported, with_products=with_products)
            out[cells] += np.hstack([np.broadcast_to(t, (len(cells), t.shape[1])) for t in terms])
    return Sums(cols=out)


def _pair_sums(values: Array, mask: Array, series: Array, with_products: bool) -> list[Array]:
    """The fields of `PairSums` for one tile, which has 0 in its gaps. `mask` is cells × samples."""
    known = np.isfinite(series).astype(np.float64)
    series = np.nan_to_num(series)
    terms = [
        mask @ known,
        values.T @ known,
        mask @ series,
        np.square(values).T @ known,
        mask @ series**2,
        values.T @ series,
    ]
    if with_products and len(mask) == 1:
        terms.append((series.T * mask @ series)[np.triu_indices(series.shape[1])][None])
    elif with_products:
        # These are normal matrices with the roles of samples and cells exchanged.
        terms.append(regression.normal_matrices(mask > 0, series))
    return terms


def own_series(scores: Scores) -> GapSeries:
    """The series of an EOF model, which are reported and are their own partners."""
    return GapSeries(reported=scores.values[:, None], fit=scores.fit, partner=scores.values)


def normal_equations_and_cell_sums(anomalies: Anomalies, vectors: Basis) -> Sums:
    """Both for an EOF model, in one pass. It needs whole samples.

    A lazy call must lay out its passes before it knows of any gaps. In this way a complete field
    is not read once more for nothing.
    """
    sums = normal_equations(anomalies, vectors)
    if len(anomalies.gappy) == 0:
        return sums
    assert vectors.prior is not None
    by_sample = SampleSums.from_pass(
        anomalies.cols, vectors, sums._replace(norms=anomalies.row_norms)
    )
    series = own_series(by_sample.scores(anomalies.rows.present, vectors.prior))
    return sums._replace(cols=cell_sums(anomalies, series, vectors).cols)


def rmatmat_and_cell_sums(
    anomalies: Anomalies,
    series: "LastSeries",
    vectors: Basis | None = None,
    budget_per_cell: float = 0,
) -> Sums:
    """Aᵀ·series.plain as `cols`, followed by the `cell_sums` if there are gaps."""
    product = products_math.rmatmat(anomalies, series.plain).cols
    if series.gaps is None:
        return Sums(cols=product)
    assert vectors is not None
    more = cell_sums(anomalies, series.gaps, vectors, budget_per_cell).cols
    return Sums(cols=np.hstack([product, more]))


@dataclass(frozen=True, eq=False)
class LastSeries(AlongAxis):
    """The series of a last pass: `plain` ones for the maps, and those for any `gaps`."""

    plain: Array
    gaps: GapSeries | None = None

    def split(self, cols: Array) -> tuple[Array, CellSums | None]:
        """Take the result of `rmatmat_and_cell_sums` apart."""
        n_plain = self.plain.shape[1]
        if self.gaps is None:
            return cols, None
        return cols[:, :n_plain], CellSums.from_pass(self.gaps, cols[:, n_plain:])


def valid_weight(anomalies: Anomalies, vectors: Array) -> Sums:
    """The mask of the valid values times `vectors`, as `rows`."""
    product = np.zeros((anomalies.blocks.shape[0], vectors.shape[1]))
    tiles = anomalies.tiles(anomalies.active, _TILE_HEIGHT, _CELL_TILE_WIDTH, gaps=True)
    for rows, cells, tile in tiles:
        product[rows] += np.isfinite(tile) @ vectors[cells]
    return Sums(rows=product)
