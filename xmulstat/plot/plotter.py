"""The kinds of figure as methods, and the overview of each kind of result."""

import functools
from collections.abc import Callable
from typing import Any

import xarray as xr

from .. import checks
from ..correlation.states import finalize
from ..errors import MulstatTypeError
from ..labels import results
from ..methods import Wrapper, as_method
from . import canvas, clouds, correlation, geostat, modes


def _of_state(state: xr.Dataset, **options: Any) -> Any:
    return Plotter(finalize(state))(**options)


@checks.public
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


class Plotter(Wrapper):
    """Call it for a result's overview, which returns the Figure. Its methods draw one kind each."""

    def __init__(self, result: xr.DataArray | xr.Dataset) -> None:
        super().__init__(result)

    def __call__(self, **options: Any) -> canvas.Figure:
        if getattr(self._obj, "attrs", {}).get("mulstat_kind") in ("project", "reconstruct"):
            raise MulstatTypeError(
                "These are plain series or fields. Draw them with xarray's .plot()."
            )
        kind = results.kind_of(self._obj, "plot()", _OVERVIEWS)
        return checks.public(_OVERVIEWS[kind])(self._obj, **options).figure

    map = as_method(correlation.map)
    lags = as_method(correlation.lags)
    matrix = as_method(correlation.matrix)
    pattern = as_method(modes.pattern)
    pc = as_method(modes.pc)
    scree = as_method(modes.scree)
    modes = as_method(modes.modes)
    circle = as_method(_circle)
    cloud = as_method(clouds.cloud)
    cloud3d = as_method(clouds.cloud3d)
    outliers = as_method(clouds.outliers)
    variogram = as_method(geostat.variogram)
    codispersion = as_method(geostat.codispersion)
    parts = as_method(geostat.parts)
    envelope = as_method(geostat.envelope)
