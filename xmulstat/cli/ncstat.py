"""comp_cor_miss_3d: NCSTAT's command, on `cor`.

`ncstat_flags` reads the command line, `ncstat_inputs` the files, and `ncstat_output` lays out the
result as NCSTAT does. This module joins them, and translates the flags into the options of `cor`.
"""

import contextlib
import shlex
import sys
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .. import stores
from ..correlation.cor import cor
from ..numerics.arrays import as_slice
from ..numerics.student import student_pvalue
from . import ncstat_flags, ncstat_inputs, ncstat_output, outputs, reporting
from .ncstat_flags import Flags
from .ncstat_inputs import Domain

_PROGRAM = "comp_cor_miss_3d"
_HELP_FLAGS = ("-h", "-help", "--help")


def _correlate(field: xr.DataArray, index: xr.DataArray, flags: Flags) -> xr.Dataset:
    """Call `cor` with NCSTAT's conventions: samples pair by position, and the divisor is n."""
    # Without the file's names and labels, none can clash with those of the index or the result.
    unlabelled = field.drop_vars(list(field.coords))
    plain_dims = dict(zip(field.dims, ("time", "row", "column"), strict=True))
    result = cor(
        unlabelled.rename(plain_dims),
        index,
        dim="time",
        missing="available" if flags.algorithm == "miss1" else "pairwise",
        period=flags.period,
        predict="x" if flags.predict_field else "y",
        standardize_slope=flags.standardize_slope,
        align="position",
        ddof=0,
    )
    # NCSTAT's manual tests the correlation that it reports, under either rule for the gaps.
    result["pvalue"].data = student_pvalue(result["cor"].to_numpy(), result["dof"].to_numpy())
    return result


def _correlate_domain(
    field: xr.DataArray, index: xr.DataArray, domain: Domain, flags: Flags
) -> list[xr.Dataset]:
    """Return a result for each unbroken run of columns, which the file can give as one slice."""
    run_starts = np.flatnonzero(np.diff(domain.columns) > 1) + 1
    parts = []
    for columns in np.split(domain.columns, run_starts):
        parts.append(_correlate(field[:, domain.rows, as_slice(columns)], index, flags))
    return parts


def _input_paths(flags: Flags) -> list[str]:
    paths = [flags.file, flags.index_file]
    if flags.mask_file is not None:
        paths.append(flags.mask_file)
    return paths


def _run(arguments: Sequence[str]) -> None:
    flags = ncstat_flags.parse(arguments)
    with contextlib.ExitStack() as stack:
        field_dataset = stack.enter_context(
            ncstat_inputs.open_undecoded(flags.file, flags.variable)
        )
        index_dataset = stack.enter_context(
            ncstat_inputs.open_undecoded(flags.index_file, flags.index_variable)
        )
        field = ncstat_inputs.read_field(field_dataset, flags)
        index = ncstat_inputs.read_index(index_dataset, flags, n_cycles=len(field) // flags.period)
        grid_shape = field.shape[1:]
        domain = ncstat_inputs.select_domain(flags, grid_shape)
        if flags.mask_file is None:
            mask = np.ones(grid_shape, bool)
        else:
            mask_dataset = stores.open_dataset(flags.mask_file, decode_times=False)
            stack.enter_context(mask_dataset)
            mask = ncstat_inputs.read_mask(mask_dataset, flags, field_dataset, field)
        path = stack.enter_context(outputs.replacing(flags.output, inputs=_input_paths(flags)))

        parts = _correlate_domain(field, index, domain, flags)

        first_cycle = field[: flags.period]
        output = xr.Dataset(
            ncstat_output.build_variables(
                parts, first_cycle, domain=domain, mask=mask, flags=flags
            ),
            coords=ncstat_output.build_coords(field_dataset, first_cycle),
            attrs={"history": shlex.join([_PROGRAM, *arguments])},
        )
        ncstat_output.write(output, path, flags, time_dim=field.dims[0])


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, or the process's own. Return its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    if any(argument in _HELP_FLAGS for argument in arguments):
        print(ncstat_flags.USAGE, end="")
        return 0
    return reporting.run_and_report(_PROGRAM, lambda: _run(arguments))
