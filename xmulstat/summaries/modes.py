"""Summaries of the models, and of their outliers."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from ..labels import alignment, results
from ..models import origins
from ..models.description import LAG, MODE, ModelKind
from ..models.kinds import KINDS
from . import phrases
from .phrases import Line, Summary

_MAX_MODES = 10
_SOLVERS = {
    "covariance": "a direct one, from the products of the cells",
    "gram": "a direct one, from the products of the samples",
    "krylov": "Krylov iteration",
    "sketch": "a sketch, which is approximate",
}
_WEIGHTINGS = {
    "none": "all cells count alike, whatever their area",
    "coslat": "cells count by their area (coslat)",
    "given": "cells count by the weights that were given",
}
# Outputs along `mode` that only some kinds have, or only a tested model.
_FURTHER_COLUMNS = ("period", "damping_time", "pvalue", "pvalue_effective")


def _lag(model: xr.Dataset, kind: ModelKind, names: list[str]) -> Iterator[Line]:
    lag = model.attrs.get("lag", 0)
    steps = phrases.in_steps(str(abs(lag)), model)
    if kind.has_propagator:
        yield Line("Lag", f"the model carries each sample {steps} ahead")
    elif lag and model.attrs.get("align") in alignment.SHIFTED:
        side = "later" if lag > 0 else "earlier"
        yield Line("Lag", f"{names[1]} is taken {steps} {side} than align alone would take it")
    elif lag:
        first, second = names if lag > 0 else names[::-1]
        yield Line("Lag", f"{first} leads {second} by {steps}")
    elif "lags" in model.attrs and (lags := phrases.in_memory(model, LAG)) is not None:
        yield Line("Lags", phrases.lags_text(lags, model))
    elif "period" in model and "lag_step" in model.attrs:
        yield Line("Time step", model.attrs["lag_step"])


def _field(model: xr.Dataset, prefix: str) -> Iterator[Line]:
    """How one field's samples and cells were used. A lazy fit has no counts."""
    attrs = {
        name.removeprefix(prefix): value
        for name, value in model.attrs.items()
        if name.startswith(prefix)
    }
    used = []
    if "n_samples" in attrs:
        used.append(phrases.counted(attrs["n_samples"], "sample"))
    if (n_eofs := phrases.in_memory(model, prefix + "eof_count")) is not None:
        used.append(f"reduced to the leading EOFs ({phrases.span(n_eofs)})")
    if "weighting" in attrs:
        used.append(_WEIGHTINGS.get(attrs["weighting"], f"weights={attrs['weighting']!r}"))
    of_field = f" of {prefix[0]}" if prefix else ""
    if used:
        yield Line(f"Data{of_field}", "; ".join(used))
    if "n_cells_left_out" in attrs:
        count = attrs["n_cells_left_out"]
        cells = f"{phrases.counted(count, 'cell')} with too few valid values"
        if model.attrs.get("standardize"):
            cells += ", or constant ones"
        yield Line(f"Left out{of_field}", cells if count else "no cell")
    if attrs.get("n_cells_filled"):
        cells = phrases.counted(attrs["n_cells_filled"], "cell")
        modes = phrases.counted(attrs["fill_modes"], "mode")
        yield Line(f"Gaps{of_field}", f"in {cells}, filled from {modes}")
    elif attrs.get("n_cells_gappy"):
        cells = phrases.counted(attrs["n_cells_gappy"], "cell")
        yield Line(f"Gaps{of_field}", f"in {cells}, whose valid values were used")


def _solution(model: xr.Dataset) -> Iterator[Line]:
    attrs = model.attrs
    if attrs.get("standardize"):
        yield Line("Scaled", "each cell was divided by its standard deviation")
    if "solver" in attrs:
        text = _SOLVERS.get(attrs["solver"], str(attrs["solver"]))
        if attrs["solver"] == "krylov" and "residual" in attrs:
            text += f", to a relative residual of {attrs['residual']:.1g}"
        yield Line("Solver", text)
    if "rotation_method" in attrs:
        yield Line("Rotation", str(attrs["rotation_method"]))
    if flipped := results.list_attribute(model, origins.FLIPPED):
        yield Line("Flipped", f"the sign of mode {phrases.listed(flipped)}")
    for name, what in (("converged", "fit"), ("rotation_converged", "rotation")):
        if not attrs.get(name, True):
            yield Line("Warning", f"the {what} did not converge, so the modes may be inexact")


def _columns(model: xr.Dataset, kind: ModelKind) -> dict[str, xr.DataArray]:
    """The outputs that measure each mode, if they are at hand."""
    fractions = [kind.fraction, *(role.prefix + kind.fraction for role in kind.fields)]
    names = [kind.series_correlation, *fractions, *_FURTHER_COLUMNS]
    if any(model.attrs.get(role.prefix + "n_cells_gappy") for role in kind.fields):
        names.append("gap_error")
    found = {name: phrases.in_memory(model, name) for name in names if name is not None}
    return {name: array for name, array in found.items() if array is not None}


def _table(modes: np.ndarray, columns: dict[str, xr.DataArray]) -> list[str]:
    """A row for each leading mode, and below those what each column means."""
    cells = {MODE: [str(mode) for mode in modes[:_MAX_MODES]]}
    legend = []
    for name, array in columns.items():
        write = "{:.1%}".format if name.endswith("_fraction") else phrases.number
        cells[name] = [write(value) for value in np.ravel(array)[:_MAX_MODES]]
        if "long_name" in array.attrs:
            legend.append(f"{name}: {array.attrs['long_name']}")
    rows = pd.DataFrame(cells).to_string(index=False).splitlines()
    if len(modes) > _MAX_MODES:
        rows.append(f"and {len(modes) - _MAX_MODES:,} more")
    return [*rows, "", *legend]


def model(result: xr.Dataset) -> Summary:
    kind = KINDS[result.attrs["mulstat_kind"]]
    names = [phrases.name_of(result, role.prefix, role.argument) for role in kind.fields]
    modes = np.ravel(results.required_variable(result, MODE))
    words = kind.words.model
    title = f"{words[0].upper()}{words[1:]} of {' with '.join(names)}"
    title += f", in {phrases.counted(len(modes), 'mode')}"
    lines = [*phrases.paired(result), *_lag(result, kind, names), *phrases.removed(result)]
    for role in kind.fields:
        lines += _field(result, role.prefix)
    lines += _solution(result)

    columns = _columns(result, kind)
    if columns and all(array.dims == result[MODE].dims for array in columns.values()):
        return Summary(title, lines, _table(modes, columns))
    # Models that were joined along a new dimension have several values for each mode.
    for name in columns:
        lines += phrases.figure(result, name)
    return Summary(title, lines)


def outliers(result: xr.Dataset) -> Summary:
    lines = []
    flags = phrases.in_memory(result, "outlier")
    distances = phrases.in_memory(result, "t2")
    if flags is not None:
        n_tested = flags.size if distances is None else int(distances.count())
        text = f"{int(flags.sum()):,} of {phrases.counted(n_tested, 'sample')}"
        lines.append(Line("Outliers", f"{text}, at the level {result.attrs['alpha']:g}"))
    for name in ("t2", "t2_threshold", "residual_norm", "residual_threshold"):
        lines += phrases.figure(result, name, locate=True)
    modes = phrases.counted(result.attrs["n_modes"], "mode")
    return Summary(f"Unusual samples of a model of {modes}", lines)
