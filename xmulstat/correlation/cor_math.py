"""`finalize` for pair moments: covariances under each missing-value rule, and what follows."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import ratio
from ..numerics.blocks import Block
from ..numerics.moments import Moments


def mean_and_std(m: Moments, side: str, ddof: int) -> tuple[np.ndarray, np.ndarray]:
    shift, offset, squares = (
        (m.x_shift, m.x_offset, m.sxx) if side == "x" else (m.y_shift, m.y_offset, m.syy)
    )
    some = m.weight > 0
    return np.where(some, shift + offset, np.nan), np.sqrt(ratio(squares, some * (m.nobs - ddof)))


class Association(NamedTuple):
    sscp: np.ndarray
    cov: np.ndarray
    cor: np.ndarray


def products_about(rule: str, pair: Moments, x: Moments, y: Moments) -> np.ndarray:
    """The rule's sum of cross products. x and y are each side's moments over all valid values."""
    if rule not in ("available", "raw-products"):
        return pair.sxy
    # Σ(x - mx)(y - my) = Sxy + W·dx·dy, where dx is the pairs' mean less mx.
    dx = (pair.x_shift - x.x_shift - x.x_offset) + pair.x_offset
    dy = (pair.y_shift - y.y_shift - y.y_offset) + pair.y_offset
    excess = dx * dy
    if rule == "raw-products":
        excess = excess + dx * (y.y_shift + y.y_offset) + dy * (x.x_shift + x.x_offset)
    return pair.sxy + pair.weight * excess


def associate(
    rule: str, pair: Moments, x: Moments, y: Moments, ddof: int, min_obs: int
) -> Association:
    sscp = products_about(rule, pair, x, y)
    sscp = np.where((pair.nobs >= min_obs) & (pair.weight > 0), sscp, np.nan)
    cov = ratio(sscp, pair.nobs - ddof)
    if rule in ("pairwise", "listwise"):
        cor = ratio(sscp, np.sqrt(pair.sxx) * np.sqrt(pair.syy))
    else:
        cor = ratio(cov, mean_and_std(x, "x", ddof)[1] * mean_and_std(y, "y", ddof)[1])
    return Association(sscp, cov, np.clip(cor, -1, 1))


def student_pvalue(cor: np.ndarray, dof: np.ndarray) -> np.ndarray:
    from scipy.special import stdtr

    with np.errstate(divide="ignore", invalid="ignore"):
        t = np.abs(cor) * np.sqrt(dof / ((1 - cor) * (1 + cor)))
    return 2 * stdtr(np.where(dof > 0, dof, np.nan), -t)


def student_critical(alpha: float, dof: np.ndarray) -> np.ndarray:
    from scipy.special import stdtrit

    degrees, inverse = np.unique(np.where(dof > 0, dof, np.nan), return_inverse=True)
    t = -stdtrit(degrees, alpha / 2)
    return (1 / np.sqrt(1 + degrees / t / t))[inverse].reshape(dof.shape)


def named_moments(dims: tuple[Hashable, ...], *blocks: Block | None) -> list[Moments]:
    """States that broadcast over `dims`. An absent one is replaced by the first."""
    given = [block or blocks[0] for block in blocks]
    return [Moments(*b.on((b.dims[0], *dims))) for b in given if b is not None]


@dataclass(frozen=True)
class Correlation:
    """The outputs of `cor`, stacked in the order of `names`."""

    dims: tuple[Hashable, ...]
    missing: str
    predict: str
    standardize_slope: bool
    alpha: float | None
    min_obs: int
    ddof: int

    @property
    def names(self) -> tuple[str, ...]:
        return (
            "cor", "cov", "fisher_z", "pvalue", "slope", "intercept", "slope_stderr", "nobs",
            "dof", "x_mean", "x_std", "y_mean", "y_std", *["cor_critical"] * bool(self.alpha),
        )  # fmt: skip

    def __call__(
        self,
        sizes: Mapping[Hashable, int],
        state: Block,
        x_marginal: Block | None,
        y_marginal: Block | None,
    ) -> np.ndarray:
        pair, x, y = named_moments(self.dims, state, x_marginal, y_marginal)
        _, cov, cor = associate(self.missing, pair, x, y, self.ddof, self.min_obs)
        x_stats, y_stats = mean_and_std(x, "x", self.ddof), mean_and_std(y, "y", self.ddof)
        (mean, std), (base_mean, base_std) = (
            (x_stats, y_stats) if self.predict == "x" else (y_stats, x_stats)
        )
        dof, per_unit = np.maximum(pair.nobs - 2, 0), ratio(std, base_std)
        scale = std if self.standardize_slope else per_unit
        with np.errstate(divide="ignore"):
            z = np.arctanh(cor)
        values = [
            cor, cov, z, student_pvalue(cor, dof), cor * scale, mean - cor * per_unit * base_mean,
            scale * np.sqrt(ratio((1 - cor) * (1 + cor), dof)), pair.nobs, dof, *x_stats, *y_stats,
        ]  # fmt: skip
        if self.alpha:
            values.append(student_critical(self.alpha, dof))
        return np.stack(np.broadcast_arrays(*values))
