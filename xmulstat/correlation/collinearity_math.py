"""Finding the indices that a fit cannot tell apart, and saying so."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import MulstatValueError, in_words, warn
from ..numerics.arrays import Array, Sizes
from ..numerics.blocks import Block
from ..preprocessing import fit_math
from ..preprocessing.sums_math import SumsLayout, triangle_positions

# An index is collinear if the others leave less than this share of its variance. Sums of float32
# indices leave about 1e-10 by their rounding.
_LEAST_SHARE = 1e-8
# Another index takes part in it if it gives at least this share of its standard deviation.
_LEAST_PART = 1e-3


def _listed(names: Sequence[str]) -> str:
    return in_words([repr(name) for name in names])


def _faults(layout: SumsLayout, state: Array, names: Sequence[str]) -> dict[int, str] | None:
    """Why each index of one fit adds nothing to the earlier ones, or None if it cannot tell."""
    sums = layout.views(state[:, None])
    first = int(layout.has_trend)
    elimination = fit_math.Elimination(layout, sums)
    if layout.has_trend:
        elimination.eliminate(0)
    if sums.nobs[0] - elimination.n_fitted[0] <= len(names):
        return None  # Any indices are collinear over so few samples.
    diagonal = triangle_positions(layout.n_variables).diagonal()
    totals = sums.products[0, diagonal] - fit_math.total_weight(sums) * fit_math.offsets(sums) ** 2
    variances = elimination.matrix[..., 0].diagonal().copy()

    faults = {}
    fitted: list[int] = []
    for number, k in enumerate(range(first, first + len(names))):
        if totals[k, 0] <= fit_math.ROUNDING * sums.scale[k, 0]:
            faults[number] = "is constant over the paired samples"
        elif variances[k] <= _LEAST_SHARE * totals[k, 0]:
            faults[number] = "is nothing but a cycle or a trend, which remove= takes"
        elif elimination.squares(k)[0] <= _LEAST_SHARE * variances[k]:
            parts = np.abs(elimination.matrix[fitted, k, 0]) * np.sqrt(variances[fitted])
            others = np.array(fitted)[parts > _LEAST_PART * np.sqrt(variances[k])]
            faults[number] = f"is collinear with {_listed([names[j - first] for j in others])}"
        else:
            elimination.eliminate(k)
            fitted.append(k)
    return faults


@dataclass(frozen=True)
class Check:
    """The block function that tells of collinear indices. Its result means nothing.

    Attributes
    ----------
    names
        The name of each index, in the order of the fit.
    is_regression
        Whether every index needs a coefficient. Otherwise the last is y, and the others are given.
    """

    names: tuple[str, ...]
    is_regression: bool

    def __call__(self, layout: SumsLayout, sizes: Sizes, state: Block) -> Array:
        # There is a fit for each lag, and for each series of a y whose series are taken apart.
        states = state.values.reshape(len(state.values), -1).T
        found = [_faults(layout, each, self.names) for each in states]
        if all(each is None for each in found):
            n_valid = layout.views(states.T).nobs.max(initial=0)
            warn(
                f"Only {n_valid:g} paired samples have a valid {_listed(self.names)}, which are "
                "too few for the fit, so the result is NaN. Check their dates and their gaps."
            )
        faults = sorted({fault for each in found for fault in (each or {}).items()})
        told = [f"{self.names[number]!r} {reason}" for number, reason in faults]
        if self.is_regression and faults:
            raise MulstatValueError(
                f"The slopes cannot be told apart: the index {'; '.join(told)}. Leave it out of y."
            )
        for (number, _), text in zip(faults, told, strict=True):
            if number < len(self.names) - 1:
                warn(f"The given index {text}, so it changes nothing. Leave it out of given.")
            else:
                warn(
                    f"The index {text}, so nothing of it is left to correlate with. Take it out "
                    "of y, or change given or remove."
                )
        return np.zeros(())
