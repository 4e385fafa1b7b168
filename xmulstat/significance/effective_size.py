"""Student's test with the number of independent samples that two red series are worth.

Nothing is resampled. Each series of x and of y gets a lag-1 autocorrelation in each group, and
`effective_size_math` turns the two into a sample size and a p-value.

An autocorrelation is Pearson's r of each sample with the next of its group, over the pairs in
which both are valid, whatever gaps the other field has. It ignores the sample weights, pools the
members, and never reaches across a hole or from one member to another. One autocorrelation serves
all the lags of the test, while the count of valid pairs is each lag's own.
"""

import functools
from dataclasses import replace

import numpy as np

from ..correlation.paired import OUTPUT, Outputs, Paired
from ..engine import driver
from ..engine.steps import Operand, Step, Window
from ..labels import inputs
from ..numerics.arrays import Array, Dims, as_slice
from ..numerics.pairing import Layout
from . import effective_size_math
from .timing import read_timing
from .timing_math import Timing


def _next_times(timing: Timing, partners: Array, n_groups: int) -> Array:
    """For each of x's times, the position of the next one in its group, or -1.

    Only times with a partner in y count, and the last one before a hole has no next.
    """
    next_times = np.full(len(partners), -1)
    for group in range(n_groups):
        times = timing.tested_times(group, partners)
        earlier = times[:-1]
        later = times[1:]
        are_neighbours = timing.follows_directly(times)
        next_times[earlier[are_neighbours]] = later[are_neighbours]
    return next_times


def _autocorrelation(paired: Paired, field: Operand, next_times: Array) -> Operand:
    """The lag-1 autocorrelation of each series of a field on x's time axis, in each group."""
    matched = paired.pairs
    samples = tuple(dim for dim in matched.samples if dim in field.dims)
    cells = tuple(dim for dim in field.dims if dim not in samples)
    each_with_itself = Layout(
        samples=samples, shared=cells, x_only=(), y_only=(), groups=paired.layout.groups
    )
    # Through the window, each sample's partner is the next sample, even in another chunk.
    one_step_later = replace(field, window=Window(matched.time, next_times[None]))
    groups_only = replace(paired, pairs=replace(matched, lags=None, sample_weights=None))
    finalize = Step(effective_size_math.autocorrelation, (), new=groups_only.lag_group_sizes)
    return groups_only.sum_moments(field, one_step_later, each_with_itself, finalize=finalize)


def _autocorrelations(paired: Paired) -> tuple[Operand, Operand]:
    """Those of x and of y, over the samples of the lag that pairs the most of them."""
    matched = paired.pairs
    timing = read_timing(matched, "effective")
    fullest_lag = np.argmax((matched.lookup >= 0).sum(axis=1))
    partners = matched.lookup[fullest_lag]
    next_times = _next_times(timing, partners, paired.layout.groups)

    # Put y on x's time axis. A time without a partner takes y's first value, which no pair uses.
    y_at_partners = paired.y.isel({matched.y.time: as_slice(np.maximum(partners, 0))})
    y = inputs.operand(y_at_partners).renamed({matched.y.time: matched.time})
    x = matched.x_operand(paired.x)
    return _autocorrelation(paired, x, next_times), _autocorrelation(paired, y, next_times)


def effective_test(paired: Paired, cor_outputs: Outputs, dims: Dims) -> tuple[Operand, Operand]:
    """The p-value and the effective sample size on `dims`, for the outputs of `cor`."""
    cor = Operand(cor_outputs["cor"].data, cor_outputs["cor"].dims)
    nobs = Operand(cor_outputs["nobs"].data, cor_outputs["nobs"].dims)
    x_autocorrelation, y_autocorrelation = _autocorrelations(paired)
    step = Step(
        functools.partial(effective_size_math.pvalue_and_size, dims),
        (cor, nobs, x_autocorrelation, y_autocorrelation),
        new={OUTPUT: 2},
    )
    stack = driver.map_blocks(step, keep=dims)
    return stack.item(0), stack.item(1)
