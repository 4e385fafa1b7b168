"""The `Timing` of paired samples, read from x's time axis and groups."""

import numpy as np

from ..errors import MulstatValueError
from ..labels.pairs import Pairs
from .timing_math import Timing


def read_timing(matched: Pairs, method: str) -> Timing:
    """The place in time and the group of each of x's times, as `method` needs them."""
    axis = matched.axis
    groups, _, _ = matched.sample_operands
    if groups is not None and groups.dims != (matched.time,):
        raise MulstatValueError(
            f"cor_test needs groups along {matched.time!r} alone, not {groups.dims}. Test each "
            "apart."
        )
    group_codes = np.zeros(axis.size, int) if groups is None else groups.data

    if method == "permutation":
        # Shuffling ignores the order of the samples, so the axis may be irregular.
        return Timing(step_index=np.arange(axis.size), group_codes=group_codes)
    return Timing(step_index=matched.step_index(f"method={method!r}"), group_codes=group_codes)
