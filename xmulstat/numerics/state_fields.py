"""The position of each field along the first axis of a state. `moments.Moments` describes them.

They are plain integers, which numba compiles into the kernels as constants. They have a module
of their own because `moments` and `pair_kernels` both need them, and one imports the other.
Saved states have this order too, so it must not change.
"""

NOBS = 0
WEIGHT = 1
X_SHIFT = 2
Y_SHIFT = 3
X_OFFSET = 4
Y_OFFSET = 5
SXX = 6
SYY = 7
SXY = 8
