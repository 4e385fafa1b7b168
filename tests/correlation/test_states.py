"""`moments`, `matrix_moments`, `merge` and `finalize`: in parts, the result is the same."""

import numpy as np
import pytest
import xarray as xr
from correlation_support import half_as_many
from hypothesis import given
from hypothesis import strategies as st
from support import close, field, index, nothing_computes, reopened, same

import xmulstat


def merged(data, states):
    """In a random order and a random tree."""
    states = list(data.draw(st.permutations(states)))
    while len(states) > 1:
        i = data.draw(st.integers(0, len(states) - 2))
        states[i : i + 2] = [states[i].mulstat.merge(states[i + 1])]
    return states[0]


def parts(data, x):
    """The samples dealt at random into five parts, of which the last is always empty."""
    owner = np.array(data.draw(st.lists(st.integers(0, 3), min_size=len(x), max_size=len(x))))
    return [x[owner == part] for part in range(5)]


@half_as_many
@given(
    st.data(),
    st.sampled_from(["pairwise", "available"]),
    st.sampled_from([{}, {"groupby": "time.season"}]),
)
def test_any_split_and_any_merge_order_give_cor(data, missing, options):
    x = field(60, gaps=0.2)
    y = index(x, 0.1)
    states = [part.mulstat.moments(y.sel(time=part.time), **options) for part in parts(data, x)]
    state = merged(data, states)
    same(state.mulstat.finalize(missing=missing), x.mulstat.cor(y, missing=missing, **options))


@half_as_many
@given(st.data(), st.sampled_from(["pairwise", "raw-products", "listwise"]), st.booleans())
def test_any_split_and_any_merge_order_give_cormat(data, missing, packed):
    x = field(40, (2, 3), gaps=0.05, land=False)
    state = merged(data, [part.mulstat.matrix_moments(missing=missing) for part in parts(data, x)])
    options = {"missing": missing, "kind": "cov", "packed": packed}
    found = state.mulstat.finalize(**options)
    expected = x.mulstat.cormat(**options)
    same(found, expected)
    assert found.attrs == expected.attrs


@pytest.mark.parametrize("form", ["nc", "zarr"])
@pytest.mark.parametrize("options", [{"lags": 2, "period": 12}, {"groupby": "time.season"}])
def test_next_year_merges_into_a_saved_state(tmp_path, form, options):
    x = field(72, gaps=0.1).to_dataset()
    y = index(x.t)
    saved = reopened(x.isel(time=slice(60)).mulstat.moments(y, **options), tmp_path, form)
    with nothing_computes():
        next_year = x.isel(time=slice(60, None)).chunk(lat=2)
        state = saved.mulstat.merge(next_year.mulstat.moments(y, **options))
        found = state.mulstat.finalize(alpha=0.1)
    expected = x.mulstat.cor(y, alpha=0.1, **options)
    same(found, expected)
    assert found.attrs == expected.attrs
    assert found.t_slope.units == "K hPa^-1"


def test_states_that_differ_are_refused_by_name():
    x = field()
    y = index(x)
    state = x.mulstat.moments(y)
    for other, name in [
        (x.mulstat.matrix_moments(), "kind"),
        (x.mulstat.moments(y, lags=1), "lags"),
        (x.mulstat.moments(y, period=12), "period"),
        (x.assign_coords(lon=x.lon + 1).mulstat.moments(y), "'lon'"),
        (x.isel(lon=0).mulstat.moments(y), "grid"),
        (x.assign_attrs(units="degC").mulstat.moments(y), "x_units"),
        (state.assign_attrs(mulstat_format=2), "newer format"),
        (x.mulstat.cor(y), "result of cor"),
    ]:
        with pytest.raises(xmulstat.MulstatError, match=name):
            state.mulstat.merge(other)
    with pytest.raises(xmulstat.MulstatError, match="period begins.*groupby='time.month'"):
        x.mulstat.moments(y, period=12).mulstat.merge(x[1:].mulstat.moments(y, period=12))
    early, late = (part.mulstat.moments(y, groupby="time.month") for part in (x[:17], x[17:]))
    close(early.mulstat.merge(late).mulstat.finalize().cor, x.mulstat.cor(y, period=12).cor)


@pytest.mark.parametrize(
    ("freq", "period", "calendar"),
    [("6h", 4, "standard"), ("D", 7, "standard"), ("D", 10, "noleap")],
)
def test_states_of_hours_and_days_must_begin_at_the_same_phase(freq, period, calendar):
    dates = xr.date_range("2000", periods=6 * period, freq=freq, calendar=calendar)
    x = field(len(dates), (1, 2), dates=dates)
    y = index(x)

    def merged_at(cut):
        return xmulstat.merge(
            *(part.mulstat.moments(y, period=period) for part in (x[:cut], x[cut:]))
        )

    close(merged_at(2 * period).mulstat.finalize().cor, x.mulstat.cor(y, period=period).cor)
    with pytest.raises(xmulstat.MulstatError, match="Cut the record at whole cycles"):
        merged_at(2 * period + 1)


@pytest.mark.parametrize("period", [31, 365])
def test_states_of_cycles_with_holes_between_them_merge(period):
    days = xr.date_range("2001", "2006-12-31")
    # A leap day lies between the two parts.
    is_kept = days.year.isin([2001, 2002, 2005, 2006]) & (days.day_of_year <= period)
    x = field(is_kept.sum(), (1, 2), dates=days[is_kept])
    y = index(x)
    parts = (x[: 2 * period], x[2 * period :])
    state = xmulstat.merge(*(part.mulstat.moments(y, period=period) for part in parts))
    close(state.mulstat.finalize().cor, x.mulstat.cor(y, period=period).cor)


def test_finalize_explains_what_a_state_cannot_give():
    state = field(gaps=0.1).mulstat.matrix_moments()
    with pytest.raises(xmulstat.MulstatError, match=r"matrix_moments\(missing='listwise'\)"):
        state.mulstat.finalize(missing="listwise")
    with pytest.raises(xmulstat.MulstatError, match="no option 'alpha'"):
        state.mulstat.finalize(alpha=0.05)


@pytest.mark.parametrize("options", [{}, {"remove": "trend", "lags": 1}])
def test_stacked_states_keep_their_own_counts(options):
    x = field(40, gaps=0.1)
    y = index(x)
    stack = xr.concat([part.mulstat.moments(y, **options) for part in (x[:4], x[4:])], "part")
    found = stack.isel(part=0).mulstat.merge(stack.isel(part=1)).mulstat.finalize(min_obs=0.9)
    same(found, x.mulstat.cor(y, min_obs=0.9, **options))
    matrices = xr.concat([part[:, 1].mulstat.matrix_moments() for part in (x[:4], x[4:])], "part")
    with pytest.raises(xmulstat.MulstatError, match="stacked along 'part'"):
        matrices.mulstat.finalize()


def test_states_without_dates_that_were_cut_within_a_cycle_are_warned_of():
    x = field(43, (1, 2)).drop_vars("time")
    y = index(x)

    def merged_at(cut, **options):
        parts = (slice(cut, None), slice(cut))
        return xmulstat.merge(*(x[part].mulstat.moments(y[part], **options) for part in parts))

    expected = x.mulstat.cor(y, period=4).cor
    close(merged_at(20, period=4).mulstat.finalize().cor, expected)
    with pytest.warns(xmulstat.MulstatWarning, match="end within a cycle.*pass that as groupby"):
        merged_at(21, period=4)
    x.coords["step"] = ("time", np.arange(43) % 4)
    close(merged_at(21, groupby="step").mulstat.finalize().cor, expected)
