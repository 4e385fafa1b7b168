"""One panel of a mode's series in time."""

import numpy as np
import xarray as xr

from ..labels import results
from ..models import damped_modes
from ..models.description import MODE
from ..models.schema import ModelSchema
from . import canvas, captions, lines
from .canvas import Axes

# A field of more variables than this is called x or y.
_MAX_NAMED_VARIABLES = 2


def field_names(model: xr.Dataset) -> captions.Names:
    """What a model's two fields were called, or "x" and "y" if that does not tell them apart."""
    names = []
    for side in ("x", "y"):
        variables = results.list_attribute(model, f"{side}_variables")
        name = " and ".join(map(str, variables)) if len(variables) <= _MAX_NAMED_VARIABLES else ""
        names.append(canvas.escape(name or model.attrs.get(f"{side}_name", side)))
    return captions.Names("x", "y") if names[0] == names[1] else captions.Names(*names)


def draw_series(
    model: xr.Dataset, schema: ModelSchema, mode: int, ax: Axes, *, share: str = ""
) -> None:
    """The series of each field, standardized. The mode's `share` goes into the title."""
    kind = schema.description
    facts = [share]
    if kind.has_phases:
        of_mode = model.sel({MODE: mode})
        is_real = kind.has_propagator and bool(damped_modes.are_real(of_mode))
        _draw_complex_series(ax, of_mode, is_real=is_real)
        facts += _time_scales(of_mode)
    else:
        _draw_real_series(ax, model, schema, mode)
    if kind.series_correlation is not None:
        facts.append(f"r = {float(model[kind.series_correlation].sel({MODE: mode})):.2f}")
    canvas.zero_line(ax)
    ax.set_ylabel("std. dev.")
    details = captions.joined(*facts, separator=", ")
    title = captions.joined(f"{kind.words.series} {mode}", details, separator=": ")
    ax.set_title(title, fontsize="medium")


def _at_dates_of_x(model: xr.Dataset, y: str) -> str:
    """Such as "rain, 3 months later": each value of y is drawn beside the x that it pairs with."""
    name = captions.partner(model, y)
    lag = model.attrs.get("lag", 0)
    if lag == 0:
        return name
    return f"{name}, {captions.steps(model, abs(lag))} {'later' if lag > 0 else 'earlier'}"


def _draw_real_series(ax: Axes, model: xr.Dataset, schema: ModelSchema, mode: int) -> None:
    kind = schema.description
    time = model.attrs.get("time_dim")
    all_series = []
    for field in schema.fields:
        series = results.required_variable(model, field.prefix + "pc").sel({MODE: mode}).compute()
        if not kind.unit_variance:
            series = series / (float(series.std()) or 1)  # A null mode's series is all 0.
        all_series.append(series)
    if kind.has_one_field:
        lines.draw_series(ax, all_series[0], time=time)
        return
    colours = (canvas.COOL, canvas.WARM)
    x, y = field_names(model)
    for series, colour, name in zip(
        all_series, colours, (x, _at_dates_of_x(model, y)), strict=True
    ):
        lines.draw_series(ax, series, time=time, colour=colour, label=name)
    lines.add_legend(ax)


def _draw_complex_series(ax: Axes, of_mode: xr.Dataset, *, is_real: bool) -> None:
    amplitude = results.required_variable(of_mode, "pc_amplitude").compute()
    phase = results.required_variable(of_mode, "pc_phase").compute()
    time = of_mode.attrs.get("time_dim")
    real_part = amplitude * np.cos(phase)
    if is_real:
        lines.draw_series(ax, real_part, time=time)
        return
    lines.draw_series(ax, real_part, time=time, colour=canvas.COOL, label="real")
    lines.draw_series(
        ax, amplitude * np.sin(phase), time=time, colour=canvas.WARM, label="imaginary"
    )
    lines.draw_envelope(ax, amplitude, time=time, label="± amplitude")
    lines.add_legend(ax)


def _time_scales(of_mode: xr.Dataset) -> list[str]:
    """Such as "period 49.3 months", for those that the mode has."""
    period = float(of_mode.get("period", np.nan))
    damping_time = float(of_mode.get("damping_time", np.nan))
    times = {"period": period, "growth time" if damping_time < 0 else "damping time": damping_time}
    return [
        f"{name} {captions.steps(of_mode, abs(steps), '.0f' if 100 <= abs(steps) < 1e6 else '.3g')}"
        for name, steps in times.items()
        if not np.isnan(steps)
    ]
