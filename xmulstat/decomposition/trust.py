"""The warnings for gaps that change what a decomposition reports.

`trust_math` measures each mode's gap error. It is large for the last modes of almost any gappy
field, but under light gaps those modes are as much noise without the gaps. So a large error is
warned of only where gaps are heavy: in the field as a whole, or in the cells that carry the mode.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import warn
from ..models.grids import FeatureLayout
from ..numerics.arrays import Array, ratio
from ..preprocessing.scaling_math import Scaling
from ..solvers import gap_sums_math
from ..solvers.field import Field
from ..solvers.truncation_math import Truncation
from .eof_math import Outputs

# From this gap error on, the gaps have as much part in a mode as the data.
_LARGE_ERROR = 0.5
# Gaps are heavy once a pair of cells typically has less than this share of the samples, as under
# 37% of random gaps. They then add well over the error that sampling itself makes.
_HEAVY_PAIR_SHARE = 0.4
# The weak modes of a filled field are too small, and not too large. Their error matters only if it
# is this share of the total.
_MATERIAL_FILLED_SHARE = 0.02
# A fraction is warned of whatever the error of its pattern, if it is off by this much and by this
# share of itself.
_LARGE_FRACTION_ERROR = 0.1
_LARGE_RELATIVE_FRACTION_ERROR = 0.25
# The most that the fractions may add up to, under heavy gaps and under light ones.
_MAX_SUM_HEAVY = 1.05
_MAX_SUM_LIGHT = 1.25
# A PC should have the variance 1. It is huge if it has more than this.
_HUGE_VARIANCE = 9
# A fraction that is missed by no more than this counts as reached.
_ROUNDING = 1e-9


class Context(NamedTuple):
    """What the warnings need to know of the call.

    Attributes
    ----------
    lazy
        Whether it has compute=False, which rules out filling.
    chooses_fill
        Whether it has fill_modes="auto" already.
    n_fill_modes
        The fewest modes that filled a field, or None if none was filled.
    truncation
        The modes that it asked for.
    warned
        Whether an earlier warning has named a cause, which these would only repeat.
    """

    lazy: bool
    chooses_fill: bool
    n_fill_modes: int | None
    truncation: Truncation
    warned: bool


def checked_eof(context: Context, outputs: Outputs, scaling: Scaling) -> Outputs:
    """Warn of an EOF model's gaps. The outputs are handed back, so that a graph can wait on it."""
    if not scaling.n_gappy or context.warned:
        return outputs
    fractions = _array(outputs, "variance_fraction")
    pc = _array(outputs, "pc")
    pc_variance = ratio(np.nansum(pc**2, axis=0), np.isfinite(pc).sum(axis=0))
    # The mean square of n values is 1, so none can pass √n.
    huge = (pc_variance > _HUGE_VARIANCE) | (pc**2 > scaling.n_samples).any(axis=0)
    # Whoever asks for all modes asks for those whose eigenvalues the gaps have taken to near 0.
    huge &= not context.truncation.wants_all
    _warn_of_modes(
        context,
        [scaling],
        vectors=[_array(outputs, "eigenvector")],
        error=_array(outputs, "gap_error"),
        fractions=fractions,
        fraction_error=_array(outputs, "fraction_error"),
        huge=huge,
    )
    return outputs


def checked_mca(context: Context, outputs: Outputs, x: Scaling, y: Scaling) -> Outputs:
    """The same for an MCA model."""
    n_common = np.count_nonzero(x.rows.present & y.rows.present)
    if n_common <= x.options.ddof:
        warn(
            f"x has values at {x.n_samples} samples and y at {y.n_samples}, but their gaps leave "
            f"{n_common} in common, so every covariance is taken as 0. If their time stamps "
            "differed before they were merged, pass each on its own time axis, or use "
            "xmulstat.average_like(y, x)."
        )
    elif (x.n_gappy or y.n_gappy) and not context.warned:
        error = _array(outputs, "gap_error")
        _warn_of_modes(
            context,
            [x, y],
            vectors=[_array(outputs, "x_vector"), _array(outputs, "y_vector")],
            error=error,
            fractions=_array(outputs, "squared_covariance_fraction"),
            fraction_error=_array(outputs, "fraction_error"),
            huge=np.zeros(len(error), bool),
        )
    return outputs


def _array(outputs: Outputs, name: str) -> Array:
    values = outputs[name]
    assert values is not None
    return values


def _warn_of_modes(
    context: Context,
    scalings: Sequence[Scaling],
    *,
    vectors: Sequence[Array],
    error: Array,
    fractions: Array,
    fraction_error: Array,
    huge: Array,
) -> None:
    """One warning that names the doubtful modes, and the remedy for their cause.

    `fraction_error` is by how much each fraction differs from that of the mode's series.
    """
    filled = context.n_fill_modes is not None
    # A pair of cells has about the product of their shares of the samples.
    pair_share = _typical_share(scalings[0]) * _typical_share(scalings[-1])
    heavy = pair_share < _HEAVY_PAIR_SHARE
    on_sparse_cells = np.any(
        [_rests_on_sparse_cells(*each) for each in zip(scalings, vectors, strict=True)], axis=0
    )
    exposed = heavy | on_sparse_cells
    matters = exposed
    if context.n_fill_modes is not None:
        # The filled values have nothing of the later modes, however light the gaps.
        exposed = exposed | (np.arange(len(error)) >= context.n_fill_modes)
        material = np.maximum(error * fractions, fraction_error) > _MATERIAL_FILLED_SHARE
        matters = exposed & material
    doubtful = (error > _LARGE_ERROR) & (matters | huge)
    too_far = np.maximum(_LARGE_FRACTION_ERROR, _LARGE_RELATIVE_FRACTION_ERROR * fractions)
    shifted = exposed & ~doubtful & (fraction_error > too_far)

    findings = []
    if doubtful.any():
        findings.append(
            f"{_listed(doubtful)} may owe more to the gaps than to the data (gap_error up to "
            f"{error[doubtful].max():.2f})"
        )
    if shifted.any():
        findings.append(
            f"the fraction of {_listed(shifted)} may be off by {fraction_error[shifted].max():.2f}"
        )
    if fractions.sum() > (_MAX_SUM_HEAVY if heavy else _MAX_SUM_LIGHT):
        findings.append(f"the fractions add up to {fractions.sum():.0%}")
    if not findings:
        _warn_of_unreached_fraction(context.truncation, fractions, filled=filled)
        return

    remedies = []
    if (doubtful & on_sparse_cells).any():
        least = max(scaling.sparse_count for scaling in scalings)
        remedies.append(f"leave out the cells that have few samples, with min_valid={least}")
    elif not (filled and context.chooses_fill):
        instead = " in place of compute=False" if context.lazy else ""
        remedies.append(f"use missing='fill', fill_modes='auto'{instead}")
    n_sound = int(np.argmax(doubtful | shifted | (fractions.cumsum() > 1)))
    if n_sound:
        remedies.append(f"keep to the leading modes, with n_modes={n_sound}")
    remedy = ", or ".join(remedies) or "average the data over longer steps or larger cells first"
    missing = " and ".join(f"{100 * _missing_share(scaling):.2g}%" for scaling in scalings)
    warn(
        f"With {missing} of the values missing, {', and '.join(findings)}. "
        f"{remedy[0].upper()}{remedy[1:]}."
    )


def _warn_of_unreached_fraction(truncation: Truncation, fractions: Array, filled: bool) -> None:
    """The filled values lack the variance beyond the fill's modes, so no mode can explain that."""
    reached = fractions.sum()
    if filled and truncation.fraction and reached < truncation.fraction - _ROUNDING:
        warn(
            f"All the modes of the filled field reach {reached:.1%} of the total, and not the "
            f"{truncation.fraction:.1%} asked for, since the rest is hidden in the gaps. Give "
            "n_modes a count or a smaller fraction."
        )


def _listed(chosen: Array) -> str:
    """Such as "mode 2", "modes 2, 5" or "modes 4 to 10"."""
    numbers = np.flatnonzero(chosen) + 1
    if len(numbers) == 1:
        return f"mode {numbers[0]}"
    if np.all(np.diff(numbers) == 1):
        return f"modes {numbers[0]} to {numbers[-1]}"
    return "modes " + ", ".join(map(str, numbers))


def _missing_share(scaling: Scaling) -> float:
    return 1 - scaling.count[scaling.kept].mean() / scaling.n_samples


def _mean_count(scaling: Scaling, weights: Array) -> Array:
    """The harmonic mean of the cells' counts for each column of weights. Errors go as 1/count."""
    used = scaling.cols.is_active
    return ratio(weights[used].sum(axis=0), (1 / scaling.count[used]) @ weights[used])


def _typical_share(scaling: Scaling) -> float:
    """The share of the samples that a cell has, where each cell counts by its variance."""
    return _mean_count(scaling, scaling.cell_variance[:, None])[0] / scaling.n_samples


def _rests_on_sparse_cells(scaling: Scaling, vectors: Array) -> Array:
    """Whether each mode has so much weight on sparse cells that it is as good as sparse itself."""
    return _mean_count(scaling, np.nan_to_num(vectors) ** 2) < scaling.sparse_count


def warn_of_disjoint_variables(field: Field, layout: FeatureLayout) -> bool:
    """Warn if two variables never meet, as after a merge on different stamps. Tell if it did."""
    scaling = field.scaling
    ddof = scaling.options.ddof
    variable = np.repeat(np.arange(len(layout.grids)), [grid.cells for grid in layout.grids])
    belongs = (variable[:, None] == np.arange(len(layout.grids))) & scaling.cols.is_active[:, None]
    longest = (belongs * scaling.count[:, None]).max(axis=0)
    used = np.flatnonzero(longest)
    # Two cells overlap by at least the sum of their counts less n, which mostly saves the pass.
    if len(used) < 2 or np.sort(longest[used])[:2].sum() - scaling.n_samples > ddof:
        return False

    sums = field.passes.evaluate(
        lambda: field.run_pass(gap_sums_math.valid_weight, vectors=belongs.astype(np.float64))
    )
    present = sums.rows > 0
    counts = present.sum(axis=0)
    for i, j in itertools.combinations(used, 2):
        n_common = np.count_nonzero(present[:, i] & present[:, j])
        if n_common <= ddof:
            first = layout.grids[i].name
            second = layout.grids[j].name
            warn(
                f"{first!r} has values at {counts[i]} of the {scaling.n_samples} samples and "
                f"{second!r} at {counts[j]}, with {n_common or 'none'} in common, so their "
                "covariance is taken as 0. If their time stamps differ, put one on the other's "
                f"before you merge them: xmulstat.average_like({second}, {first})."
            )
            return True
    return False
