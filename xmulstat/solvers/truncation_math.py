"""How many modes a call asks for, and how many the data can give."""

from dataclasses import dataclass

import numpy as np

from ..errors import MulstatValueError
from ..numerics.arrays import Array
from ..preprocessing.scaling_math import Scaling


@dataclass(frozen=True)
class Truncation:
    """How many modes: at most `count`, all if it is None, or enough for a `fraction`.

    A `strict` count that cannot be met is an error.
    """

    count: int | None
    fraction: float | None = None
    strict: bool = False
    spectrum: bool = False

    @property
    def needs_spectrum(self) -> bool:
        return self.spectrum or self.fraction is not None

    def within(self, most: int, reason: str) -> int:
        if most < 1:
            raise MulstatValueError(
                f"There is no mode to find: {reason}. Check that the data are not all missing or "
                "constant, and the options min_valid and missing."
            )
        if self.strict and self.count is not None and self.count > most:
            raise MulstatValueError(
                f"n_modes is {self.count}, but the maximum is {most}: {reason}. Ask for fewer, "
                "or for n_modes='all'."
            )
        return min(self.count or most, most)

    def count_for(self, *fields: Scaling) -> int:
        most = min(field.most_modes for field in fields)
        sizes = " and ".join(f"{f.n} samples of {f.kept.sum()} usable cells" for f in fields)
        return self.within(most, f"there are {sizes}" + ", centred" * fields[0].rules.center)

    def enough(self, parts: Array | None, total: float, k: int) -> int:
        """The fewest of k modes whose `parts` reach the fraction."""
        if self.fraction is None or parts is None:
            return k
        return min(int(np.sum(np.cumsum(parts) < self.fraction * total * (1 - 1e-12))) + 1, k)

    def positive(self, values: Array, k: int) -> int:
        """Pairs counted on different samples can give negative eigenvalues, which are no modes."""
        if not (values < 0).any():
            return k
        reason = "the covariance of these gappy data has no more positive eigenvalues"
        return min(self.within(int(np.sum(values > 0)), reason), k)
