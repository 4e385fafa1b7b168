"""Holes in an axis, such as dropped latitudes or the summers of a record of winters.

A cell or a line that reached across a hole would show values where the data have none.
"""

from typing import NamedTuple

import numpy as np

from ..errors import warn

# A step is a hole if it is so many times the median of the nearest steps, two on either side.
# One absent label doubles a step, and a grid that grows coarser passes.
_HOLE_RATIO = 1.75
_NEIGHBOURS = (-2, -1, 1, 2)
# A hole of up to so many steps needs only one blank.
_SHORT_HOLE = 2.5


class Spaced(NamedTuple):
    """Rising `positions`, and the `source` of each among the given ones, or -1 for a blank."""

    positions: np.ndarray
    source: np.ndarray

    def take(self, values: np.ndarray) -> np.ndarray:
        """Values whose first axis is that of the given positions, with NaN at the blanks."""
        taken = np.asarray(values, float)[self.source]
        taken[self.source < 0] = np.nan
        return taken


def in_order(positions: np.ndarray) -> Spaced:
    """Sort an axis whose steps may have any size, such as pressure levels."""
    n_missing = np.isnan(positions).sum()
    if n_missing:
        warn(
            f"The figure lacks what lies at {n_missing:,} of the {len(positions):,} labels of an "
            "axis, since those are missing. Fill them in with .assign_coords(), or drop them."
        )
    # NaN and NaT are sorted last.
    order = np.argsort(positions, kind="stable")[: len(positions) - n_missing]
    return Spaced(positions[order], order)


def with_blanks(positions: np.ndarray) -> Spaced:
    """Sort numbers or dates, and put a blank one usual step inside each end of each hole."""
    is_dated = positions.dtype.kind == "M"
    rising, order = in_order(positions if is_dated else positions.astype(float))
    steps = np.diff(rising)
    if len(steps) < 2:
        return Spaced(rising, order)
    sizes = steps / np.timedelta64(1, "s") if is_dated else steps
    reach = max(_NEIGHBOURS)
    padded = np.pad(sizes, reach, constant_values=np.nan)
    nearest = np.ma.masked_invalid([np.roll(padded, k)[reach:-reach] for k in _NEIGHBOURS])
    usual = np.ma.median(nearest, axis=0).filled(np.nan)
    finest = nearest.min(axis=0).filled(np.nan)

    blanks = []
    places = []
    for at in np.flatnonzero((sizes > _HOLE_RATIO * usual) & (finest > 0)):
        share = finest[at] / sizes[at]
        for fraction in (share, 1 - share) if share < 1 / _SHORT_HOLE else (0.5,):
            blanks.append(rising[at] + steps[at] * fraction)
            places.append(at + 1)
    return Spaced(np.insert(rising, places, blanks), np.insert(order, places, -1))
