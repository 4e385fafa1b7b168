"""The labels of cells count wherever a file keeps them, and in whatever type or units."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import close, field, follow, grids_differ, index, months, reopened

import xmulstat
from xmulstat.labels import units

RNG = np.random.default_rng(0)
V = xr.DataArray(RNG.normal(size=(30, 5)), {"time": months(30)}, ("time", "station"), name="v")
NAMES = np.array(["DUB", "VAL", "BEL", "MAL", "ROS"])
IDS = np.array([3969, 3953, 3976, 3980, 3957])
ORDER = [3, 1, 4, 0, 2]
LABELS = {
    "position": {"lat": ("station", 50 + RNG.random(5)), "lon": ("station", RNG.random(5))},
    "role": {"label": ("station", NAMES, {"cf_role": "timeseries_id"})},
    "name": {"station_name": ("station", NAMES.astype("S"))},
    "id": {"wmo_id": ("station", IDS)},
}
X = field(30, (4, 8), land=False).assign_coords(lon=45.0 * np.arange(8))


def labelled(**labels):
    return V.assign_coords({name: ("station", values) for name, values in labels.items()})


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
@pytest.mark.parametrize(
    "order", [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [1, 2, 3, 4, 0], ORDER], ids=str
)
def test_labels_that_are_data_variables(labels, order):
    ours = V.to_dataset().assign(labels)
    theirs = ours.isel(station=order)
    close(ours.mulstat.cor(theirs).v_cor, np.ones(5))
    model = ours.mulstat.eof(2)
    close(model.mulstat.project(theirs), model.pc)
    y = V[:, 0] ** 2
    early = ours.isel(time=slice(12)).mulstat.moments(y)
    late = theirs.isel(time=slice(12, None)).mulstat.moments(y)
    close(early.mulstat.merge(late).mulstat.finalize().v_cor, xr.corr(V, y, "time"))


def test_a_saved_mca_model_keeps_the_labels_of_y(tmp_path):
    x = V[:, :3].to_dataset().assign(station_name=("station", ["a", "b", "c"]))
    y = (V**2).to_dataset().assign(LABELS["name"])
    model = reopened(x.mulstat.mca(y, 2), tmp_path)
    close(model.mulstat.project(y=y.isel(station=ORDER)).y_pc, model.y_pc)


def test_a_latitude_along_the_samples_is_still_a_variable():
    sites = V[0].drop_vars("time").to_dataset().assign(LABELS["position"])
    close(sites.mulstat.cormat(dim="station").matrix, sites.to_pandas().corr())


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"station": NAMES}, {"station_name": NAMES}),
        ({"station": IDS}, {"wmo_id": IDS}),
        ({"station": IDS}, {"station": [f"{number:05d}" for number in IDS]}),
    ],
)
def test_the_same_names_under_another_name_or_type(ours, theirs):
    x, y = labelled(**ours), labelled(**theirs).isel(station=ORDER)
    close(x.mulstat.cor(y).cor, np.ones(5))
    close(y.mulstat.cor(x).cor, np.ones(5))


def test_names_beside_a_counter_and_names_with_nothing_in_common():
    x = labelled(station=NAMES)
    counted = labelled(name=NAMES).isel(station=ORDER).assign_coords(station=np.arange(5))
    close(x.mulstat.cor(counted).cor, np.ones(5))
    close(x.mulstat.cor(labelled(station_name=np.char.add(NAMES, " airport"))).cor, np.ones(5))


def test_positions_overrule_the_spelling_of_names_but_not_swapped_names():
    x = V.to_dataset().assign(LABELS["position"] | LABELS["name"])
    y = x.assign(station_name=("station", ["Dublin", "Valentia", *NAMES[2:]]))
    close(x.mulstat.cor(y.isel(station=ORDER)).v_cor, np.ones(5))
    grids_differ(x, x.assign(station_name=("station", NAMES[ORDER])))


def test_the_advice_for_station_numbers_never_interpolates():
    x = labelled(station=IDS)
    other = labelled(station=IDS + 1)
    close(
        x.mulstat.cor(follow(grids_differ(x, other), "they come, pass", x, other)).cor, np.ones(5)
    )
    for fewer in (x[:, [3, 1, 0]], labelled(station=IDS.astype(str))[:, [3, 1, 0]]):
        found = x.mulstat.cor(follow(grids_differ(x, fewer), "one grid with", x, fewer)).cor
        close(found, [1, 1, np.nan, 1, np.nan])


def on_levels(values, unit=None):
    attrs = {} if unit is None else {"units": unit}
    return V.rename(station="plev").assign_coords(plev=("plev", values, attrs))


def test_levels_in_other_units():
    hpa = np.array([1000.0, 850, 700, 500, 200])
    x = on_levels(hpa, "hPa")
    y = on_levels(100 * hpa, "Pa").sortby("plev")
    close(x.mulstat.cor(y).cor, np.ones(5))
    few = x[:, 1:4]
    close(few.mulstat.cor(follow(grids_differ(few, y), "one grid with", few, y)).cor, np.ones(3))
    bare = on_levels(100 * hpa).sortby("plev")
    close(
        x.mulstat.cor(follow(grids_differ(x, bare), "units differ, pass", x, bare)).cor, np.ones(5)
    )


@pytest.mark.parametrize(
    ("given", "wanted", "expected"),
    [("Pa", "mb", 0.01), ("m/day", "mm d-1", 1000), ("km2", "m2", 1e6), ("K", "degC", None)],
)
def test_factors_between_units(given, wanted, expected):
    assert units.factor(given, wanted) == expected


def test_mega_is_not_milli_but_capitals_alone_change_nothing():
    assert units.differ("mW m-2", "MW m-2") and units.differ("Mg/ha", "mg/ha")
    assert not units.differ("MJ m-2", "MJ/m2") and not units.differ("MM/DAY", "mm day-1")


@pytest.mark.parametrize("shift", [22.5, -10, -170])
def test_the_advice_for_shifted_longitudes_closes_the_circle(shift):
    y = X.assign_coords(lon=X.lon + shift)
    moved = follow(grids_differ(X, y), "one grid with", X, y)
    expected = np.apply_along_axis(lambda row: np.interp(X.lon, y.lon, row, period=360), -1, y)
    close(moved, expected)
    assert X.mulstat.cor(moved).cor.notnull().all()


def test_one_grid_under_two_usual_names():
    y = X[:, ::-1].rename(lat="latitude", lon="longitude")
    with pytest.warns(xmulstat.MulstatWarning, match="every cell of x") as caught:
        assert X.mulstat.cor(y).cor.ndim == 4
    message = str(caught[0].message)
    close(X.mulstat.cor(follow(message, "itself, pass", X, y)).cor, np.ones((4, 8)))
    assert X.mulstat.cor(follow(message, "all pairs, pass", X, y)).cor.ndim == 4
    assert X.mulstat.cor(y[:, :, :3]).cor.ndim == 4


def test_another_level_is_noticed():
    low, high = X.assign_coords(level=850, member=1), X.assign_coords(level=500, member=2)
    model = low.mulstat.eof(2)
    with pytest.warns(xmulstat.MulstatWarning, match="level=850, but x has level=500"):
        model.mulstat.project(high)
    close(model.mulstat.project(high.drop_vars("level")), model.pc)
    with pytest.warns(xmulstat.MulstatWarning, match="level=850, but another has level=500"):
        low[:12].mulstat.moments(index(X)).mulstat.merge(high[12:].mulstat.moments(index(X)))


def eigenvalues(weighted):
    return np.linalg.eigvalsh(np.cov(np.reshape(weighted, (30, -1)).T))[:-3:-1]


@pytest.mark.parametrize("name", [None, "station"])
@pytest.mark.parametrize("labels", [NAMES, IDS])
def test_a_series_of_weights_goes_by_its_labels(labels, name):
    weights = pd.Series(np.arange(1.0, 6), pd.Index(labels, name=name))
    x = labelled(station=labels)
    found = x[:, :4].mulstat.eof(2, weights=weights.iloc[ORDER]).variance
    close(found, eigenvalues(V.values[:, :4] * np.arange(1, 5)))


def test_a_series_of_weights_with_other_labels():
    x = labelled(station=NAMES)
    rows = pd.Series(np.arange(1.0, 6), [2, 3, 5, 8, 9])
    close(x.mulstat.eof(2, weights=rows).variance, eigenvalues(V.values * rows.values))
    with pytest.raises(xmulstat.AlignmentError, match="none or several for ROS"):
        x.mulstat.eof(2, weights=pd.Series(1.0, NAMES[:4]))


def test_bare_weights_on_a_square_grid():
    x = X[:, :, :4]
    weights = np.arange(1.0, 5)
    with pytest.warns(xmulstat.MulstatWarning, match="taken along 'lon'") as caught:
        close(x.mulstat.eof(2, weights=weights).variance, eigenvalues(x.values * weights))
    named = follow(str(caught[0].message), "as in", x, None, weights=weights)
    close(x.mulstat.eof(2, weights=named).variance, eigenvalues(x.values * weights[:, None]))


def test_weights_with_dimensions_of_length_one():
    area = xr.DataArray(1 + RNG.random((1, 1, 4, 8)), dims=("t", "z", "lat", "lon"))
    close(X.mulstat.eof(2, weights=area).variance, eigenvalues(X.values * area.values[0]))
