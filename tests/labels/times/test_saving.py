"""Results on zoned dates or periods can be saved, and still pair as their input does."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_pairs, close, field, index, months, reopened

HOURS = pd.date_range("2001-10-27", periods=48, freq="h", tz="UTC")
VISITS = HOURS[0] + pd.to_timedelta(np.cumsum(np.random.default_rng(0).integers(30, 99, 48)), "h")
AXES = {
    "hours across a clock change": HOURS.tz_convert("Europe/Paris"),
    "hours in UTC": HOURS,
    "days": pd.date_range("2001-03-10", periods=48, tz="Australia/Sydney"),
    "months": months(48).tz_localize("Asia/Tokyo"),
    "visits": VISITS.tz_convert("America/Denver"),
    "monthly periods": pd.period_range("2000-01", periods=48, freq="M"),
    "weeks": pd.period_range("2000-01-01", periods=48, freq="W"),
    "water years": pd.period_range("1970", periods=48, freq="Y-SEP"),
}
each_axis = pytest.mark.parametrize("time", AXES.values(), ids=AXES)
X = field()
Y = index(X)


@each_axis
@pytest.mark.parametrize("form", ["nc", "zarr"])
def test_a_reopened_model_pairs_projects_and_rebuilds(time, form, tmp_path):
    x = X.assign_coords(time=time)
    y = pd.Series(Y.values, time)
    model = reopened(x.mulstat.eof("all"), tmp_path, form).load()
    projected = reopened(model.mulstat.project(x).to_dataset(), tmp_path, form).pc.load()
    xr.testing.assert_allclose(projected, model.pc)
    for pc in (model.pc[:, 0], projected[:, 0], model.mulstat.rotate(n_modes=2).pc[:, 0]):
        assert_pairs(pc.mulstat.cor(y[5:]), pc[5:], Y[5:])
    close(model.mulstat.reconstruct() - x, 0 * X)


@each_axis
def test_other_results_along_time(time, tmp_path):
    x = X.assign_coords(time=time)
    y = pd.Series(Y.values, time)
    maps = reopened(x.mulstat.cor(x**2, ["lat", "lon"]), tmp_path).cor
    assert_pairs(maps.mulstat.cor(y[5:]), maps[5:], Y[5:])
    y_pc = reopened(x.mulstat.mca(y, 1), tmp_path).y_pc
    assert_pairs(y_pc.mulstat.cor(y[5:]), y_pc[5:], Y[5:])
    close(reopened(x[0].mulstat.cor(x[0], ["lat", "lon"]), tmp_path).cor, 1)


@each_axis
def test_a_model_whose_cells_are_times(time, tmp_path):
    x = X.fillna(288).assign_coords(time=time)
    model = reopened(x.mulstat.eof(2, ["lat", "lon"]), tmp_path)
    close(model.mulstat.project(x), model.pc)


def test_groups_of_a_saved_series_go_by_the_local_clock(tmp_path):
    time = pd.date_range("2001-01-01", periods=48, freq="6h", tz="America/Denver")
    pc = reopened(X.assign_coords(time=time).mulstat.eof(1), tmp_path).pc
    by_hour = pc.mulstat.cor(pd.Series(Y.values, time), groupby="time.hour")
    assert_pairs(by_hour.sel(hour=6), pc[1::4], Y[1::4])
