"""Finding the two components of arrows among results, models and plain arrays."""

import re
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ..errors import MulstatValueError
from ..labels import results
from . import canvas, captions
from .statistic import MAIN_OUTPUTS, Statistic, Stippling, variables_of
from .vectors import Vectors

# What a caption calls the field of the arrows.
_ARROWS_FIELD = "their field"
# What tells the name of a northward component from that of its eastward partner.
_NORTH_AND_EAST = (("v", "u"), ("y", "x"), ("north", "east"), ("meridional", "zonal"))


def _is_northward_first(first: object, second: object) -> bool:
    """Whether these are names such as v10 and u10. A Dataset's variables come in any order."""
    northward = str(first).lower()
    for north, east in _NORTH_AND_EAST:
        for match in re.finditer(north, northward):
            if northward[: match.start()] + east + northward[match.end() :] == str(second).lower():
                return True
    return False


def _component(source: Any, owner: Any, output: str | None, stippling: Stippling) -> Any:
    """An array, or the statistic of a result or of the variable of `owner` that has this name."""
    if isinstance(source, xr.DataArray):
        return source
    result, variable = (source, None) if isinstance(source, xr.Dataset) else (owner, source)
    if result.attrs.get("mulstat_kind") in MAIN_OUTPUTS:
        variable = canvas.choose_variable(result, variable)
        # The arrows show the colours' output, if their result has it.
        has_output = output is not None and results.prefixed(variable, output) in result
        return Statistic.from_result(result, variable, output if has_output else None, stippling)
    if isinstance(result, xr.Dataset) and variable is not None:
        # In a model of two fields, the components may belong to either.
        outputs = [f"{side}{output or 'pattern'}" for side in ("", "x_", "y_")]
        for name in (variable, *(results.prefixed(variable, each) for each in outputs)):
            if name in result.data_vars:
                return result[name]
    raise MulstatValueError(
        f"There is no component {variable!r} for the arrows. Pass the names of two variables, or "
        "two arrays, as in arrows=(u, v)."
    )


def _name_of(component: Statistic | xr.DataArray) -> object:
    return component.names.x if isinstance(component, Statistic) else component.name


def named_components(arrows: Any) -> list[str]:
    """The variables of the result itself that `arrows` names."""
    is_pair = isinstance(arrows, tuple | list)
    return [each for each in arrows if isinstance(each, str)] if is_pair else []


def vectors_of(source: Any, owner: Any, output: str | None, stippling: Stippling) -> Vectors | None:
    """The arrows of a Dataset of two variables, or of a pair of results, arrays or names."""
    if source is None:
        return None
    if isinstance(source, xr.Dataset):
        owner = source
        source = variables_of(owner) or list(owner.data_vars)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise MulstatValueError(
            "Arrows need two components, the eastward one first. Analyse a Dataset of just these, "
            "as with winds[['u', 'v']], or pass a pair, such as ('u', 'v')."
        )
    u, v = (_component(each, owner, output, stippling) for each in source)
    if _is_northward_first(_name_of(u), _name_of(v)):
        u, v = v, u
    if not (isinstance(u, Statistic) and isinstance(v, Statistic)):
        u, v = (each.values if isinstance(each, Statistic) else each for each in (u, v))
        return Vectors.from_components(u, v, canvas.units_text(results.units_of(u)))
    vectors = Vectors.from_components(u.values, v.values, u.units)
    vectors = replace(vectors, result=u.result, output=u.output)
    if u.significant is None or v.significant is None:
        return vectors
    return replace(vectors, significant=u.significant | v.significant, test=u.note)


def _heading(result: xr.Dataset, output: str, shown: xr.DataArray) -> str:
    """Such as "Correlation with soi". Arrows and colours may differ in their field alone."""
    names = captions.Names.from_result(result, _ARROWS_FIELD, shown)
    return captions.heading(result, output, names._replace(x=""))


def _selection(result: xr.Dataset, shown: xr.DataArray, dims: list[Any]) -> str:
    names = captions.Names.from_result(result, _ARROWS_FIELD, shown)
    return captions.selection(result, names, shown, dims)


def other_source(winds: Vectors, shown: Statistic) -> str:
    """Say what the arrows show, if that is another statistic, period, lag or group than `shown`."""
    u = winds.u
    # The arrows follow the panel along their own dimensions.
    fixed = [dim for dim in shown.added_dims if dim is not None and dim not in u.dims]
    if winds.result is None:
        # Plain arrays, such as the mean wind, need not have the panel's lag or group.
        differing = [dim for dim in fixed if dim in u.coords and not _agree(u, shown.values, dim)]
        selection = canvas.describe_selection(u, differing)
        return selection and f"arrows: {selection}"

    of_panel = winds.matching(shown.values).u
    heading = _heading(winds.result, winds.output, of_panel)
    of_colours = _heading(shown.result, shown.output, shown.values)
    dims = [dim for dim in (*fixed, winds.result.attrs.get("groupby")) if dim not in u.dims]
    differing = [dim for dim in dict.fromkeys(dims) if not _agree(u, shown.values, dim)]
    period = captions.paired_months(winds.result)
    if period != captions.paired_months(shown.result):
        heading = captions.joined(heading, period, separator=", ")
    if heading == of_colours and not differing:
        return ""
    own = _selection(winds.result, of_panel, differing)
    lacking = [f"not by {canvas.escape(dim)}" for dim in differing if dim not in u.coords]
    return "arrows: " + captions.joined(heading, own, *lacking, separator=", ")


def notes_over_modes(winds: Vectors | None, arrows: Any, model: xr.Dataset) -> list[str]:
    """Say what arrows over a model's maps show, unless they are its own or plain arrays."""
    if winds is None:
        return []
    if winds.result is None:
        is_other_model = isinstance(arrows, xr.Dataset) and "mode" in winds.u.coords
        return (
            ["arrows: the modes of another model"] if is_other_model and arrows is not model else []
        )
    heading = _heading(winds.result, winds.output, winds.u)
    selection = _selection(winds.result, winds.u, ["lag", winds.result.attrs.get("groupby")])
    return ["arrows: " + captions.joined(heading, selection, separator=", "), winds.note()]


def _agree(first: xr.DataArray, second: xr.DataArray, dim: Hashable | None) -> bool:
    """Whether both have one label along `dim`, or both none. To have no lag is to have lag 0."""
    default = 0 if dim == "lag" else None
    labels = [
        np.asarray(each[dim] if dim in each.coords else default).tolist()
        for each in (first, second)
    ]
    return bool(labels[0] == labels[1])
