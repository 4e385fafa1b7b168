"""Merging the saved states of `moments` and of `matrix_moments`, once they are found to agree."""

import functools
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from ..engine import driver
from ..engine.steps import Operand, Step
from ..errors import AlignmentError, MulstatValueError, warn
from ..labels import inputs, pairs, places, places_advice, results, units
from ..labels.times.dates import MONTHS_IN_YEAR
from ..numerics.arrays import Array, Dims, Sizes
from ..numerics.blocks import Block
from ..numerics.moments import FIELDS
from ..numerics.moments import merge as merge_moments
from ..numerics.state_fields import NOBS
from ..preprocessing.least_squares import SUM
from . import adjusted_states
from .adjusted_states import FIT_SUMS
from .paired import CAPTION_ATTRS, MOMENT

_OWNERS = ("one state", "another")
# A state has this variable only if some of its samples may have the weight 0.
N_WEIGHTED = "n_weighted"
# A state of `moments` may lack this one. A variable with fewer samples than others has its own.
SAMPLE_MOMENTS = "sample_moments"

# The attributes in which two states must agree, each with the argument that sets it.
_MUST_AGREE = {
    "variables": "variables",
    "cross": "y",
    "listwise": "missing",
    "lags": "lags",
    "period": "period",
    "groupby": "groupby",
    "frequencies": "frequencies",
    "sample_weights": "sample_weights",
    "remove": "remove",
    "cycle_harmonics": "harmonics",
}


def stored_operand(state: xr.Dataset, name: str) -> Operand:
    return inputs.operand(results.required_variable(state, name).transpose(MOMENT, ...))


def mismatch(what: str, one: object, other: object) -> MulstatValueError:
    return MulstatValueError(
        f"The states differ in {what}: one has {one} and another {other}. Make them with the same "
        "call."
    )


def _require_same_options(state: xr.Dataset, other: xr.Dataset) -> None:
    if all(state.attrs.get(name) == other.attrs.get(name) for name in ("remove", "harmonics")):
        adjusted_states.require_same_steps(state, other)
    for attribute, argument in _MUST_AGREE.items():
        value = state.attrs.get(attribute)
        other_value = other.attrs.get(attribute)
        if value != other_value:
            raise mismatch(argument, f"{attribute}={value}", f"{attribute}={other_value}")

    # Phases count from a state's first sample, so they match only if both begin alike.
    # A state that does not know its start, such as one without dates, goes with any.
    if "period_start" in state.attrs and "period_start" in other.attrs:
        start, other_start = state.attrs["period_start"], other.attrs["period_start"]
        if start != other_start:
            remedy = "Cut the record at whole cycles, so that all parts begin at the same step"
            if state.attrs["period"] == MONTHS_IN_YEAR:
                remedy += ", or for months use groupby='time.month' in place of period"
            raise MulstatValueError(
                f"The states differ in where their period begins: one at step {start + 1} of the "
                f"cycle, and another at step {other_start + 1}. {remedy}."
            )


def _warn_of_unfinished_cycles(states: Sequence[xr.Dataset]) -> None:
    """Of the parts of a record that was cut at whole cycles, only the last can end within one."""
    if sum("period_unfinished" in state.attrs for state in states) > 1:
        warn(
            f"Several of these states end within a cycle of period={states[0].attrs['period']}, "
            "and no dates tell where theirs begin. Each counts its phases from its own first "
            "sample, so unlike phases may have been merged. Cut the record at whole cycles, or "
            "give each sample its phase as a coordinate and pass that as groupby."
        )


def _require_same_variables(state: xr.Dataset, other: xr.Dataset) -> None:
    for name, array in state.data_vars.items():
        other_array = results.required_variable(other, str(name))
        if set(array.dims) != set(other_array.dims):
            raise mismatch(
                "their grid", f"the dimensions {array.dims}", f"the dimensions {other_array.dims}"
            )
        for key in ("x_units", "y_units"):
            # An input without units has "1", which goes with any.
            if units.differ(array.attrs.get(key, "1"), other_array.attrs.get(key, "1")):
                raise mismatch(key, array.attrs[key], other_array.attrs[key])
        if array.attrs.get("given") != other_array.attrs.get("given"):
            raise mismatch("given", array.attrs.get("given"), other_array.attrs.get("given"))


def on_cells_of(state: xr.Dataset, other: xr.Dataset, group_dim: Hashable | None) -> xr.Dataset:
    """`other` with its cells in the order of the first state's. The groups may differ."""
    dims = [dim for dim in state.dims if dim != group_dim]
    places.warn_of_other_level(state, other, _OWNERS)
    matches = places.match(state, other, dims, _OWNERS)
    for match in matches:
        if not match.is_complete:
            difference = places_advice.difference(match, state, other, _OWNERS)
            raise AlignmentError(f"{difference}. Make the states on one grid.")
    return places.reordered(other, matches)


def _on_all_groups(states: list[xr.Dataset], group_dim: Hashable) -> list[xr.Dataset]:
    """Give each state the groups of all of them. Zeros are the moments of no samples."""
    # An empty coordinate is left out, since its dtype may not be that of the labels.
    labels = [state[group_dim].to_numpy() for state in states if state.sizes[group_dim]]
    union = np.unique(np.concatenate(labels)) if labels else np.array([])
    return [state.reindex({group_dim: union}, fill_value=0.0) for state in states]


def _with_same_counts(states: list[xr.Dataset]) -> list[xr.Dataset]:
    """If one state counts its pairs of a weight above 0, the others count all of theirs."""
    states = [state.copy() for state in states]
    variables = results.variable_keys(states[0])
    if states[0].attrs["mulstat_kind"] == "moments":
        # The samples of all the states are counted only if those of each are.
        names = {results.prefixed(variable, SAMPLE_MOMENTS) for variable in (None, *variables)}
        unknown = [name for name in names if not all(name in state for state in states)]
        states = [state.drop_vars(unknown, errors="ignore") for state in states]
    for variable in variables:
        name = results.prefixed(variable, N_WEIGHTED)
        attrs = [state[name].attrs for state in states if name in state]
        for state in states:
            if attrs and name not in state:
                pair = results.required_variable(state, results.prefixed(variable, "pair_moments"))
                state[name] = pair.variable.isel({MOMENT: NOBS})
                state[name].attrs = attrs[0]
    return states


def _merge_blocks(dims: Dims, sizes: Sizes, *states: Block) -> Array:
    return merge_moments(*(state.on(dims) for state in states))


def _merge_variable(states: list[xr.Dataset], name: Hashable) -> xr.Variable:
    if SUM in states[0][name].dims and str(name).endswith(FIT_SUMS):
        return adjusted_states.merge_variable(states, name)
    if MOMENT not in states[0][name].dims and str(name).endswith(N_WEIGHTED):
        first, *others = (state[name].variable for state in states)
        return first.copy(data=sum(others, first).data)
    operands = tuple(stored_operand(state, str(name)) for state in states)
    dims = operands[0].dims
    step = Step(functools.partial(_merge_blocks, dims), operands, new={MOMENT: len(FIELDS)})
    merged = driver.map_blocks(step, keep=dims[1:])
    return xr.Variable(dims, merged.data, states[0][name].attrs)


def merge(state: xr.Dataset, *others: xr.Dataset) -> xr.Dataset:
    """Join states of `moments`, or of `matrix_moments`."""
    group_dim = state.attrs.get("groupby")
    for other in others:
        _require_same_options(state, other)
    _warn_of_unfinished_cycles([state, *others])
    state, *rest = _with_same_counts([state, *others])
    for other in rest:
        _require_same_variables(state, other)

    states = [state, *(on_cells_of(state, other, group_dim) for other in rest)]
    if group_dim is not None:
        states = _on_all_groups(states, group_dim)
    first = states[0]
    outputs = {name: _merge_variable(states, name) for name in first.data_vars}

    # Where coordinates or attributes may differ, those of the earlier state win.
    coords = results.coords_on(first, first.dims)
    attrs = first.attrs
    for other in states[1:]:
        coords = results.joined_coords(coords, results.coords_on(other, other.dims))
        attrs = other.attrs | attrs
    records = [each.attrs for each in states]
    # No name is true of states that had different ones.
    disputed = [
        name for name in CAPTION_ATTRS if len({each[name] for each in records if name in each}) > 1
    ]
    left_out = {*pairs.RECORD_NAMES, *disputed}
    attrs = {name: value for name, value in attrs.items() if name not in left_out}
    return xr.Dataset(outputs, coords, attrs | pairs.merged_record(records))
