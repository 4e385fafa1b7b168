import numpy as np
import xarray as xr
from support import figures


def test_reorder_puts_malis_groups_together():
    mali = figures("wackernagel_tables")["mali"]
    matrix = xr.DataArray(mali["correlation"], {"a": mali["names"], "b": mali["names"]})
    order = np.random.default_rng(0).permutation(14)
    shuffled = matrix.isel(a=order, b=order)

    names = shuffled.mulstat.reorder().a.values
    in_first_group = [name in mali["first_mode_opposes"][0] for name in names]
    assert in_first_group in (sorted(in_first_group), sorted(in_first_group, reverse=True))
