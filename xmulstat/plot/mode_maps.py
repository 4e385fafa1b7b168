"""The maps of a model's modes: their values, their colours and their words."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from ..errors import MulstatValueError
from ..labels import results
from ..models import lagged_modes
from ..models.description import LAG, MODE, PHASES, Transform
from ..models.grids import FeatureLayout
from ..models.schema import ModelSchema
from . import canvas, captions, maps, phases, scales
from .canvas import Axes
from .style import Style


def fractions(model: xr.Dataset, schema: ModelSchema, field: FeatureLayout) -> xr.DataArray:
    """Each mode's share of the total: the field's own, or the one that all fields share."""
    return results.required_variable(model, schema.name_of(field, schema.description.fraction))


@dataclass(frozen=True, eq=False)
class ModeMaps:
    """The maps of one output, for one variable of one field of a model, at the caller's labels."""

    model: xr.Dataset
    schema: ModelSchema
    side: str
    variable: Hashable | None
    output: str
    labels: dict[str, Any]

    @classmethod
    def of_each_grid(
        cls,
        model: xr.Dataset,
        schema: ModelSchema,
        output: str | None,
        labels: dict[str, Any],
        variable: Hashable | None = None,
    ) -> list["ModeMaps"]:
        """Those of all fields and variables, or just of those called `variable`."""
        found = [
            cls(model, schema, side, grid.name, output or schema.main_map, labels)
            for side, field in schema.fields_by_argument.items()
            for grid in field.grids
        ]
        chosen = [each for each in found if variable in (None, each.variable)]
        if not chosen:
            names = [each.variable for each in found]
            raise MulstatValueError(f"variable must be one of {names}, not {variable!r}.")
        return chosen

    @property
    def field(self) -> FeatureLayout:
        schema = self.schema
        is_only = schema.description.has_one_field
        return schema.fields[0] if is_only else schema.fields_by_argument[self.side]

    @property
    def name(self) -> Hashable | None:
        return self.variable or self.model.attrs.get(self.field.prefix + "name")

    def values(self, output: str | None = None, **labels: Any) -> xr.DataArray:
        output = output or self.output
        outputs = self.schema.description.outputs
        is_shared = output in outputs and outputs[output].shared
        prefix = results.prefixed(self.variable, "" if is_shared else self.field.prefix)
        canvas.require_output(self.model, output, prefix)
        return canvas.select_labels(self.model[prefix + output], self.labels | labels)

    def shown(self, **labels: Any) -> xr.DataArray:
        """What one panel shows. Maps of several lags give that of the lag nearest to 0."""
        array = self.values(**labels)
        if self.has_lags and LAG in array.dims and maps.is_coloured(array.isel({LAG: 0})):
            return lagged_modes.at_nearest_to_zero(array)
        return array

    @property
    def has_lags(self) -> bool:
        return self.schema.description.transform is Transform.LAGS

    @property
    def is_phase(self) -> bool:
        return self.schema.description.has_phases and self.output == "phase"

    @property
    def is_amplitude(self) -> bool:
        return self.schema.description.has_phases and self.output.endswith("amplitude")

    def shape(self, style: Style) -> float | None:
        return maps.shape(self.values(), style)

    @property
    def label(self) -> str:
        kind = self.schema.description
        quantity: Hashable = self.output
        if self.output in (kind.own_correlation, kind.cross_correlation):
            quantity = "correlation" if kind.has_one_field else f"{self.output} correlation"
        elif self.is_amplitude:
            quantity = "amplitude"
        elif self.output == "pattern" and self.name:
            quantity = self.name
        return canvas.with_units(quantity, self.values())

    def scale(self, array: xr.DataArray, style: Style) -> scales.Scale:
        choose = phases.amplitude_scale if self.is_amplitude else scales.choose
        return choose(array, style)

    @property
    def share_name(self) -> str:
        """The output that holds this field's share of the total. Other fields may have the same."""
        return self.schema.name_of(self.field, self.schema.description.fraction)

    def share(self, mode: int) -> str:
        """Such as "45.0% of the variance". Damped modes overlap, and could seem to hold 300%."""
        kind = self.schema.description
        if kind.has_propagator:
            return ""
        share = float(fractions(self.model, self.schema, self.field).sel({MODE: mode}))
        return f"{100 * share:.1f}% of the {kind.words.total}"

    def title(self, array: xr.DataArray, *, is_of_all: bool = False, has_share: bool = True) -> str:
        """Such as "Mode 1 of sst: 45.0% of the variance"."""
        kind = self.schema.description
        mode = int(array[MODE])
        text = f"Mode {mode}"
        if not (is_of_all or kind.has_one_field or (kind.has_phases and self.output in PHASES)):
            names = {self.model.attrs.get(field.prefix + "name") for field in self.schema.fields}
            is_telling = self.name and (self.variable or len(names) > 1)
            text += f" of {canvas.escape(self.name) if is_telling else self.side}"
        elif not is_of_all and self.variable is not None:
            text += f" of {canvas.escape(self.variable)}"
        if self.has_lags and LAG not in array.dims:
            text += f" at lag {captions.steps(self.model, int(array[LAG]))}"
        share = self.share(mode) if has_share else ""
        is_one_part = len(self.field.grids) > 1 or kind.transform is Transform.VECTOR
        if is_one_part and not is_of_all:
            # The share is that of all the variables together.
            share = share.replace("the variance", "the joint variance")
        return captions.joined(text, share, separator=": ")

    def draw(self, mode: int, ax: Axes, style: Style, *, has_share: bool = True) -> xr.DataArray:
        """Draw one mode with its title and its colour bar, and return what is shown."""
        array = self.shown(mode=mode).compute()
        if self.is_phase:
            phases.draw_phase(array, self.values("amplitude", mode=mode), ax, style)
        else:
            maps.draw(array, self.label, ax, style, self.scale(array, style))
        if self.has_lags and LAG in array.dims and maps.is_coloured(array):
            lag_axis = ax.xaxis if ax.get_xlabel() == LAG else ax.yaxis
            lag_axis.set_label_text(captions.lag_unit(self.model))
        ax.set_title(self.title(array, has_share=has_share), fontsize="medium")
        return array
