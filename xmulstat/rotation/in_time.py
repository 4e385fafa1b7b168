"""Rotations that sort the principal components by their behaviour in time."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatValueError
from ..labels import results
from ..labels.axes import Axis
from ..models.schema import MODE
from . import filters_math

Filter = Callable[[np.ndarray], np.ndarray]


def _smooth(n: int, order: int) -> Filter:
    if checks.whole_number("order", order, 1) > n - 2:
        raise MulstatValueError(f"order must be at most {n - 2} for {n} samples, not {order}.")
    return functools.partial(np.diff, n=int(order), axis=0)


def _loess(n: int, window: int, degree: int, jump: int | None, residual: bool) -> Filter:
    window = checks.whole_number("window", window, 3)
    if checks.whole_number("degree", degree) > 2:
        raise MulstatValueError(f"degree must be 0, 1 or 2, not {degree}.")
    step = max(window // 10, 1) if jump is None else checks.whole_number("jump", jump, 1)
    smooth = functools.partial(filters_math.loess, window=window, degree=int(degree), jump=step)
    return (lambda series: series - smooth(series)) if checks.flag("residual", residual) else smooth


def _filter(
    n: int, min_period: Any, max_period: Any, stop: bool, taper: float, detrend: str
) -> Filter:
    if min_period is None and max_period is None:
        raise MulstatValueError(
            "rotate('filter') needs min_period, max_period or both, in samples."
        )
    low = 0 if min_period is None else checks.number("min_period", min_period, 0)
    high = (
        math.inf
        if max_period in (None, math.inf)
        else checks.number("max_period", max_period, max(low, 2))
    )
    gain = filters_math.band_gain(
        n, low, high, checks.flag("stop", stop), checks.number("taper", taper, 0.5, 1)
    )
    if np.ptp(gain) == 0:
        raise MulstatValueError(
            f"The periods {low:g} to {high:g} hold {'all' if gain[0] != stop else 'none'} of those "
            f"that {n} samples resolve, {n}/1, {n}/2, ... 2. Choose a band that divides them."
        )
    return functools.partial(
        filters_math.windowed,
        gain=gain,
        detrend=checks.choice("detrend", detrend, filters_math.DETRENDS),
    )


def _lfca(n: int, cutoff: float) -> Filter:
    return functools.partial(
        filters_math.lanczos, cutoff=checks.number("cutoff", cutoff, 2, ends=False)
    )


# Each method's filter, and its options with their defaults. Ellipsis marks a required one.
METHODS: dict[str, tuple[Callable[..., Filter], dict[str, Any]]] = {
    "smooth": (_smooth, {"order": 1}),
    "loess": (_loess, {"window": ..., "degree": 1, "jump": None, "residual": False}),
    "filter": (
        _filter,
        {"min_period": None, "max_period": None, "stop": False, "taper": 0.54, "detrend": "none"},
    ),
    "lfca": (_lfca, {"cutoff": ...}),
}


def _members(model: xr.Dataset, method: str) -> np.ndarray:
    """The PCs as (member, time, mode), in the order of time."""
    pc, time, call = (
        results.required_variable(model, "pc"),
        model.attrs.get("time_dim"),
        f"rotate({method!r})",
    )
    if time not in pc.dims or pc.sizes[time] < 3:
        raise MulstatValueError(f"{call} needs PCs of at least 3 samples along {time!r}.")
    axis = Axis.from_dim(pc, time, "the model")
    step_index = axis.regular_step_index(call)
    values = pc.transpose(..., time, MODE).to_numpy().reshape(-1, axis.size, pc.sizes[MODE])
    values = values[np.isfinite(values).any(axis=(1, 2))][:, np.argsort(step_index)]
    holes = np.ptp(step_index) + 1 - axis.size + int(np.isnan(values).any(axis=2).sum())
    if holes:
        raise MulstatValueError(
            f"{call} needs a time axis without holes, but the model is {axis.describe()} and "
            f"lacks {holes} of its samples. Interpolate them before the EOFs, or analyse seasonal "
            "means."
        )
    return values


def rotation(
    model: xr.Dataset, method: str, options: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The rotation, and each new mode's filtered variance as a share of its whole variance."""
    members = _members(model, method)
    apply = METHODS[method][0](members.shape[1], **options)
    whole, filtered = np.concatenate(members), np.concatenate([apply(series) for series in members])
    turn = np.linalg.eigh(np.atleast_2d(np.cov(filtered, rowvar=False)))[1]
    return turn, (filtered @ turn).var(axis=0, ddof=1) / (whole @ turn).var(axis=0, ddof=1)
