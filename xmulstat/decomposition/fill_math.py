"""The mathematics of a fill beyond that of the solvers: its shrinkage, and its own products.

M is the model that fills the gaps of A: ``rows.fill @ cols.fill.T``. Each function that takes
`Anomalies` gives one task's share of a pass.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, ratio
from ..numerics.blocks import Sums
from ..numerics.scores import Estimate, Prior, signal_variance
from ..preprocessing.scaling_math import Scaling
from ..preprocessing.tiles_math import Anomalies, Tile
from ..solvers.gap_sums_math import SampleSums

_TILE_HEIGHT = 128
_TILE_WIDTH = 1024

# If more than this share of the samples is weak, the modes themselves begin to fit the gaps, and
# all samples are shrunk.
_MAX_WEAK_SHARE = 0.05
# Shrunk samples weaken the modes, which in turn shrinks them more. With this share of their σ²,
# the fill keeps both its variance and its skill on real fields.
_NOISE_SHARE = 0.5
# A cell's fill is shrunk if it is sparse, and has fewer than this many samples for each term.
_SAMPLES_PER_TERM = 4
# The fill's squared error is taken to be at most this many times as large in the gaps as at the
# valid values. So a field that the modes describe exactly hides nothing.
_MAX_OVERFIT = 5


class Shrinkage(NamedTuple):
    """The `factors` of the fill's series, and whether they apply to `all_samples` with gaps."""

    factors: Array
    all_samples: bool


def sample_shrinkage(
    sums: SampleSums, prior: Prior, *, variance: Array, present: Array, all_samples: bool
) -> Shrinkage:
    """(Λ - σ²)/Λ for the weak samples, or for all. `numerics.scores` defines these terms.

    A sample whose fill has this factor settles at the expected value of its coefficients.
    """
    found = Estimate.from_sums(sums.projections, sums.gaps, prior)
    all_samples = all_samples or found.weak[present].mean() > _MAX_WEAK_SHARE
    variance = variance.copy()
    if all_samples:
        # Expected values lack the variance of their errors, and so do the filled field's modes.
        variance[: len(prior.variance)] += np.abs(found.excess[present]).mean(axis=0)
    noise = np.where(found.weak | all_samples, _NOISE_SHARE * found.noise, 0)
    factors = np.nan_to_num(ratio(signal_variance(variance, noise), variance))
    return Shrinkage(factors, all_samples=bool(all_samples))


def cell_shrinkage(scaling: Scaling, n_modes: int) -> Array:
    """Each cell's factor of its loadings.

    With n/(n + k), they settle where a ridge of k samples would put them. That suits a cell whose
    k modes are together about as strong as its noise.
    """
    n_samples = scaling.n_samples
    few = scaling.count < min(_SAMPLES_PER_TERM * (n_modes + 1), scaling.sparse_count)
    return np.where(few, n_samples / (n_samples + n_modes), 1)


def supported_count(scaling: Scaling, n_modes: int) -> int:
    """`n_modes`, or half of a sample's valid cells if many samples have fewer cells than that."""
    n_valid = scaling.count[scaling.cols.factor != 0].sum() / scaling.n_samples
    # Under random gaps, a third of the samples lie over half a standard deviation below the mean.
    std = np.sqrt(n_valid * max(1 - n_valid / max(scaling.n_weighted, 1), 0))
    if min(n_modes, scaling.n_weighted - 1) <= n_valid - std / 2:
        return n_modes
    return max(int(n_valid / 2), 1)


def hidden_squares(scaling: Scaling, *, unexplained: Array, filled_squares: Array) -> Array:
    """The Σa² that each cell's filled values lack. `scaling` is that from before the filling.

    The values in the gaps would have exceeded the model by as much as the valid ones do, which is
    `unexplained`. But the model fits the valid values better than it would the others. So that is
    raised, within a limit, until the filled field has the variance of the valid values.
    """
    gaps_per_value = (scaling.n_samples - scaling.count) / np.maximum(scaling.count, 1)
    hidden = np.maximum(unexplained, 0) * gaps_per_value
    weights = scaling.cols.factor**2
    shortfall = weights @ (scaling.divisor - filled_squares)
    return hidden * np.clip(np.nan_to_num(ratio(shortfall, weights @ hidden)), 1, _MAX_OVERFIT)


def _tiles_and_model(anomalies: Anomalies) -> Iterator[tuple[Tile, Array]]:
    """Yield the gappy cells with NaN in their real gaps, and M at the same places."""
    series = anomalies.rows.fill
    loadings = anomalies.cols.fill
    assert series is not None and loadings is not None
    whole = replace(anomalies, cols=replace(anomalies.cols, withheld=None))
    for tile in whole.tiles(anomalies.gappy, _TILE_HEIGHT, _TILE_WIDTH, gaps=True):
        yield tile, series[tile.rows] @ loadings[tile.cells].T


def unexplained_squares(anomalies: Anomalies) -> Sums:
    """Each gappy cell's Σ (a² - M²) over its valid samples, as `cols`."""
    squares = np.zeros(anomalies.blocks.shape[1])
    for tile, model in _tiles_and_model(anomalies):
        squares[tile.cells] += np.nansum(tile.values**2 - model**2, axis=0)
    return Sums(cols=squares)


def withheld_errors(anomalies: Anomalies) -> Sums:
    """The fill's Σ error² in Z at the withheld values, and their number, as `total`."""
    squares = 0.0
    count = 0
    for (rows, cells, values), model in _tiles_and_model(anomalies):
        factor = anomalies.cols.factor[cells]
        scored = anomalies.withheld(rows, cells) & np.isfinite(values) & (factor > 0)
        squares += float(np.sum(((values - model) * factor)[scored] ** 2))
        count += int(scored.sum())
    return Sums(total=(squares, count))


def gaps_of_samples(anomalies: Anomalies, series: Array) -> Sums:
    """The mask of the gaps, transposed, times `series`, as `cols`."""
    product = np.zeros((anomalies.blocks.shape[1], series.shape[1]))
    for rows, cells, tile in anomalies.tiles(anomalies.gappy, _TILE_HEIGHT, _TILE_WIDTH, gaps=True):
        product[cells] += np.isnan(tile).T @ series[rows]
    return Sums(cols=product)
