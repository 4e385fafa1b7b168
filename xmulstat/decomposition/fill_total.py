"""The squared covariance that two filled fields lack, which MCA adds to its total.

A filled field is F = M + R, where M is the fill's model and the residual R is 0 in the gaps. If
a cell has the share 1/w of the samples, then W = M + w·R has the complete field's covariances on
average. With G the n × n products of a field's samples, and d = n - ddof,

    total squared covariance = trace(Gₓ·Gᵧ) / d².

What is hidden is that of the two W less that of the two F. The trace is taken exactly along the
series of the two models, and with random probes beyond them (Meyer and others 2021).
"""

from dataclasses import replace

import numpy as np

from ..numerics.arrays import Array, ratio, spans
from ..solvers.field import Field
from . import fill_math

_N_PROBES = 48
# The probes are applied so many at a time, which keeps their maps as small as those of a fill.
_BATCH = 24


def hidden_squared_covariance(x: Field, y: Field) -> float:
    """It is 0 unless a field was filled."""
    if x.unfilled is None and y.unfilled is None:
        return 0.0
    probes = _probes(x, y)
    trace = 0.0
    for batch in spans(probes.shape[1], _BATCH):
        x_filled, x_weighted = _gram_products(x, probes[:, batch])
        y_filled, y_weighted = _gram_products(y, probes[:, batch])
        trace += float(np.vdot(x_weighted, y_weighted) - np.vdot(x_filled, y_filled))

    # Products of different samples are right on average, but a sample's product with itself is
    # too large, since it has w² times the residual's square in the share 1/w of the cells.
    n_common = np.count_nonzero(x.scaling.rows.present & y.scaling.rows.present)
    x_total = x.scaling.total_variance
    y_total = y.scaling.total_variance
    excess = (x_total + _excess_variance(x)) * (y_total + _excess_variance(y)) - x_total * y_total
    divisor = max(n_common - x.scaling.options.ddof, 1)
    return max((trace - n_common * excess) / divisor**2, 0.0)


def _probes(x: Field, y: Field) -> Array:
    """Series P for which P·Pᵀ is the identity on average, and exactly so along the models."""
    n_samples = x.matrix.shape[0]
    models = [field.scaling.rows.fill for field in (x, y) if field.scaling.rows.fill is not None]
    basis = np.linalg.qr(np.hstack(models)).Q
    if n_samples <= basis.shape[1] + _N_PROBES:
        return np.eye(n_samples)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (n_samples, _N_PROBES))
    signs -= basis @ (basis.T @ signs)
    return np.hstack([basis, signs / np.sqrt(_N_PROBES)])


def _inverse_shares(field: Field) -> Array:
    """Each cell's w."""
    scaling = field.observed.scaling
    return np.where(scaling.cols.gappy, ratio(np.array(scaling.n_samples), scaling.count), 1)


def _gram_products(field: Field, probes: Array) -> tuple[Array, Array]:
    """G·probes for F and for W, in two passes. They need no more, since W = w·F - (w - 1)·M."""
    rows = field.scaling.rows
    cols = field.scaling.cols
    squared_factor = cols.factor[:, None] ** 2
    maps = field.rmatmat(probes).cols
    if rows.fill is None or cols.fill is None:
        product = field.matmat(squared_factor * maps)
        return product, product
    w = _inverse_shares(field)[:, None]
    weighted_maps = squared_factor * (w * maps - (w - 1) * (cols.fill @ (rows.fill.T @ probes)))
    both = field.matmat(np.hstack([squared_factor * maps, w * weighted_maps]))
    filled, weighted = np.hsplit(both, 2)
    return filled, weighted - rows.fill @ (cols.fill.T @ ((w - 1) * weighted_maps))


def _excess_variance(field: Field) -> float:
    """By how much the variance of W exceeds the field's: Σ (w - 1)·var(R) over the cells."""
    if field.unfilled is None:
        return 0.0
    scaling = field.scaling
    cols = replace(scaling.cols, gappy=field.unfilled.cols.gappy)
    with_gaps = replace(field, scaling=replace(scaling, cols=cols))
    sums = field.passes.evaluate(lambda: with_gaps.run_pass(fill_math.unexplained_squares))
    w = _inverse_shares(field)
    residual_variance = cols.factor**2 * np.maximum(sums.cols, 0) * w / scaling.divisor
    return float((w - 1) @ residual_variance)
