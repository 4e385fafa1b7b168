"""Permutation p-values against scipy's exact enumeration of all the orders of a short y.

Our statistic is |r|, so scipy is asked for the upper tail of |r|. Its own two-sided p-value is
twice the smaller tail of r, which differs where the null distribution is skewed.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

N_RESAMPLES = 49_999
# A correct estimate lies within three standard errors 997 times in 1,000. The seed is fixed.
STANDARD_ERRORS = 3

NAN = np.nan
# Three cells, from weakly to strongly related to a skewed y. Seven samples have 5,040 orders.
CELLS = np.array(
    [
        [0.3, -1.2, 0.8, 1.9, -0.4, 0.1, 0.6],
        [2.1, 0.4, 1.3, -0.2, 0.9, 3.8, -0.6],
        [0.7, 1.1, -0.3, 0.2, 0.5, -2.9, -1.0],
    ]
)
Y = np.array([0.2, -0.5, 0.9, 0.1, -0.1, 4.0, 1.4])
# With few distinct values, many orders tie with the observed one. Tenths are not exact in binary,
# so they tie only to within rounding. The last cell's r is 0.
TIED_CELLS = np.array(
    [
        [0.1, 0.1, 0.7, 0.7, 0.1, 0.7, 0.7],
        [0.3, 0.2, 0.1, 0.1, 0.2, 0.2, 0.3],
        [0.1, 0.3, 0.1, 0.3, 0.2, 0.2, 0.2],
    ]
)
TIED_Y = np.array([0.3, 0.3, 1.1, 1.1, 0.3, 1.1, 0.3])
# Each cell has gaps of its own. On the four samples of the first, a tied y can be constant.
CELL_GAPS = np.array(
    [
        [NAN, 0, 0, NAN, 0, 0, NAN],
        [0, NAN, 0, 0, 0, 0, 0],
        [0, 0, 0, 0, 0, 0, 0],
    ]
)
Y_GAPS = np.array([0, 0, 0, 0, NAN, 0, 0])


def absolute_correlation(x, y):
    """|r| over x's valid samples, for each row of y. It is 0 where y is constant on them."""
    valid = np.isfinite(x)
    y = y[..., valid]
    x_anomalies = x[valid] - x[valid].mean()
    y_anomalies = y - y.mean(axis=-1, keepdims=True)
    norms = np.linalg.norm(x_anomalies) * np.linalg.norm(y_anomalies, axis=-1)
    norms = np.where(np.ptp(y, axis=-1) == 0, np.inf, norms)
    # Rounded, so that scipy sees the ties whatever its own tolerance.
    return np.round(abs(y_anomalies @ x_anomalies) / norms, 9)


def exact_test(x, y):
    """y's gaps stay in place, and its values move over all other samples, x's gaps included."""
    y_valid = np.isfinite(y)

    def statistic(permuted_y, axis):
        return absolute_correlation(x[y_valid], np.moveaxis(permuted_y, axis, -1))

    return stats.permutation_test(
        (y[y_valid],),
        statistic,
        permutation_type="pairings",
        alternative="greater",
        n_resamples=np.inf,
        vectorized=True,
    )


@pytest.mark.parametrize("gaps_in", ["neither", "x", "y", "both"])
@pytest.mark.parametrize("values", ["distinct", "tied"])
def test_pvalues_agree_with_scipys_exact_enumeration(values, gaps_in):
    cells = TIED_CELLS if values == "tied" else CELLS
    y = TIED_Y if values == "tied" else Y
    if gaps_in in ("x", "both"):
        cells = cells + CELL_GAPS
    if gaps_in in ("y", "both"):
        y = y + Y_GAPS
    x = xr.DataArray(cells, dims=("cell", "sample"))
    tested = x.mulstat.cor_test(y, "sample", method="permutation", n_resamples=N_RESAMPLES, seed=0)

    for cell, series in enumerate(cells):
        exact = exact_test(series, y)
        assert abs(tested.cor.values[cell]) == pytest.approx(exact.statistic, abs=1e-9)
        # The count among the surrogates is binomial, and y itself adds 1 to it.
        expected = (1 + N_RESAMPLES * exact.pvalue) / (N_RESAMPLES + 1)
        standard_error = np.sqrt(exact.pvalue * (1 - exact.pvalue) / N_RESAMPLES)
        assert abs(tested.pvalue.values[cell] - expected) <= STANDARD_ERRORS * standard_error
