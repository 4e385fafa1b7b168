"""``result.mulstat.plot``: a method for each figure, and an overview for each kind of result."""

from collections.abc import Callable, Sequence
from typing import Any

import xarray as xr

from ..dispatch import finalize
from ..labels import results
from ..methods import Wrapper, as_method
from ..models.kinds import KINDS
from . import (
    canvas,
    clouds,
    correlation,
    fields,
    geostat,
    matrices,
    modes,
    moving,
    overview,
    scree,
    tested,
)
from .calls import figure_call
from .statistic import MAIN_OUTPUTS
from .style import Style


def _state_overview(state: xr.Dataset, **options: Any) -> canvas.Figure:
    """A state is drawn as the result that it stands for."""
    return Plotter(finalize(state))(**options)


def _overviews() -> dict[str, Callable[..., canvas.Axes | canvas.Figure]]:
    """What draws each kind of result. All models whose modes stand still have one overview."""
    return {
        **dict.fromkeys(MAIN_OUTPUTS, overview.overview),
        "cormat": matrices.matrix,
        "moments": _state_overview,
        "matrix_moments": _state_overview,
        "eof_moments": _state_overview,
        **{name: moving.overview_of(kind) or modes.modes for name, kind in KINDS.items()},
        "outliers": clouds.outliers,
        "variogram": geostat.variogram,
        "lmc": geostat.variogram,
        "covariogram": geostat.parts,
        "bmc": geostat.parts,
        "intrinsic_test": geostat.envelope,
        "structure_modes": circle,
        "cokrige": geostat.estimates,
    }


@figure_call()
def circle(
    model: xr.Dataset, modes: Sequence[int] = (2, 1), *, ax: canvas.Axes | None = None, style: Style
) -> canvas.Axes:
    """Each variable at its correlations with two modes: `modes` is (abscissa, ordinate)."""
    if model.attrs.get("mulstat_kind") == "structure_modes":
        # The modes of a coregionalization have a circle for each structure.
        return geostat.circles(model, modes, ax, style)
    return clouds.circle(model, modes, ax, style)


class Plotter(Wrapper):
    """Call it for a result's overview, which returns the Figure. Its methods draw one kind each."""

    def __init__(self, result: xr.DataArray | xr.Dataset) -> None:
        super().__init__(result)

    def __call__(self, **options: Any) -> canvas.Figure:
        if fields.is_plain(self._obj):
            return fields.overview(self._obj, **options)
        overviews = _overviews()
        draw = overviews[results.kind_of(self._obj, "plot()", overviews)]
        if scree.is_tested(self._obj):
            draw = tested.overview
        # Some return their Axes and some their Figure. The `figure` of a Figure is itself.
        return draw(self._obj, **options).figure

    map = as_method(correlation.map)
    lags = as_method(correlation.lags)
    hovmoller = as_method(correlation.hovmoller)
    arrows = as_method(correlation.arrows)
    matrix = as_method(matrices.matrix)
    pattern = as_method(modes.pattern)
    pc = as_method(modes.pc)
    scree = as_method(scree.scree)
    modes = as_method(modes.modes)
    circle = as_method(circle)
    cloud = as_method(clouds.cloud)
    cloud3d = as_method(clouds.cloud3d)
    outliers = as_method(clouds.outliers)
    variogram = as_method(geostat.variogram)
    codispersion = as_method(geostat.codispersion)
    parts = as_method(geostat.parts)
    envelope = as_method(geostat.envelope)
