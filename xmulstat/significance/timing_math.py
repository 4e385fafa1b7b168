"""Which samples form the series of one test, and which of them are neighbours in time."""

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array

# Steps up to this many times the least one count as single steps: on a daily axis, a yearly
# date moves by 365 days or by 366.
_SINGLE_STEP_TOLERANCE = 1.02


@dataclass(frozen=True, eq=False)
class Timing:
    """When each of x's times is, and its group. The times need not be in order.

    Attributes
    ----------
    step_index
        The number of each time, counted in steps of the time axis.
    group_codes
        The number of each time's group, or -1 if it is in none. Without groups, all are 0.
    """

    step_index: Array
    group_codes: Array

    def tested_times(self, group: int, partners: Array) -> Array:
        """The positions of a group's times that have a partner in y, from earliest to latest."""
        times = np.flatnonzero((self.group_codes == group) & (partners >= 0))
        return times[np.argsort(self.step_index[times], kind="stable")]

    def follows_directly(self, times: Array) -> Array:
        """For each of the sorted `times` but the first, whether no hole lies before it.

        A single step is the least one among these times, not that of the axis. So successive
        Januaries are neighbours, but in a series of winters February and December are not.
        """
        steps = np.diff(self.step_index[times])
        if len(steps) == 0:
            return np.zeros(0, bool)
        return steps <= _SINGLE_STEP_TOLERANCE * steps.min()

    def step_numbers(self, times: Array) -> Array:
        """Number the sorted `times` from 0, rising by 1 to a neighbour and by 2 across a hole."""
        numbers = np.zeros(len(times), np.int64)
        numbers[1:] = np.cumsum(np.where(self.follows_directly(times), 1, 2))
        return numbers
