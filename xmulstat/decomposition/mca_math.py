"""From a solver's output to the modes of a maximum covariance analysis.

The modes are the SVD C = U·S·Vᵀ of the covariance between the weighted anomalies of x and y.
Each solver gives them as `CoupledModes`. A field's series are its samples' regressions on its
own vectors. One more pass over each field multiplies its cells by the series of both
(`series_for_maps`), and `field_outputs` turns those products into maps.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..numerics import lanczos, linalg
from ..numerics.arrays import Array, padded, ratio
from ..numerics.blocks import Sums
from ..numerics.regression import Scores
from ..preprocessing.scaling_math import Scaling
from ..solvers import gaps_math
from ..solvers.gaps_math import Compressed, Covariance, PendingProduct
from ..solvers.truncation_math import Truncation
from . import eof_math
from .eof_math import Outputs


@dataclass(frozen=True, eq=False)
class SingularVectors:
    """One field's share of the nonzero modes.

    Attributes
    ----------
    vectors
        The singular vectors, cells × modes. The Gram solver finds them only in compressed
        coordinates, and gives the next two in their place.
    product
        The covariance times the other field's vectors. That is C·V = U·S, so this field's
        vectors follow once the pass for the maps has completed it.
    scores
        Each sample's regression on the vectors.
    """

    vectors: Array | None = None
    product: PendingProduct | None = None
    scores: Scores | None = None


@dataclass(frozen=True, eq=False)
class CoupledModes:
    """The modes of two fields, before their signs are fixed.

    Attributes
    ----------
    values
        The singular values, in falling order. Null modes come last, with 0.
    total
        The sum of all squared singular values, which is that of all squared covariances.
    x, y
        The left and the right singular vectors.
    spectrum
        All singular values, if the truncation needed them.
    """

    values: Array
    total: float
    x: SingularVectors
    y: SingularVectors
    spectrum: Array | None = None


class _Svd(NamedTuple):
    """The fields of `CoupledModes`, with the vectors in the coordinates of some matrix."""

    values: Array
    total: float
    x_vectors: Array
    y_vectors: Array
    spectrum: Array | None

    def modes(self, x: SingularVectors, y: SingularVectors) -> CoupledModes:
        return CoupledModes(values=self.values, total=self.total, x=x, y=y, spectrum=self.spectrum)


def _truncated_svd(matrix: Array, truncation: Truncation, max_modes: int, rank: int) -> _Svd:
    """Decompose a weighted cross-covariance as far as was asked. `rank` is its highest rank."""
    total = float(np.vdot(matrix, matrix))
    n_modes = max_modes
    spectrum = None
    if truncation.needs_spectrum:
        spectrum = padded(np.linalg.svd(matrix, compute_uv=False), rank)
        n_modes = truncation.count_reaching_fraction(spectrum**2, total, max_modes)
    values, x_vectors, y_vectors = linalg.leading_singular(matrix, n_modes)
    n_nonzero = eof_math.count_nonzero_modes(values)
    return _Svd(
        values=padded(values[:n_nonzero], n_modes),
        total=total,
        x_vectors=x_vectors[:, :n_nonzero],
        y_vectors=y_vectors[:, :n_nonzero],
        spectrum=spectrum,
    )


def modes_from_grams(
    truncation: Truncation, precision: float, x: Scaling, y: Scaling, x_sums: Sums, y_sums: Sums
) -> CoupledModes:
    """The Gram solver's modes, from `products_math.gram` of each field.

    Compression only rotates each field's complete cells, so the covariance of the compressed
    fields has the singular values of the whole p × q matrix, which is never formed.
    """

    def compress(scaling: Scaling, sums: Sums) -> Compressed:
        gappy_tiles, gram = sums.total
        return Compressed.from_sums(scaling, gappy_tiles, gram=gram, precision=precision)

    max_modes = truncation.count_for(x, y)
    small_x = compress(x, x_sums)
    small_y = compress(y, y_sums)
    covariance = Covariance.from_compressed(small_x, small_y, x.options.ddof)
    svd = _truncated_svd(
        small_x.factor[:, None] * covariance.matrix * small_y.factor,
        truncation,
        max_modes=max_modes,
        rank=min(x.max_modes, y.max_modes),
    )
    return svd.modes(
        x=SingularVectors(
            product=covariance.product(small_x, small_y, svd.y_vectors),
            scores=small_x.scores(svd.x_vectors),
        ),
        y=SingularVectors(
            product=covariance.T.product(small_y, small_x, svd.x_vectors),
            scores=small_y.scores(svd.y_vectors),
        ),
    )


def modes_from_cross_products(
    truncation: Truncation, x: Scaling, y: Scaling, sums: Sums
) -> CoupledModes:
    """The covariance solver's modes, from `products_math.cross_products`."""
    (cross_products,) = sums.total
    covariance = gaps_math.covariance_from_products(cross_products, x, y)
    return modes_from_covariance(truncation, x, y, covariance)


def modes_from_covariance(
    truncation: Truncation, x: Scaling, y: Scaling, covariance: Array
) -> CoupledModes:
    """The modes from the covariance of the active cells of the two A, which is overwritten."""
    max_modes = truncation.count_for(x, y)
    # The factors turn it into the covariance of the two Z.
    covariance *= x.cols.factor[x.cols.is_active, None]
    covariance *= y.cols.factor[y.cols.is_active]
    svd = _truncated_svd(
        covariance, truncation, max_modes=max_modes, rank=min(x.max_modes, y.max_modes)
    )
    return svd.modes(x=_on_all_cells(x, svd.x_vectors), y=_on_all_cells(y, svd.y_vectors))


def _on_all_cells(scaling: Scaling, active_vectors: Array) -> SingularVectors:
    """Spread vectors over the whole field, with 0 at the cells that are not active."""
    active = scaling.cols.is_active
    vectors = np.zeros((len(active), active_vectors.shape[1]))
    vectors[active] = active_vectors
    return SingularVectors(vectors=vectors)


def series_for_maps(
    scaling: Scaling, singular: SingularVectors, scores: Array, other_scores: Array
) -> Array:
    """The series by which the last pass multiplies one field's cells.

    For m nonzero modes, the columns are:

    - m of this field's standardized series, for the homogeneous maps;
    - m of the other field's, for the heterogeneous maps;
    - m that complete the singular vectors, if those are still unknown;
    - one that marks the other field's samples, for `products_math.rmatmat_with_pair_counts`.
    """
    center = scaling.options.center
    ddof = scaling.options.ddof
    columns = [
        linalg.standardized(scores, center=center, ddof=ddof),
        linalg.standardized(other_scores, center=center, ddof=ddof),
    ]
    if singular.product is not None:
        columns.append(singular.product.series)
    columns.append(np.isfinite(other_scores).all(axis=1))
    return np.column_stack(columns)


def field_outputs(
    scaling: Scaling,
    singular: SingularVectors,
    n_modes: int,
    scores: Array,
    series: Array,
    sums: Sums,
) -> dict[str, Array]:
    """One field's arrays, from the `sums` of its cells with the `series_for_maps`."""
    n_nonzero = scores.shape[1]
    with_own_series = sums.cols[:, :n_nonzero]
    with_other_series = sums.cols[:, n_nonzero : 2 * n_nonzero]
    for_vectors = sums.cols[:, 2 * n_nonzero : -1]
    gappy_pair_counts = sums.cols[:, -1]

    if singular.product is not None:
        # The factors make it C·V = U·S, whose columns need only be normalised.
        product = singular.product.completed(scaling, for_vectors)
        singular = replace(
            singular, vectors=lanczos.orthonormal(product * scaling.cols.factor[:, None])
        )

    # A cell meets its own field's series at all its valid samples, but the other field's only
    # where that field is present too.
    other_present = series[:, -1]
    complete_pair_count = other_present @ scaling.rows.present
    pair_counts = np.where(scaling.cols.gappy, gappy_pair_counts, complete_pair_count)
    homogeneous = _covariances(scaling, padded(with_own_series, n_modes), scaling.count)
    heterogeneous = _covariances(scaling, padded(with_other_series, n_modes), pair_counts)

    # Times each cell's std, A's covariances with the series are the regressions of x on them.
    pattern = homogeneous * (eof_math.nan_unless(scaling.kept) * scaling.cols.std[:, None])
    # Both have variance 1, so the covariances are also correlations. Gaps can take them past ±1.
    for correlations in (homogeneous, heterogeneous):
        np.clip(correlations, -1, 1, out=correlations)
        correlations *= eof_math.nan_unless(scaling.cols.is_active)

    pc = eof_math.with_null_modes(scaling, scores, n_modes)
    pc_cormat = linalg.correlations(pc, pc, center=scaling.options.center)
    np.fill_diagonal(pc_cormat, 1)
    return {
        **vector_outputs(scaling, singular, n_modes),
        "pattern": pattern,
        "homogeneous": homogeneous,
        "heterogeneous": heterogeneous,
        "pc": pc,
        "pc_cormat": pc_cormat,
    }


def _covariances(scaling: Scaling, products: Array, pair_counts: Array) -> Array:
    """Divide each kept cell's sums of products by its own count less ddof."""
    return products * ratio(scaling.kept, pair_counts - scaling.options.ddof)[:, None]


def vector_outputs(scaling: Scaling, singular: SingularVectors, n_modes: int) -> dict[str, Array]:
    """Those of a field's arrays that need no samples: its scaling and its vectors."""
    assert singular.vectors is not None
    vectors = linalg.complete_basis(singular.vectors, n_modes, allowed=scaling.kept)
    return {
        **eof_math.scaling_outputs(scaling),
        "vector": vectors * eof_math.nan_unless(scaling.kept),
    }


def outputs(modes: CoupledModes, center: bool, x: dict[str, Array], y: dict[str, Array]) -> Outputs:
    """The arrays of an MCA model, from those of its two fields.

    Each mode's sign makes the largest element of x's vector positive. y takes the same sign, so
    that the covariance of the two series stays positive.
    """
    signs = linalg.signs(x["vector"])
    arrays: Outputs = {}
    for prefix, field_arrays in (("x_", x), ("y_", y)):
        for name, values in field_arrays.items():
            has_modes = values.ndim == 2
            if name == "pc_cormat":
                arrays[prefix + name] = values * np.outer(signs, signs)
            elif has_modes:
                arrays[prefix + name] = values * signs
            else:
                arrays[prefix + name] = values

    arrays["singular_value"] = modes.values
    arrays["squared_covariance_fraction"] = modes.values**2 / (modes.total or np.nan)
    arrays["total_squared_covariance"] = np.array(modes.total)
    # The model of a matrix has no series.
    if "pc" in x:
        arrays["pc_cor"] = linalg.correlations(x["pc"], y["pc"], center=center).diagonal().copy()
    arrays["spectrum"] = modes.spectrum
    return arrays
