"""Tests of a correlation that allow for autocorrelation or for odd distributions."""

import functools
import math
from dataclasses import asdict, replace
from typing import Any, Literal

import numpy as np
import xarray as xr

from .. import checks
from ..correlation.cor import correlate, correlation_options
from ..correlation.paired import (
    OUTPUT,
    Outputs,
    Paired,
    for_each_variable,
    pairing_options,
    recorded,
)
from ..engine import driver, graphs, resources, runtime
from ..engine.steps import Operand, Step, Window, is_lazy
from ..errors import MulstatTypeError, MulstatValueError
from ..labels import groups, inputs, pairs
from ..labels.axes import Align
from ..labels.inputs import Data, Dim, Series
from ..labels.pairs import Pairs
from ..numerics.arrays import as_slice
from ..numerics.pairing import Layout
from . import resampling_math
from .surrogates_math import METHODS, SurrogateOptions

Method = Literal["permutation", "phase", "davison-hinkley", "block", "effective"]
_LAG, _DRAW = "mulstat lag", "mulstat surrogate"


def _timing(matched: Pairs, method: str) -> tuple[np.ndarray, np.ndarray]:
    """The place in time and the group of each sample of x."""
    axis, codes = matched.axis, matched.sample_operands[0]
    if codes is not None and codes.dims != (matched.time,):
        raise MulstatValueError(
            f"cor_test needs groups along {matched.time!r} alone, not {codes.dims}. Test each "
            "apart."
        )
    if method == "permutation":
        step_index = np.arange(axis.size)
    else:
        guide = (
            axis
            if axis.labels is None or axis.labels.is_unique
            else replace(axis, labels=None, dates=None)
        )
        step_index = guide.regular_step_index(f"method={method!r}")
    return step_index, np.zeros(axis.size, int) if codes is None else codes.data


def _require_suitable(
    null: SurrogateOptions, paired: Paired, step_index: np.ndarray, codes: np.ndarray
) -> None:
    matched, longest = paired.pairs, 0
    for partners in matched.lookup if null.method != "permutation" else ():
        for code in range(paired.layout.groups):
            steps = resampling_math.steps_within(
                np.sort(step_index[(codes == code) & (partners >= 0)])
            )
            longest = max(longest, len(steps))
            if null.method != "block" and (np.diff(steps) > 1).any():
                raise MulstatValueError(
                    f"method={null.method!r} needs a complete series, but the paired samples have "
                    "holes in time, as between seasons. Use method='block', whose blocks stay "
                    "within each stretch, or 'effective'."
                )
    room = null.season or longest
    if null.block_size is not None and null.block_size > min(room, longest - 1):
        raise MulstatValueError(
            f"block_size must be at most {min(room, longest - 1)}, for {longest} samples"
            f"{f' in seasons of {room}' if null.season else ''}, not {null.block_size}."
        )
    if paired.y.chunks is None and null.method != "permutation":
        used = np.unique(matched.lookup[:, codes >= 0])
        valid: Any = np.isfinite(
            inputs.decoded(paired.y).variable.isel({matched.y.time: used[used >= 0]})
        )
        null.require_complete(int((~valid & valid.any(matched.y.time)).sum()))


def _resampled(paired: Paired, null: SurrogateOptions, available: bool) -> Operand:
    matched, layout = paired.pairs, paired.layout
    x, y = matched.x_operand(paired.x), matched.y_operand(paired.y)
    # An index that the members share must have surrogates that they share too.
    own = replace(layout, samples=tuple(d for d in layout.samples if d in y.dims), x_only=())
    new = {_LAG: len(matched.lookup), _DRAW: null.count + 1, **{d: y.sizes[d] for d in own.samples}}
    size, lazy = 8 * math.prod(new.values()), is_lazy(x.data) or is_lazy(y.data)
    resources.require_memory(
        size * (2 + 6 / new[_LAG]),
        f"Holding {null.count:,} resamples of {math.prod(new[d] for d in own.samples):,} samples"
        + f" at {new[_LAG]} lags" * (new[_LAG] > 1),
        "Ask for fewer resamples or lags",
        lazy,
    )
    step_index, codes = _timing(matched, null.method)
    _require_suitable(null, paired, step_index, codes)
    if not is_lazy(y.data) and (
        lazy or size * math.prod(own.counts(y.sizes)) > resources.memory_limit() / 8
    ):
        y = replace(y, data=graphs.chunked(y.data, -1))  # The workers draw the surrogates.
    draw = Step(
        functools.partial(resampling_math.surrogates, null, own, step_index, codes), (y,), new
    )
    group, _, weights = matched.sample_operands
    operands = (x, driver.map_blocks(draw, own.features), group, weights)
    count = Step(
        functools.partial(resampling_math.resampled_pvalues, layout, available),
        operands,
        paired.extra,
    )
    found = driver.map_blocks(count, layout.features)
    if is_lazy(found.data) and not lazy:
        return replace(found, data=runtime.compute(found.data, local=True)[0])
    return found


def _autocorrelations(paired: Paired) -> list[Operand]:
    """The correlation of each sample with the next of its group, in x and in y."""
    matched = paired.pairs
    step_index, codes = _timing(matched, "effective")
    partners = matched.lookup[
        0 if matched.lags is None else np.argmax((matched.lookup >= 0).sum(axis=1))
    ]
    following, order = np.full(len(step_index), -1), np.argsort(step_index)
    for code in range(paired.layout.groups):
        times = order[(codes[order] == code) & (partners[order] >= 0)]
        adjacent = np.diff(resampling_math.steps_within(step_index[times])) == 1
        following[times[:-1][adjacent]] = times[1:][adjacent]
    y = inputs.operand(paired.y.isel({matched.y.time: as_slice(np.maximum(partners, 0))}))
    plain = replace(paired, pairs=replace(matched, lags=None, sample_weights=None))
    found = []
    for side in (matched.x_operand(paired.x), y.renamed({matched.y.time: matched.time})):
        samples = tuple(d for d in matched.samples if d in side.dims)
        layout = Layout(
            samples, tuple(d for d in side.dims if d not in samples), (), (), paired.layout.groups
        )
        later = replace(side, window=Window(matched.time, following[None]))
        found.append(
            plain.reduce(
                side, later, layout, Step(resampling_math.autocorrelation, (), plain.extra)
            )
        )
    return found


def _null(method: str, n_resamples: Any, seed: Any, normal: Any, **blocks: Any) -> SurrogateOptions:
    given = {
        name: checks.whole_number(name, value, 1)
        for name, value in blocks.items()
        if value is not None
    }
    owners = dict.fromkeys(given, "block") | (
        {} if checks.flag("normal", normal) else {"normal": "davison-hinkley"}
    )
    for name, owner in owners.items():
        if method != owner:
            raise MulstatTypeError(f"{name} is an option of method={owner!r}, not of {method!r}.")
    count = checks.whole_number("n_resamples", n_resamples, 1)
    return SurrogateOptions(method, count, checks.seed(seed), bool(normal), **given)


@checks.public
def cor_test(
    x: Data,
    y: Series,
    dim: Dim = None,
    *,
    method: Method,
    n_resamples: int = 999,
    seed: int | np.random.Generator | None = None,
    normal: bool = True,
    block_size: int | None = None,
    periodicity: int | None = None,
    season: int | None = None,
    missing: Literal["pairwise", "available"] = "pairwise",
    lags: pairs.Lags = None,
    period: int | None = None,
    groupby: groups.GroupBy = None,
    sample_weights: Series | None = None,
    predict: Literal["x", "y"] = "x",
    standardize_slope: bool = False,
    alpha: float | None = None,
    min_obs: int = 3,
    align: Align = "auto",
    ddof: int = 1,
) -> xr.Dataset:
    """`cor`, with a `pvalue` from resampling or from an effective sample size.

    A resampled p is (1 + the count of ``|r*| >= |r|``) / (n_resamples + 1). One set of
    surrogates of y serves all cells, and each r* uses its cell's valid pairs. Each lag and
    each group is tested apart. The options that are not listed here are `cor`'s.

    Parameters
    ----------
    method : str
        - ``"permutation"`` shuffles y's valid values. It assumes independent samples.
        - ``"phase"`` keeps y's Fourier amplitudes and draws its phases.
        - ``"davison-hinkley"`` is their phase scrambling, which also varies the amplitudes.
        - ``"block"`` resamples moving blocks of y.
        - ``"effective"`` is Student's test with n(1 - r1·r2)/(1 + r1·r2) samples, at most n,
          where r1 and r2 are the lag-1 autocorrelations. It adds `n_effective`.

        The second to the fourth need a y without gaps. x may have any.
    n_resamples : int
        The number of surrogates.
    seed : int or numpy Generator, optional
        The same seed gives the same p-values under any chunking. If there is none, one is
        drawn and recorded in the attributes.
    normal : bool
        For ``"davison-hinkley"``: False scrambles y's normal scores, and keeps its values.
    block_size, periodicity, season : int, optional
        For ``"block"``: the length of a block, by default from y's autocorrelation; a cycle
        whose phase the blocks keep; and the length of the seasons that no block crosses.

    Examples
    --------
    >>> cell = sst.sel(latitude=0, longitude=210, method="nearest")
    >>> tested = cell.mulstat.cor_test(soi, method="phase", seed=1)
    >>> bool(tested.pvalue > 100 * cell.mulstat.cor(soi).pvalue)
    True
    """
    checks.choice("method", method, (*METHODS, "effective"))
    null = _null(
        method,
        n_resamples,
        seed,
        normal,
        block_size=block_size,
        periodicity=periodicity,
        season=season,
    )
    options = correlation_options(missing, predict, standardize_slope, alpha, min_obs, ddof)
    matched = pairs.match(
        *pairs.read_two(x, y, dim), align, lags, period, groupby, None, sample_weights
    )

    def analyse(paired: Paired) -> Outputs:
        states, about = paired.states(), f"two-sided p-value of the {method} test"
        if method != "effective":
            pvalue = states.output(_resampled(paired, null, missing == "available"), about)
            outputs = correlate(states, options)
            return outputs | {
                "pvalue": pvalue.copy(data=pvalue.where(outputs["cor"].notnull()).data)
            }
        outputs = correlate(states, options)
        known = [Operand(outputs[name].data, outputs[name].dims) for name in ("cor", "nobs")]
        test = functools.partial(resampling_math.effective_test, states.dims)
        stack = driver.map_blocks(
            Step(test, (*known, *_autocorrelations(paired)), {OUTPUT: 2}), states.dims
        )
        size = states.output(stack.item(1), "effective number of samples")
        return outputs | {"pvalue": states.output(stack.item(0), about), "n_effective": size}

    record = (
        {"method": method}
        if method == "effective"
        else asdict(null) | {"count": None, "n_resamples": null.count}
    )
    return for_each_variable(
        "cor", matched, analyse, pairing_options(matched, align) | recorded(options) | record
    )
