"""Rotations of an EOF or MCA model."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from .. import checks
from ..errors import MulstatTypeError, MulstatValueError, warn
from ..models import schema
from ..models.schema import MODE, SOURCE_MODE
from . import apply_math, in_time, orthomax_math

_ITERATION = {"kaiser": True, "max_iter": 1000, "tol": 1e-9}
_OPTIONS: dict[str, dict[str, Any]] = {
    "varimax": _ITERATION,
    "quartimax": _ITERATION,
    "equamax": _ITERATION,
    "orthomax": {"gamma": ..., **_ITERATION},
    "promax": {"power": 4, **_ITERATION},
    **{method: defaults for method, (_, defaults) in in_time.METHODS.items()},
}
# What a rotation leaves as it is. The rest is made anew, or no longer applies.
_KEPT = ("center", "scale", "weights", "sample_norm", "total_variance", "total_squared_covariance")


def _simple_structure(loadings: np.ndarray, method: str, options: dict[str, Any]) -> np.ndarray:
    """The rotation. It adds to `options` how the iteration went."""
    kaiser, tol = checks.flag("kaiser", options["kaiser"]), checks.number("tol", options["tol"], 0)
    max_iter = checks.whole_number("max_iter", options["max_iter"], 1)
    if method == "promax":
        found = orthomax_math.promax(
            loadings, checks.number("power", options["power"], 1, 50), kaiser, max_iter, tol
        )
    else:
        named = {"varimax": 1, "quartimax": 0, "equamax": loadings.shape[1] / 2}
        options["gamma"] = checks.number("gamma", named.get(method, options.get("gamma")), 0)
        found = orthomax_math.orthomax(loadings, options["gamma"], kaiser, max_iter, tol)
    options |= {"iterations": found.iterations, "converged": found.change <= tol}
    if found.change > tol:
        warn(
            f"The {method} rotation did not converge: after {max_iter} iterations it still turns "
            f"by {found.change:.1e} radians, above tol={tol:g}. Raise max_iter, or rotate fewer "
            "modes."
        )
    return found.matrix


@checks.public
def rotate(
    model: xr.Dataset, method: str = "varimax", n_modes: int | None = None, **options: Any
) -> xr.Dataset:
    """Rotate the first modes of an EOF or MCA model.

    The loadings, eigenvector·√variance, are multiplied by `rotation`. For MCA they are both
    sides' vectors times √singular_value, stacked. Every method keeps the reconstruction. All
    but promax also keep the PCs of an EOF model uncorrelated, and their summed variance.

    Parameters
    ----------
    model : Dataset
        A result of `eof`, `mca` or `decompose`.
    method : str
        Towards simple patterns, sorted by variance:

        - ``"varimax"``, ``"quartimax"``, ``"equamax"``, or ``"orthomax"`` with `gamma`. Their
          options are ``kaiser=True``, ``max_iter=1000`` and ``tol=1e-9``, an angle.
        - ``"promax"``, which is oblique, with the same and ``power=4``.

        By behaviour in time, for EOF models, sorted by `criterion`. Periods count samples.

        - ``"smooth"``: the smallest differences of ``order=1`` come first.
        - ``"loess"``: `window`, ``degree=1``, `jump`, ``residual=False``.
        - ``"filter"``: `min_period`, `max_period`, ``stop=False``, ``taper=0.54``, and
          `detrend`, one of ``"none"``, ``"mean"``, ``"drift"`` and ``"linear"``.
        - ``"lfca"``: a Lanczos low pass with the period `cutoff`.
    n_modes : int, optional
        How many modes to rotate and return. By default all.

    Returns
    -------
    Dataset
        A model of the same kind, with `rotation`. A time rotation adds `criterion`, the
        filtered variance over the whole variance, and promax adds `pc_cormat`.

    Examples
    --------
    >>> model = sst.mulstat.eof(4)
    >>> rotated = model.mulstat.rotate("varimax")
    >>> print(f"{rotated.variance.sum() / model.variance.sum():.6f}")
    1.000000
    """
    model, frame = schema.open_model(model, "rotate()")
    defaults = _OPTIONS[checks.choice("method", method, _OPTIONS)]
    checks.known_options(f"rotate({method!r})", options, defaults)
    options = defaults | options
    if lacking := [name for name, value in options.items() if value is ...]:
        raise MulstatTypeError(f"rotate({method!r}) needs the option {lacking[0]}=.")
    earlier, by_time = model.attrs.get("rotation_method"), method in in_time.METHODS
    if earlier == "promax" or (earlier and frame.kind == "mca"):
        raise MulstatValueError(
            f"This model is rotated by {earlier} already, so its series are correlated. Rotate the "
            "model that it came from."
        )
    if by_time and (frame.kind == "mca" or not frame.samples):
        raise MulstatValueError(
            f"rotate({method!r}) needs the PCs of eof(), which this model lacks. Use varimax or "
            "another rotation of the patterns."
        )
    model = schema.select_modes(model, n_modes, "n_modes", first=True).compute()
    arrays = {name: frame.read(model, name) for name in frame.names(model)}
    live = np.flatnonzero(arrays["variance" if frame.kind == "eof" else "singular_value"] > 0)
    turn, order, criterion = np.eye(model.sizes[MODE]), None, np.zeros(model.sizes[MODE])
    if len(live) and by_time:
        turn[np.ix_(live, live)], criterion[live] = in_time.rotation(
            model.isel({MODE: live}), method, options
        )
        ranks = np.argsort(criterion[live] * (1 if method == "smooth" else -1), kind="stable")
        order = np.append(live[ranks], np.setdiff1d(np.arange(len(turn)), live))
    elif len(live):
        turn[np.ix_(live, live)] = _simple_structure(
            apply_math.loadings(arrays)[:, live], method, options
        )

    if frame.kind == "mca":
        new = apply_math.mca(arrays, turn, bool(model.attrs.get("center", 1)))
    else:
        new = apply_math.eof(arrays, turn, order, method == "promax")
        new["criterion"] = None if order is None else criterion[order]
    new |= {name: values for name, values in arrays.items() if frame.field_of(name)[1] in _KEPT}
    frame = replace(
        frame, attrs={k: v for k, v in frame.attrs.items() if not k.startswith("rotation_")}
    )
    record = {f"rotation_{name}": value for name, value in ({"method": method} | options).items()}
    result = frame.build(new, record)
    return result.assign_coords(
        {SOURCE_MODE: result[SOURCE_MODE].copy(data=model[MODE].to_numpy())}
    )
