"""Rotations towards simple patterns: their options, and the warning if one does not converge.

Varimax, quartimax and equamax are all orthomax, each with its own γ. Promax goes on from
varimax to an oblique solution. `orthomax_math` has the mathematics.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..errors import warn
from . import orthomax_math

_ITERATION = {"kaiser": True, "max_iter": 1000, "tol": 1e-9}

# Each method's options, with their defaults. Ellipsis marks one that the user must give.
DEFAULTS: dict[str, Mapping[str, Any]] = {
    "varimax": _ITERATION,
    "quartimax": _ITERATION,
    "equamax": _ITERATION,
    "orthomax": {"gamma": ..., **_ITERATION},
    "promax": {"power": 4, **_ITERATION},
}
# The methods whose matrix is not orthogonal.
OBLIQUE = ("promax",)

# Powers of 2 to 4 are usual. Far beyond them, promax's target keeps little but one cell a mode.
_MAX_POWER = 50


class SimpleStructure(NamedTuple):
    """The `matrix` that multiplies the loadings, and a `record` of γ and of the iteration."""

    matrix: np.ndarray
    record: dict[str, float | bool]


def find_rotation(loadings: np.ndarray, method: str, options: Mapping[str, Any]) -> SimpleStructure:
    """The rotation that makes these loadings, cells × modes, simple in the sense of `method`."""
    kaiser = checks.flag("kaiser", options["kaiser"])
    tol = checks.number("tol", options["tol"], 0)
    max_iter = checks.whole_number("max_iter", options["max_iter"], 1)
    record: dict[str, float | bool] = {}
    if method == "promax":
        power = checks.number("power", options["power"], 1, _MAX_POWER)
        found = orthomax_math.promax(loadings, power, kaiser=kaiser, max_iter=max_iter, tol=tol)
    else:
        gamma = _gamma(method, options, n_modes=loadings.shape[1])
        found = orthomax_math.orthomax(loadings, gamma, kaiser=kaiser, max_iter=max_iter, tol=tol)
        record["gamma"] = gamma

    record["iterations"] = found.iterations
    record["converged"] = found.last_angle <= tol
    if found.last_angle > tol:
        warn(
            f"The {method} rotation did not converge: after {max_iter} iterations it still turns "
            f"by {found.last_angle:.1e} radians, above tol={tol:g}. Raise max_iter, or rotate "
            "fewer modes."
        )
    return SimpleStructure(found.matrix, record)


def _gamma(method: str, options: Mapping[str, Any], n_modes: int) -> float:
    """The weight γ in the orthomax criterion. A larger one evens out the modes' variances."""
    if method == "orthomax":
        return checks.number("gamma", options["gamma"], 0)
    return {"quartimax": 0.0, "varimax": 1.0, "equamax": n_modes / 2}[method]
