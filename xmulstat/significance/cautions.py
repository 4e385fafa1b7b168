"""Warnings for the inputs on which a test cannot hold its level.

The evidence is each cell's `Dependence`. A map is judged as a whole, since among thousands of cells
a few always look odd. A lazy result is judged block by block as it is computed, so the messages
hold no figures: equal messages are shown only once.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from ..engine import driver
from ..engine.steps import Operand, Step, is_lazy
from ..errors import warn
from ..numerics.arrays import Array, Dims, Sizes
from ..numerics.blocks import Block
from .effective_size_math import Dependence

# A map is misleading if this share of its cells has a trend or a cycle in common with y.
_SHARE_WITH_TERM = 0.05
# Persistence is estimated with much noise, so it must show at this share of the cells.
_SHARE_WITH_PERSISTENCE = 1 / 3
# Each method needs so many independent samples, if the series are persistent enough to matter.
# benchmarks/calibration.py measures what these limits let through.
_FEWEST_INDEPENDENT = {"effective": 15, "phase": 20, "davison-hinkley": 20, "block": 30}
_PERSISTENT_INFLATION = 1.8
# With fewer times than this, persistence cannot be estimated at all.
_FEWEST_TIMES = 8
# With fewer than these, y's estimate cannot clear it if x has this autocorrelation. The cells of
# a map show x's together, and are taken to be worth at most so many independent ones.
_SHORT_RECORD = 20
_CLEAR_AUTOCORRELATION = 0.3
_MOST_INDEPENDENT_CELLS = 10
# Shuffling rejects 7% at the 5% level if r1·r2 is this large. Of n independent samples, r1·r2
# passes the second number over n less than once in 100 times, even if x and y are nearly equal.
_HARMFUL_PRODUCT = 0.08
_CHANCE_PRODUCT = 7

_CYCLE = (
    "x and y both have a seasonal or daily cycle, which makes them correlate by itself, so the "
    "p-values do not tell whether they are related. Remove it from both first, as in "
    "x.groupby('time.month') - x.groupby('time.month').mean(), or test each month apart with "
    "groupby='time.month'."
)
_TREND = (
    "x and y both have a trend, which makes them correlate by itself, so the p-values do not tell "
    "whether they are related. Remove it from both first, as in "
    "x - xr.polyval(x.time, x.polyfit('time', 1).polyfit_coefficients)."
)
_NOT_INDEPENDENT = (
    "method='permutation' assumes independent samples, but neighbouring samples or members are "
    "alike in both x and y, so the p-values are too small. Use method='effective'."
)
_TOO_SHORT = (
    f"x is persistent and has fewer than {_SHORT_RECORD} valid times, which are too few to tell "
    "how many are independent, so the p-values may be too small. Use a longer record."
)


def _is_short_and_persistent(tested: Dependence) -> bool:
    n_times = np.median(tested.n_times)
    n_cells = min(len(tested.n_times), _MOST_INDEPENDENT_CELLS)
    three_standard_errors = 3 / np.sqrt(n_times * n_cells)
    threshold = max(_CLEAR_AUTOCORRELATION, three_standard_errors)
    return bool(n_times < _SHORT_RECORD and tested.x_autocorrelation.mean() > threshold)


@dataclass(frozen=True)
class Cautions:
    """What a test can and cannot cope with.

    Attributes
    ----------
    method
        The test's name.
    is_sub_annual
        Whether it has several samples a year.
    keeps_cycle
        Whether its surrogates keep y's cycle in phase, which makes the cycle harmless.
    """

    method: str
    is_sub_annual: bool
    keeps_cycle: bool = False

    def _too_few(self, fewest: int) -> str:
        remedy = "Use a longer record"
        if fewest > _FEWEST_INDEPENDENT["effective"]:
            remedy += f", or method='effective', which needs {_FEWEST_INDEPENDENT['effective']}"
        return (
            f"The series are so short or so persistent that they are worth fewer than {fewest} "
            f"independent samples, and method={self.method!r} cannot hold its level with those. "
            f"{remedy}. If slow changes are not what you study, test the differences from one "
            "step to the next instead."
        )

    def message(self, dependence: Dependence) -> str | None:
        """The one warning that matters most. A cycle or a trend also looks like persistence."""
        is_tested = np.isfinite(dependence.n_effective) & (dependence.n_times >= 3)
        if not is_tested.any():
            return None
        tested = Dependence(*(field[is_tested] for field in dependence))

        if not self.keeps_cycle and tested.shares_cycle.mean() >= _SHARE_WITH_TERM:
            return _CYCLE
        shares_trend = tested.shares_trend > 0
        if self.method == "effective":
            shares_trend &= tested.is_trend_test == 0
        if shares_trend.mean() >= _SHARE_WITH_TERM:
            return _TREND

        too_short = _TOO_SHORT if self.is_sub_annual and _is_short_and_persistent(tested) else None
        if self.method == "permutation":
            product = (tested.inflation - 1) / (tested.inflation + 1)
            is_alike = product > np.maximum(_HARMFUL_PRODUCT, _CHANCE_PRODUCT / tested.n_times)
            if is_alike.mean() >= _SHARE_WITH_PERSISTENCE:
                return _NOT_INDEPENDENT
            return too_short
        fewest = _FEWEST_INDEPENDENT[self.method]
        is_persistent = tested.inflation > _PERSISTENT_INFLATION
        has_few = (tested.n_free < fewest) & (is_persistent | (tested.n_times < _FEWEST_TIMES))
        if has_few.mean() >= _SHARE_WITH_PERSISTENCE:
            return self._too_few(fewest)
        return too_short


def _warn(cautions: Cautions, dependence: Array, pvalue: Array) -> None:
    """Cells without a p-value, such as those with too few pairs, have no say."""
    message = cautions.message(Dependence(*np.where(np.isnan(pvalue), np.nan, dependence)))
    if message is not None:
        warn(message)


def _checked_block(
    cautions: Cautions, dims: Dims, sizes: Sizes, pvalue: Block, dependence: Block
) -> Array:
    _warn(cautions, dependence.on((dependence.dims[0], *dims)), pvalue.on(dims))
    return pvalue.on(dims)


def checked(pvalue: Operand, dependence: Operand, cautions: Cautions) -> Operand:
    """The same p-values. Any warning comes now, or if they are lazy when they are computed."""
    dims = dependence.dims[1:]
    if not is_lazy(pvalue.data):
        _warn(cautions, dependence.data, Block(pvalue.data, pvalue.dims).on(dims))
        return pvalue
    step = Step(functools.partial(_checked_block, cautions, pvalue.dims), (pvalue, dependence))
    return replace(pvalue, data=driver.map_blocks(step, keep=pvalue.dims).data)
