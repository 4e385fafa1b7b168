"""A result of two inputs records what was paired."""

import itertools

import pytest
import xarray as xr
from support import field, index, months, reopened

X = field().assign_coords(time=months(48, day=16))
Y = index(field())[6:]
CALLS = {
    "cor": lambda x, y: x.mulstat.cor(y),
    "lags": lambda x, y: x.mulstat.cor(y, lags=[-2, 0, 1]),
    "cor_test": lambda x, y: x.mulstat.cor_test(y, method="effective"),
    "lagcov": lambda x, y: x.mulstat.lagcov(y, lags=[3]),
    "cormat": lambda x, y: x.mulstat.cormat(y),
    "moments": lambda x, y: x.mulstat.moments(y).mulstat.finalize(),
    "matrix_moments": lambda x, y: x.mulstat.matrix_moments(y).mulstat.finalize(),
    "mca": lambda x, y: x.mulstat.mca(y, 1),
}
RECORD = (42, "2000-07-16 with 2000-07-01", "2003-12-16 with 2003-12-01")


def record(result):
    return result.n_paired, result.first_pair, result.last_pair


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_call_records_its_pairs(call, tmp_path):
    assert record(reopened(call(X, Y), tmp_path)) == RECORD
    assert record(call(X[::-1], Y)) == RECORD


def test_without_lag_0_the_nearest_lag_is_recorded():
    expected = (42, "2000-05-16 with 2000-07-01", "2003-10-16 with 2003-12-01")
    assert record(X.mulstat.cor(Y, lags=[5, 2])) == expected
    assert record(X.mulstat.mca(Y, 1, lag=2)) == expected


def test_members_count_and_positions_are_named():
    runs = xr.concat([X, X, X], "member")
    assert runs.mulstat.cor(Y, ["member", "time"]).n_paired == 3 * 42
    assert X.mulstat.cor(index(X).values).last_pair == "2003-12-16 with sample 47"


def test_merged_states_record_all_their_pairs_in_any_order():
    states = [
        X[part].mulstat.moments(Y) for part in (slice(20), slice(20, 30), slice(30, 48), slice(0))
    ]
    for first, *others in itertools.permutations(states):
        assert record(first.mulstat.merge(*others).mulstat.finalize()) == RECORD


def test_a_state_without_a_record_leaves_the_merged_one_unknown():
    early = X[:20].mulstat.moments(Y)
    for name in ("n_paired", "first_pair", "last_pair"):
        del early.attrs[name]
    assert "n_paired" not in early.mulstat.merge(X[20:].mulstat.moments(Y)).attrs
