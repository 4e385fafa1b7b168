"""Filling gaps from a field's own leading modes (Beckers and Rixen 2003).

The filled values are never stored: tiles take them from the current modes, so the memory
is that of the model, however many gaps there are.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..engine import resources
from ..errors import warn
from ..solvers import products_math
from ..solvers.field import Field
from . import eof_math

# Spare vectors let the leading modes turn quickly as the filled values change.
_SPARE = 6


def _with_fill(x: Field, scores: np.ndarray, loadings: np.ndarray) -> Field:
    rows, cols = replace(x.scaling.rows, fill=scores), replace(x.scaling.cols, fill=loadings)
    return replace(x, scaling=replace(x.scaling, rows=rows, cols=cols))


def _change(old: Any, new: Any, factor: np.ndarray) -> float:
    """The norm of the change in the weighted scores·loadingsᵀ, from the small factors alone."""
    triangle: Any = np.linalg.qr(np.hstack([new[0], -old[0]]), mode="r")
    return float(np.linalg.norm((np.hstack([new[1], old[1]]) * factor[:, None]) @ triangle.T))


def filled(x: Field, count: int, tol: float, max_iter: int) -> tuple[Field, dict[str, Any]]:
    """The field without gaps, centred and scaled as such, and a record of the iteration."""
    start = x.scaling
    (n, p), factor, present = x.matrix.shape, start.cols.factor, start.rows.present
    k = max(min(count, start.most_modes - 1), 0)
    record = {"fill_modes": k, "fill_iterations": 0, "fill_converged": True}
    if not start.gaps:
        return x, record
    width = min(k + _SPARE, int(np.sum(factor > 0)))
    resources.require_memory(
        8 * 10 * (width + 1) * (n + p),
        f"Filling {p:,} cells from {k} modes",
        "Ask for fewer fill_modes",
    )
    vectors = np.random.default_rng(0).standard_normal((p, width))
    fill = np.zeros((n, k + 1)), np.zeros((p, k + 1))
    size, change = np.sqrt(start.total_variance * start.divisor), np.inf
    for iteration in range(-2, max_iter):  # Two passes first find the modes of zero-filled data.
        series, sums, *_ = x.right_then_left(vectors * factor[:, None])
        # The filled values move each cell's mean, which is one more term of the model.
        mean = sums[:, -1] * start.rules.center / start.n
        found = eof_math.from_series(
            start, series, sums[:, :-1] - np.outer(mean, series.sum(axis=0)), width
        )
        vectors = found.vectors
        if iteration < 0:
            continue
        scores = np.column_stack([np.nan_to_num(found.pc[:, :k]), present])
        old, fill = fill, (scores, np.column_stack([found.loadings[:, :k], mean]))
        x, change = _with_fill(x, *fill), _change(old, fill, factor) / (size or 1)
        if change <= tol:
            break
    record |= {"fill_iterations": iteration + 1, "fill_converged": change <= tol}
    if change > tol:
        warn(
            f"Filling the gaps still changed the field by {change:.1e} after {max_iter} "
            f"iterations, above tol={tol:g}. Use fewer fill_modes, or raise max_iter."
        )

    mean = x.left(np.ones((n, 1))).cols[:, 0] * start.rules.center / start.n
    squares = x.passes.evaluate(lambda: x.run_pass(products_math.squares)).cols
    ratio = np.sqrt(np.maximum(squares - start.n * mean**2, 0) / start.divisor)
    ratio[ratio == 0] = 1
    std = start.cols.std * ratio
    scale = start.scale * ratio if start.rules.standardize and start.rules.center else start.scale
    loadings = np.column_stack([fill[1][:, :k], fill[1][:, k] - mean]) / ratio[:, None]
    cols = replace(
        start.cols, center=start.cols.center + mean * start.cols.std, std=std,
        factor=start.weights * std / scale, gappy=np.zeros(p, bool),
    )  # fmt: skip
    scaling = replace(
        start, cols=cols, scale=scale, count=np.where(start.kept, start.n, start.count)
    )
    return _with_fill(replace(x, scaling=scaling), fill[0], loadings), record
