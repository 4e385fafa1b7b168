"""From a solver's output to the modes of an EOF model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics import lanczos, linalg
from ..numerics.arrays import Array, padded, ratio
from ..numerics.blocks import Sums
from ..numerics.regression import Scores
from ..preprocessing.scaling_math import Scaling
from ..solvers import gaps_math
from ..solvers.gaps_math import Compressed, Covariance
from ..solvers.truncation_math import Truncation

# Singular values this far below the largest are rounding.
NULL = 1e-13


@dataclass(frozen=True, eq=False)
class Modes:
    """`loadings` are the covariances of A's cells with the PCs. Null modes have variance 0."""

    variance: Array
    vectors: Array
    loadings: Array
    pc: Any = None
    norms: Any = None
    spectrum: Array | None = None

    @property
    def live(self) -> Array:
        return self.vectors[:, self.variance > 0]


def spectrum(matrix: Array, request: Truncation, most: int) -> Array | None:
    if not request.needs_spectrum:
        return None
    values = np.linalg.eigvalsh(matrix)
    values[np.abs(values) < len(values) * linalg.EPS * np.abs(values).max(initial=0)] = 0
    return np.sort(np.append(values, np.zeros(max(most - len(values), 0))))[::-1][:most]


def from_series(
    scaling: Scaling, series: Array, products: Array, k: int, norms: Any = None
) -> Modes:
    """The best k modes whose PCs lie in the span of `series`, given Aᵀ·series.

    This last SVD sees the data and not their squares, so it restores the digits that a Gram
    matrix or float32 products lost.
    """
    present = scaling.rows.present
    inverse = np.nan_to_num(ratio(np.ones(1), np.linalg.norm(series, axis=0)))
    series = series * present[:, None] * inverse
    if scaling.rules.center:
        series[present] -= series[present].mean(axis=0)
    sizes, axes = np.linalg.eigh(series.T @ series)
    whiten = axes[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])
    products = products @ (inverse[:, None] * whiten)
    vectors, values, turn = np.linalg.svd(
        products * scaling.cols.factor[:, None], full_matrices=False
    )
    live = min(int(np.sum(values > NULL * values.max(initial=0))), k)
    root, turn = np.sqrt(scaling.divisor), turn[:live].T
    pc = np.where(present[:, None], padded(series @ (whiten @ turn) * root, k), np.nan)
    return Modes(
        padded((values[:live] / root) ** 2, k),
        linalg.complete_basis(vectors[:, :live], k, scaling.kept),
        padded(products @ (turn / root), k),
        pc,
        norms,
    )


def from_image(scaling: Scaling, values: Array, image: Array, k: int) -> Modes:
    """Modes without PCs, from the covariance of A with Z times the eigenvectors."""
    live = int(np.sum(values[:k] > 0))
    vectors = lanczos.orthonormal(image[:, :live] * scaling.cols.factor[:, None])
    return Modes(
        padded(values[:live], k),
        linalg.complete_basis(vectors, k, scaling.kept),
        padded(image[:, :live] / np.sqrt(values[:live]), k),
    )


def regressed(scaling: Scaling, vectors: Array, sums: Sums) -> Scores:
    """Each sample's coefficients, from `products.normal_equations`."""
    k, normal = vectors.shape[1], None
    if sums.rows.shape[1] > k:
        complete = vectors[~scaling.cols.gappy]
        normal = sums.rows[:, k:] + (complete.T @ complete)[np.triu_indices(k)]
    return Scores.from_sums(sums.rows[:, :k], normal, sums.norms, scaling.rows.present)


def with_null_modes(scaling: Scaling, scores: Array, k: int) -> Array:
    absent = ~scaling.rows.present | np.isnan(scores).any(axis=1)
    return np.where(absent[:, None], np.nan, padded(scores, k))


def with_scores(scaling: Scaling, modes: Modes, scores: Scores) -> Modes:
    pc = scores.values / np.sqrt(modes.variance[: scores.values.shape[1]])
    return replace(modes, pc=with_null_modes(scaling, pc, len(modes.variance)), norms=scores.norms)


@dataclass(frozen=True, eq=False)
class GramSolution:
    """`series` await their product with A. With gaps, the rest is known already."""

    k: int
    series: Array
    spectrum: Array | None
    gappy: tuple[Array, Array, Scores] | None = None

    @classmethod
    def from_sums(
        cls, request: Truncation, precision: float, scaling: Scaling, sums: Sums
    ) -> "GramSolution":
        k, (parts, gram) = request.count_for(scaling), sums.total
        if not scaling.gaps:
            matrix = np.broadcast_to(gram / scaling.divisor, (len(scaling.rows.present),) * 2)
        else:
            x = Compressed.from_sums(scaling, parts, gram, precision)
            cov = Covariance.from_compressed(x, x, scaling.rules.ddof)
            matrix = cov.matrix * x.factor
            matrix *= x.factor[:, None]
        whole = spectrum(matrix, request, scaling.most_modes)
        k = request.enough(whole, scaling.total_variance, k)
        values, vectors = linalg.leading_eigenpairs(matrix, k, precision)
        if not scaling.gaps:
            return cls(k, vectors, whole)
        vectors = vectors[:, values > 0]
        series, rows = cov.image(x, x, vectors)
        return cls(request.positive(values, k), series, whole, (values, rows, x.scores(vectors)))

    def modes(self, scaling: Scaling, sums: Sums) -> Modes:
        if self.gappy is None:
            modes = from_series(scaling, self.series, sums.cols, self.k, sums.norms)
        else:
            values, rows, scores = self.gappy
            image = sums.cols.copy()
            image[scaling.cols.gappy] = rows
            modes = with_scores(scaling, from_image(scaling, values, image, self.k), scores)
        return replace(modes, spectrum=self.spectrum)


def from_covariance(request: Truncation, scaling: Scaling, sums: Sums) -> Modes:
    return from_matrix(
        request, scaling, gaps_math.from_sums(sums.total, scaling, None), scaling.gaps > 0
    )


def from_matrix(request: Truncation, scaling: Scaling, cov: Array, indefinite: bool) -> Modes:
    """Modes without PCs, from the covariance of A's active cells."""
    k, active = request.count_for(scaling), scaling.cols.std > 0
    factor = scaling.cols.factor[active]
    matrix = cov * factor
    matrix *= factor[:, None]
    whole = spectrum(matrix, request, scaling.most_modes)
    k = request.enough(whole, scaling.total_variance, k)
    values, vectors = linalg.leading_eigenpairs(matrix, k)
    image = np.zeros((len(active), len(values)))
    image[active] = cov @ (factor[:, None] * vectors)
    k = request.positive(values, k) if indefinite else k
    return replace(from_image(scaling, values, image, k), spectrum=whole)


def on_cells(scaling: Scaling) -> dict[str, Array]:
    """The outputs that EOF and MCA share, for all cells in a row."""
    values = {"center": scaling.cols.center, "scale": scaling.scale}
    return {k: np.where(scaling.kept, v, np.nan) for k, v in values.items()} | {
        "weights": scaling.weights + 0.0
    }


def outputs(scaling: Scaling, modes: Modes, n_effective: float | None) -> dict[str, Any]:
    sign, std = linalg.signs(modes.vectors), scaling.cols.std[:, None]
    cell_sign, total = np.where(scaling.kept, 1, np.nan)[:, None] * sign, scaling.total_variance
    loadings = modes.loadings * cell_sign
    along_samples = {}
    if modes.pc is not None:
        norms = np.where(np.isnan(modes.pc[:, 0]), np.nan, np.sqrt(np.abs(modes.norms)))
        along_samples = {"pc": modes.pc * sign, "sample_norm": norms}
    return (
        on_cells(scaling)
        | along_samples
        | {
            "eigenvector": modes.vectors * cell_sign,
            "pattern": loadings * std,
            "pattern_cor": np.where(std > 0, np.clip(loadings, -1, 1), np.nan),
            "variance": modes.variance,
            "variance_fraction": modes.variance / (total or np.nan),
            "variance_error": modes.variance * np.sqrt(2 / (n_effective or scaling.n)),
            "total_variance": np.array(total),
            "spectrum": modes.spectrum,
        }
    )
