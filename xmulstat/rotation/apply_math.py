"""A model's arrays after its loadings are multiplied by a matrix T.

The series are multiplied by T⁻ᵀ, which is T if it is orthogonal, so their product with the
loadings, the reconstruction, stays the same.
"""

from typing import Any

import numpy as np

from ..numerics import linalg
from ..numerics.arrays import Array, ratio

Arrays = dict[str, Any]


def loadings(model: Arrays) -> Array:
    """For MCA, both sides stacked, each scaled so that their product is the covariance."""
    if "eigenvector" in model:
        return model["eigenvector"] * np.sqrt(model["variance"])
    return np.vstack([model["x_vector"], model["y_vector"]]) * np.sqrt(model["singular_value"])


def _norms(columns: Array) -> Array:
    return np.sqrt(np.nansum(columns**2, axis=0))


def _unit(new: Array, old: Array) -> Array:
    """Null modes are not rotated, and keep their vectors."""
    return np.where(_norms(new) > 0, ratio(new, _norms(new)), old)


def eof(model: Arrays, turn: Array, order: Array | None, oblique: bool) -> Arrays:
    """The modes come in `order`, or by falling variance."""
    new = loadings(model) @ turn
    order = np.argsort(-_norms(new), kind="stable") if order is None else order
    sign = linalg.signs(new[:, order])
    turn, new = turn[:, order] * sign, new[:, order] * sign
    inverse, variance = np.linalg.inv(turn).T, _norms(new) ** 2
    return {
        "eigenvector": _unit(new, model["eigenvector"]),
        "pattern": model["pattern"] @ turn,
        "pattern_cor": np.clip(model["pattern_cor"] @ inverse, -1, 1),
        "pc": model["pc"] @ inverse if "pc" in model else None,
        "pc_cormat": inverse.T @ inverse if oblique else None,
        "variance": variance,
        "variance_fraction": variance / (model["total_variance"] or np.nan),
        "rotation": turn,
    }


def mca(model: Arrays, turn: Array, center: bool) -> Arrays:
    root = np.sqrt(model["singular_value"])
    x, y = ((model[side + "vector"] * root) @ turn for side in ("x_", "y_"))
    order = np.argsort(-_norms(x) * _norms(y), kind="stable")
    sign = linalg.signs(x[:, order])
    turn, x, y = (matrix[:, order] * sign for matrix in (turn, x, y))
    values = _norms(x) * _norms(y)
    out = {
        "singular_value": values,
        "squared_covariance_fraction": values**2 / (model["total_squared_covariance"] or np.nan),
        "x_vector": _unit(x, model["x_vector"]),
        "y_vector": _unit(y, model["y_vector"]),
        "rotation": turn,
    }
    if "x_pc" not in model:
        return out

    def spread(series: Array) -> Array:
        return _norms(series - center * np.nanmean(series, axis=0))

    mixes = {}
    for side, new in (("x_", x), ("y_", y)):
        old, mix = (
            model[side + "pc"],
            np.nan_to_num(ratio(np.linalg.inv(turn).T, root[:, None])) * _norms(new),
        )
        out[side + "pc"] = pc = old @ mix
        out[side + "pc_cormat"] = linalg.correlations(pc, pc, center)
        # The same mixture, between the standardized series: correlations are linear in those.
        mixes[side] = np.nan_to_num(ratio(spread(old)[:, None] * mix, spread(pc)))
    for side, other in (("x_", "y_"), ("y_", "x_")):
        out[side + "pattern"] = model[side + "pattern"] @ mixes[side]
        out[side + "homogeneous"] = np.clip(model[side + "homogeneous"] @ mixes[side], -1, 1)
        out[side + "heterogeneous"] = np.clip(model[side + "heterogeneous"] @ mixes[other], -1, 1)
    return out | {"pc_cor": linalg.correlations(out["x_pc"], out["y_pc"], center).diagonal().copy()}
