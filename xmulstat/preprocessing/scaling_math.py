"""How each cell is centred, scaled and weighted, and which samples and cells take part."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from ..numerics.arrays import ratio
from ..numerics.moments import Moments


@dataclass(frozen=True, eq=False)
class _Indexable:
    def __getitem__(self, key: Any) -> Self:
        arrays = {f.name: getattr(self, f.name) for f in fields(self)}
        return replace(self, **{k: v[key] for k, v in arrays.items() if v is not None})

    @property
    def nbytes(self) -> int:
        return sum(getattr(getattr(self, f.name), "nbytes", 0) for f in fields(self))


@dataclass(frozen=True, eq=False)
class Rows(_Indexable):
    """`present` marks the samples with a valid cell. Gaps read as ``rows.fill @ cols.fill.T``."""

    number: np.ndarray
    present: np.ndarray
    fill: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Columns(_Indexable):
    """Cells of spread 0 take no part. `gappy` ones lack a sample that is present."""

    number: np.ndarray
    center: np.ndarray
    std: np.ndarray
    factor: np.ndarray
    gappy: np.ndarray
    fill: np.ndarray | None = None


@dataclass(frozen=True)
class ScalingOptions:
    standardize: bool
    center: bool
    missing: str
    min_valid: int
    ddof: int


@dataclass(frozen=True, eq=False)
class Scaling:
    """How a field becomes A and Z. Cells that are not `kept` come back NaN."""

    rules: ScalingOptions
    rows: Rows
    cols: Columns
    kept: np.ndarray
    count: np.ndarray
    scale: np.ndarray
    weights: np.ndarray

    @classmethod
    def from_moments(
        cls, state: np.ndarray, present: np.ndarray, weights: Any, rules: ScalingOptions
    ) -> "Scaling":
        """From each cell's moments, as the rows of `state`."""
        own, n = Moments(*state.T), int(present.sum())
        mean, divisor = own.x_shift + own.x_offset, own.nobs - rules.ddof
        kept = (own.nobs >= max(rules.min_valid, 1)) & (divisor > 0)
        if rules.standardize:
            kept &= own.sxx > 0
        if rules.missing == "drop":
            kept &= own.nobs == n
        squares = own.sxx if rules.center else own.sxx + own.nobs * mean**2
        std = np.where(kept, np.sqrt(ratio(squares, divisor)), 0)
        scale = np.where(kept & rules.standardize, np.sqrt(ratio(own.sxx, divisor)), 1)
        weights = np.broadcast_to(1.0 if weights is None else weights, kept.shape)
        cols = Columns(
            np.arange(len(kept)), mean * rules.center, std, weights * std / scale,
            (std > 0) & (own.nobs < n),
        )  # fmt: skip
        return cls(
            rules, Rows(np.arange(len(present)), present), cols, kept, own.nobs, scale, weights
        )

    @property
    def n(self) -> int:
        return int(self.rows.present.sum())

    @property
    def divisor(self) -> int:
        return self.n - self.rules.ddof

    @property
    def gaps(self) -> int:
        return int(self.cols.gappy.sum())

    @property
    def most_modes(self) -> int:
        return max(min(self.n - self.rules.center, int(self.kept.sum())), 0)

    @property
    def total_variance(self) -> float:
        return float(self.cols.factor @ self.cols.factor)
