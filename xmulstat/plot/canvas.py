"""What every figure needs: plain text, an abscissa of dates or names, and a selection.

A panel is one subplot. matplotlib is optional, and is imported only when something is drawn.
"""

import math
import re
from collections.abc import Hashable, Iterable
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..errors import MulstatValueError
from ..labels import cell_labels, cf, results
from ..labels.times.dates import MONTH_NAMES, SEASONS
from . import geography, times

if TYPE_CHECKING:
    from matplotlib.axis import XAxis, YAxis
    from matplotlib.figure import Figure
else:
    # Annotations are evaluated on import, when matplotlib must not be loaded.
    Figure = Any

# matplotlib's Axes. Its stubs lack what the 3-D axes and the tick locators add, so it is unchecked.
Axes = Any

WARM = "#b2182b"
COOL = "#2166ac"
GREY = "0.55"
INK = "0.15"
POINTS_PER_INCH = 72
# The attribute in which a panel of cells keeps its chart, so that more can be drawn on it.
CHART = "_mulstat_chart"

_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)

# A power as CF writes it, in "m s-1" or "m2". Those of "CO2" and "1e-3" are none.
_BARE_POWER = re.compile(
    r"((?<=[a-zA-Z])(?<!\d[eE])-\d|(?<=\b[msK])[23]|(?<=\b[kc]m)[23])(?=$|[ )/])"
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "^")
# An axis of these dimensions needs no name beside its labels, such as "DJF".
_SELF_EXPLAINING_DIMS = ("season", "variable")
_MIN_NAME_LETTERS = 3

# More names than this along an axis would overlap.
_MAX_NAMED_TICKS = 30
_DATE_TICK_SHARE = 0.75
_DATE_TICK_COUNTS = (5, 9)
# An error lists up to so many labels.
_MAX_LISTED = 12
# Names along the abscissa are turned upright when together they have more characters than this.
_MAX_LEVEL_CHARACTERS = 36


def import_pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot
    except ImportError:
        raise MulstatValueError(
            "Plots need matplotlib: pip install matplotlib basemap-data"
        ) from None
    return matplotlib.pyplot


def escape(text: object) -> str:
    """Escape dollar signs, so that users' names and units are never read as mathematics."""
    return str(text).replace("$", r"\$")


def number_text(value: float, spec: str = "g") -> str:
    """A number with a true minus sign, as matplotlib's ticks have."""
    return format(value, spec).replace("-", "−")


def with_units(name: object, array: xr.DataArray) -> str:
    """Return a label such as "slope [K]", or the name alone if the array has no units."""
    units = units_text(results.units_of(array))
    return f"{escape(name)} [{units}]" if units else escape(name)


def units_text(units: str) -> str:
    """Units with raised powers. Those of a pure number are left out."""
    if units == "1":
        return ""
    units = units.replace("(°C)", "°C").replace("(%)", "%")
    units = _BARE_POWER.sub(r"^\g<0>", units)
    units = re.sub(r"\^-?\d+(?![\d./])", lambda power: power[0].translate(_SUPERSCRIPTS), units)
    return escape(units)


def on_two_lines(label: str) -> str:
    """Break a label, before its units if it has any."""
    return label.replace(" [", "\n[", 1) if " [" in label else label.replace(" ", "\n", 1)


def inches(ax: Axes) -> np.ndarray:
    """The width and the height of a panel, as the figure stands."""
    ax.apply_aspect()
    return ax.bbox.size / ax.figure.dpi


def has_cells(ax: Axes) -> bool:
    return hasattr(ax, CHART)


def is_map(ax: Axes) -> bool:
    return has_cells(ax) and ax.get_aspect() != "auto"


def is_numeric(array: xr.DataArray | np.ndarray) -> bool:
    return array.dtype.kind in "fiu"


def _set_date_ticks(axis: "XAxis | YAxis") -> None:
    import matplotlib.dates

    # matplotlib's count is for numbers of about three characters, and a date has more.
    most = int(np.clip(_DATE_TICK_SHARE * axis.get_tick_space(), *_DATE_TICK_COUNTS))
    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=most)
    axis.set_major_locator(locator)
    axis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))


def _write_ticks_in_full(axis: "XAxis | YAxis") -> None:
    """matplotlib would write the years of a short record as fractions, and "+2e3" beside them."""
    from matplotlib.ticker import ScalarFormatter

    axis.set_major_formatter(ScalarFormatter(useOffset=False))


def _tick_text(label: object) -> str:
    if isinstance(label, float | np.floating):
        return f"{label:g}"
    return escape(label)


def set_named_ticks(axis: "XAxis | YAxis", labels: np.ndarray) -> None:
    """Write the labels at 0, 1, 2 and so on, or every few of them if they are many."""
    step = math.ceil(len(labels) / _MAX_NAMED_TICKS)
    texts = [_tick_text(label) for label in labels[::step]]
    is_crowded = axis.axis_name == "x" and sum(map(len, texts)) > _MAX_LEVEL_CHARACTERS
    axis.set_ticks(range(0, len(labels), step), texts, rotation=90 if is_crowded else 0)


def _holds_months(coordinate: xr.DataArray) -> bool:
    is_named_so = coordinate.name == "month" and coordinate.dtype.kind in "iu"
    return is_named_so and bool(((coordinate >= 1) & (coordinate <= len(MONTH_NAMES))).all())


def _month_name(month: int) -> str:
    return MONTH_NAMES[month - 1].title()


def set_degree_ticks(axis: Any, *, is_longitude: bool) -> None:
    from .artists import DegreeLocator

    axis.set_major_locator(DegreeLocator())
    axis.set_major_formatter(geography.longitude_text if is_longitude else geography.latitude_text)


def has_even_steps(array: xr.DataArray, dim: Hashable) -> bool:
    """Whether it is time, longitude or latitude, along which a long step is a hole."""
    angles = [*geography.names_of(array, cf.LONGITUDE), *geography.names_of(array, cf.LATITUDE)]
    return dim in [*angles, "year", "month", "dayofyear"] or times.is_time(array, dim)


def set_up_axis(array: xr.DataArray, dim: Hashable, axis: "XAxis | YAxis") -> np.ndarray:
    """Set up an axis for a dimension, and return where its points go along it."""
    _require_values(array)
    coordinate = array[dim]
    labels = coordinate.to_numpy()
    in_time = times.abscissa(array, dim)
    if in_time is not None:
        axis.set_label_text(escape(in_time.label))
        if in_time.positions.dtype.kind == "M":
            _set_date_ticks(axis)
        else:
            _write_ticks_in_full(axis)
        return in_time.positions
    if _holds_months(coordinate):
        axis.set_ticks(labels, [_month_name(month) for month in labels])
        return labels
    is_longitude = dim in geography.names_of(array, cf.LONGITUDE)
    if is_numeric(labels) and (is_longitude or dim in geography.names_of(array, cf.LATITUDE)):
        set_degree_ticks(axis, is_longitude=is_longitude)
        degrees = cell_labels.in_degrees(coordinate.variable).to_numpy()
        return geography.unwrap_longitudes(degrees) if is_longitude else degrees
    axis.set_label_text("" if dim in _SELF_EXPLAINING_DIMS else with_units(dim, coordinate))
    if not is_numeric(labels):
        set_named_ticks(axis, labels)
        return np.arange(len(labels))
    if labels.dtype.kind != "f":
        from matplotlib.ticker import MaxNLocator

        axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if times.is_time(array, dim):
        _write_ticks_in_full(axis)
    return labels


def zero_line(ax: Axes, *, upright: bool = False) -> None:
    draw = ax.axvline if upright else ax.axhline
    draw(0, color=GREY, linewidth=0.6, zorder=0)


def halo() -> list[Any]:
    """A white outline, which keeps text legible over lines and colours."""
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=1.8, foreground="white")]


def band(
    ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: Any = COOL, **options: Any
) -> None:
    ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, **options)


def largest(values: ArrayLike) -> float:
    """Return the largest finite magnitude, or 1 if that is zero."""
    magnitudes = np.abs(np.asarray(values, float))
    return float(magnitudes[np.isfinite(magnitudes)].max(initial=0)) or 1.0


def choose_variable(
    result: xr.Dataset, variable: Hashable | None, prefix: str = ""
) -> Hashable | None:
    """Check which variable of the analysed Dataset to draw: by default the first.

    `prefix` is that of a model's field. The result of a DataArray has none, which gives None.
    """
    names = results.variable_keys(result, prefix)
    if variable is None:
        return names[0]
    if variable not in names:
        raise MulstatValueError(f"variable must be one of {names}, not {variable!r}.")
    return variable


def require_output(result: xr.Dataset, output: str, prefix: str) -> None:
    """`prefix` is what the names of the drawn variable's outputs begin with."""
    if prefix + str(output) not in result.variables:
        outputs = [str(name) for name in result.data_vars if str(name).startswith(prefix)]
        raise MulstatValueError(
            f"This result lacks its variable {prefix + str(output)!r}. Pass it whole, or draw one "
            f"of the outputs {[name.removeprefix(prefix) for name in outputs]}."
        )


def _require_values(array: xr.DataArray | xr.Dataset) -> None:
    for dim, size in array.sizes.items():
        if size == 0:
            raise MulstatValueError(
                f"There is nothing to draw: {dim!r} is empty. If it is a selection, check that its "
                "ends are among the labels, and in their order."
            )


def select_labels(array: _Labelled, labels: dict[str, Any]) -> _Labelled:
    """Return ``array.sel(labels)``, or explain why it fails."""
    try:
        selected = array.sel(labels)
    except (KeyError, ValueError, IndexError):
        known = [f"{dim} has {_some_labels(array[dim])}" for dim in labels if dim in array.dims]
        found = "; ".join(known) or f"the result has {dict(array.sizes)}"
        raise MulstatValueError(f"{labels} selects nothing: {found}. Check the labels.") from None
    _require_values(selected)
    return selected


def _some_labels(coordinate: xr.DataArray) -> str:
    texts = [str(label) for label in coordinate.to_numpy()]
    return ", ".join(texts if len(texts) <= _MAX_LISTED else [*texts[:3], "...", texts[-1]])


def with_seasons_in_order(array: _Labelled) -> _Labelled:
    """`groupby` sorts them by the alphabet."""
    if "season" not in array.indexes or not set(array.indexes["season"]) <= set(SEASONS):
        return array
    return array.isel(season=np.argsort([SEASONS.index(s) for s in array.indexes["season"]]))


def _is_name(label: object) -> bool:
    """Such as "Caribbean", which says what it is. A code such as "03" or "A" does not."""
    return isinstance(label, str) and sum(map(str.isalpha, label)) >= _MIN_NAME_LETTERS


def _degrees(angle: xr.DataArray) -> float:
    return float(cell_labels.in_degrees(angle.variable))


def describe_selection(array: xr.DataArray, dims: Iterable[Hashable]) -> str:
    """Name the one label that was selected along each of these, as in "level 500, DJF"."""
    parts: list[str] = []
    for dim in dims:
        if dim not in array.coords or array[dim].ndim > 0:
            continue
        label = array[dim].to_numpy()
        if _holds_months(array[dim]):
            parts.append(_month_name(int(label)))
        elif (in_time := times.selected_text(array, dim)) is not None:
            parts.append(escape(in_time))
        elif dim in geography.names_of(array, cf.LONGITUDE):
            parts.append(geography.longitude_text(_degrees(array[dim])))
        elif dim in geography.names_of(array, cf.LATITUDE):
            parts.append(geography.latitude_text(_degrees(array[dim])) if label else "equator")
        elif dim in _SELF_EXPLAINING_DIMS or _is_name(label.item()):
            parts.append(escape(label))
        elif is_numeric(label):
            units = units_text(results.units_of(array[dim]))
            parts.append(f"{escape(dim)} {_tick_text(label[()])} {units}".strip())
        else:
            parts.append(escape(f"{dim} {label}"))
    return ", ".join(parts)
