"""Choosing the number of modes that fill the gaps, by cross-validation (Beckers and Rixen 2003).

Some valid values are withheld, the field is filled from more and more modes, and the count that
best rebuilds them is taken. A lone value among valid neighbours is easy to rebuild, and would
favour too many modes. So, as in Beckers, Barth and Alvera-Azcárate (2006), values are withheld
under the real gaps of other samples, the *donors*.

Everything is drawn from a fixed seed along the numbers of the samples and cells, which chunks and
the order of the dimensions do not change.
"""

import math
from dataclasses import replace

import numpy as np

from ..engine import resources
from ..errors import warn
from ..numerics.arrays import Array
from ..solvers import gap_sums_math
from ..solvers.field import Field
from . import fill, fill_math
from .fill import FillOptions

_N_DONORS = 32
# The share of the gappy cells' valid values that is withheld. More would score the counts more
# exactly, but on a field that is emptier than the real one.
_WITHHELD_SHARE = 0.08
# A sample loses at most about this share of those values, so that it stays like a real one.
_MAX_SHARE_OF_SAMPLE = 0.25
# Each count is about this many times the last. The error changes little from one to the next.
_GROWTH = 1.25
# The search ends when this many counts in a row were no better than the best.
_PATIENCE = 3
# A count is better only if it lowers the error by this share of the error of the first.
_MIN_GAIN = 1e-3
# The trials need not settle as finely as the fill itself.
_TRIAL_TOL = 1e-3


def cross_validate(field: Field, options: FillOptions) -> tuple[FillOptions, dict[int, float]]:
    """The options with the best count, and the root mean square error in Z of each count tried."""
    scaling = field.scaling
    max_count = min(scaling.max_modes - 1, scaling.n_weighted - 1)
    if not scaling.n_gappy or max_count < 1:
        return replace(options, n_modes=1), {}
    fill.require_memory(field, 1)
    trial_field = _with_withheld_values(field)
    trial = replace(options, tol=max(options.tol, _TRIAL_TOL))

    errors: dict[int, float] = {}
    best = count = 1
    n_worse = 0
    while count <= max_count and n_worse < _PATIENCE:
        if fill.working_bytes(field, count) > resources.limit():
            if best == max(errors):
                warn(
                    f"The fill was still improving at {best} modes, but more do not fit in "
                    "memory_limit. Raise it with xmulstat.set_options(memory_limit=...), or accept "
                    f"that count with fill_modes={best}."
                )
            break
        errors[count] = _error(trial_field, replace(trial, n_modes=count))
        if count == 1 or errors[count] < errors[best] - _MIN_GAIN * errors[1]:
            best = count
            n_worse = 0
        else:
            n_worse += 1
        count = max(count + 1, round(_GROWTH * count))
    # A fill that has settled as far as the trials is as good as they were.
    return replace(options, n_modes=best, enough=_TRIAL_TOL), errors


def _error(field: Field, options: FillOptions) -> float:
    """The error of one fill at the withheld values, or NaN if no value could be withheld."""
    filled, _ = fill.iterate(field, options)
    sums = field.passes.evaluate(lambda: filled.run_pass(fill_math.withheld_errors))
    squares, count = sums.total
    return math.sqrt(squares / count) if count else math.nan


def _with_withheld_values(field: Field) -> Field:
    """The field in which some samples also have gaps of a donor."""
    scaling = field.scaling
    present = np.flatnonzero(scaling.rows.present)
    rng = np.random.default_rng(0)

    # A sample is as likely a donor as it has gaps, since the real gaps are what must be filled.
    gappy = scaling.cols.gappy.astype(np.float64)[:, None]
    sums = field.passes.evaluate(lambda: field.run_pass(gap_sums_math.valid_weight, vectors=gappy))
    n_gaps = scaling.n_gappy - sums.rows[present, 0]
    donors = rng.choice(present, _N_DONORS, p=n_gaps / n_gaps.sum())
    is_donor = (np.arange(len(sums.rows))[:, None] == donors).astype(np.float64)
    sums = field.passes.evaluate(lambda: field.run_pass(fill_math.gaps_of_samples, series=is_donor))
    limit = math.ceil(_MAX_SHARE_OF_SAMPLE * scaling.n_weighted)
    masks = np.column_stack([_part_of(gaps > 0, limit, rng) for gaps in sums.cols.T])

    # Enough samples are covered to withhold the share, but at most half of them.
    share_of_sample = masks.sum(axis=0).mean() / scaling.n_gappy
    n_covered = math.ceil(min(_WITHHELD_SHARE / share_of_sample, 1 / 2) * len(present))
    n_covered = max(n_covered, min(_N_DONORS, len(present) // 4))
    donor = np.full(len(is_donor), -1)
    donor[rng.permutation(present)[:n_covered]] = np.arange(n_covered) % _N_DONORS
    rows = replace(scaling.rows, donor=donor)
    cols = replace(scaling.cols, withheld=masks)
    return replace(field, scaling=replace(scaling, rows=rows, cols=cols))


def _part_of(gaps: Array, limit: int, rng: np.random.Generator) -> Array:
    """At most `limit` of a donor's gaps. They follow each other, so that they keep their shapes."""
    cells = np.flatnonzero(gaps)
    part = np.zeros(len(gaps), bool)
    part[np.roll(cells, -rng.integers(len(cells)))[:limit]] = True
    return part
