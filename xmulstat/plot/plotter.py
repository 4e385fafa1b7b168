"""The kinds of figure as methods, and the overview of each kind of result."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from .. import checks
from ..correlation.states import finalize
from ..errors import MulstatTypeError
from ..labels import results
from . import canvas, clouds, correlation, geostat, modes

P = ParamSpec("P")
R = TypeVar("R")


def _kind(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[Any, P], R]:
    checked = checks.public(function)

    @functools.wraps(function)
    def method(self: "Plotter", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return checked(self._result, *args, **kwargs)

    return method


def _of_state(state: xr.Dataset, **options: Any) -> Any:
    return Plotter(finalize(state))(**options)


@functools.wraps(clouds.circle)
def _circle(model: xr.Dataset, *args: Any, **options: Any) -> Any:
    by_structure = model.attrs.get("mulstat_kind") == "structure_modes"
    return (geostat.circles if by_structure else clouds.circle)(model, *args, **options)


_OVERVIEWS: dict[str, Callable[..., Any]] = {
    "cor": correlation.overview,
    "lagcov": correlation.overview,
    "cormat": correlation.matrix,
    "moments": _of_state,
    "matrix_moments": _of_state,
    "eof": modes.modes,
    "mca": modes.modes,
    "outliers": clouds.outliers,
    "variogram": geostat.variogram,
    "lmc": geostat.variogram,
    "covariogram": geostat.parts,
    "bmc": geostat.parts,
    "intrinsic_test": geostat.envelope,
    "structure_modes": geostat.circles,
    "cokrige": geostat.estimates,
}


class Plotter:
    """Call it for a result's overview, which returns the Figure. Its methods draw one kind each."""

    def __init__(self, result: Any) -> None:
        self._result = result

    def __call__(self, **options: Any) -> canvas.Figure:
        if getattr(self._result, "attrs", {}).get("mulstat_kind") in ("project", "reconstruct"):
            raise MulstatTypeError(
                "These are plain series or fields. Draw them with xarray's .plot()."
            )
        kind = results.kind_of(self._result, "plot()", _OVERVIEWS)
        return checks.public(_OVERVIEWS[kind])(self._result, **options).figure

    map = _kind(correlation.map)
    lags = _kind(correlation.lags)
    matrix = _kind(correlation.matrix)
    pattern = _kind(modes.pattern)
    pc = _kind(modes.pc)
    scree = _kind(modes.scree)
    modes = _kind(modes.modes)
    circle = _kind(_circle)
    cloud = _kind(clouds.cloud)
    cloud3d = _kind(clouds.cloud3d)
    outliers = _kind(clouds.outliers)
    variogram = _kind(geostat.variogram)
    codispersion = _kind(geostat.codispersion)
    parts = _kind(geostat.parts)
    envelope = _kind(geostat.envelope)
