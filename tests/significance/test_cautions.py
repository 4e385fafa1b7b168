"""`cor_test` warns where its level cannot hold, and its remedies remove the cause."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import months, nothing_computes, red_noise

from xmulstat import MulstatWarning

METHODS = ["permutation", "phase", "davison-hinkley", "block", "effective"]


def pair(n, memory, seed=0, time=None):
    rng = np.random.default_rng(seed)
    coords = {"time": months(n) if time is None else time}
    x = xr.DataArray(red_noise(rng, (n, 400), memory), coords, ("time", "cell"))
    return x, xr.DataArray(red_noise(rng, (n,), memory), coords)


def level(x, y, method, **options):
    tested = x.mulstat.cor_test(y, method=method, n_resamples=199, seed=0, **options)
    return float((tested.pvalue <= 0.05).mean())


def follow(caught, *arrays):
    """Apply the code in a warning to each array."""
    code = re.search(r"as in (x.*?)\. [A-Z]", str(caught[0].message))[1]
    return [eval(code, {"x": array, "xr": xr}) for array in arrays]


@pytest.mark.parametrize("method", METHODS)
def test_a_trend_in_both(method):
    x, y = pair(240, 0)
    trend = y.copy(data=np.linspace(0, 2, 240))
    with pytest.warns(MulstatWarning, match="both have a trend") as caught:
        assert level(x + trend, y + trend, method) > 0.2
    assert level(*follow(caught, x + trend, y + trend), method) < 0.1
    # In one of them alone, it does no harm.
    assert level(x + trend, y, method) < 0.1


@pytest.mark.parametrize("method", ["permutation", "phase", "davison-hinkley", "effective"])
def test_a_seasonal_cycle_in_both(method):
    x, y = pair(360, 0)
    cycle = np.cos(2 * np.pi * y.time.dt.month / 12)
    with pytest.warns(MulstatWarning, match="seasonal") as caught:
        level(x + cycle, y + cycle, method)
    assert level(*follow(caught, x + cycle, y + cycle), method) < 0.1
    assert level(x + cycle, y + cycle, method, groupby="time.month") < 0.1
    # In one of them alone it does no harm, on average over many indices.
    assert np.mean([level(x + cycle, pair(360, 0, seed)[1], method) for seed in range(9)]) < 0.1


@pytest.mark.parametrize(
    ("step", "n", "days"), [("h", 480, 1), ("D", 3650, 365.25), ("7D", 800, 365.25)]
)
def test_the_remedy_for_a_cycle_suits_the_step(step, n, days):
    x, y = pair(n, 0.3, time=pd.date_range("2000", periods=n, freq=step))
    elapsed = (y.time - y.time[0]) / np.timedelta64(1, "D")
    cycle = 4 * np.cos(2 * np.pi * elapsed / days)
    with pytest.warns(MulstatWarning, match="daily cycle") as caught:
        level(x + cycle, y + cycle, "effective")
    assert level(*follow(caught, x + cycle, y + cycle), "effective") < 0.12


def unsuitable(kind):
    """Series that are not red noise, and a method that suits them."""
    x, y = pair(960, 0.2)
    if kind == "seasonal variance":
        size = 1 + 0.9 * np.cos(2 * np.pi * y.time.dt.month / 12)
        return x * size**2, y * size**2, "block"
    slow_x, slow_y = pair(960, 0.95, seed=1)
    return x + slow_x / 3, y + slow_y / 3, "phase"


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("kind", ["seasonal variance", "long memory"])
def test_series_that_are_not_red_noise(kind, lazy):
    x, y, better = unsuitable(kind)
    with pytest.warns(MulstatWarning, match=f"shifted in time.*method='{better}'"):
        assert level(x.chunk(time=100) if lazy else x, y, "effective") > 0.1
    assert level(x, y, better) < 0.1


@pytest.mark.parametrize("method", METHODS[1:])
def test_too_few_independent_samples(method):
    x, y = pair(40, 0.9, seed=1)
    with pytest.warns(MulstatWarning, match="fewer than .* independent samples"):
        level(x, y, method)
    assert level(x.diff("time"), y.diff("time"), method) < 0.1


def test_permutation_of_samples_that_are_not_independent():
    x, y = pair(240, 0.6)
    with pytest.warns(MulstatWarning, match="assumes independent.*effective"):
        assert level(x, y, "permutation") > 0.1
    assert level(x, y, "effective") < 0.1


def test_permutation_of_members_that_share_a_signal():
    x, y = pair(100, 0)
    with pytest.warns(MulstatWarning, match="members"):
        runs = [xr.concat([each] * 4, "member") for each in (x, y)]
        assert level(*runs, "permutation", dim=["member", "time"]) > 0.2


def test_a_short_record_of_a_persistent_map():
    x, _ = pair(12, 0.9)
    with pytest.warns(MulstatWarning, match="too few to tell"):
        level(x, pair(12, 0, seed=3)[1], "permutation")


def test_samples_without_an_order_may_be_sorted():
    values = xr.DataArray(np.sort(np.random.default_rng(0).normal(size=50)), dims="station")
    assert level(values, values**3, "permutation") == 1


def test_lazy_input_warns_when_it_is_computed():
    x, y = pair(40, 0.9, seed=1)
    with nothing_computes():
        tested = x.chunk(time=10, cell=100).mulstat.cor_test(y, method="effective")
    with pytest.warns(MulstatWarning, match="independent samples"):
        tested.compute()


@pytest.mark.parametrize(("n", "memory"), [(60, 0), (60, 0.3), (480, 0.3), (720, 0.9)])
def test_sound_input_gets_no_warning(n, memory):
    for seed in range(20):
        x, y = pair(n, memory, seed)
        for method in ("block", "effective"):
            x[:, :50].mulstat.cor_test(y, method=method, n_resamples=9, seed=0)
        assert 0 <= x[:, 0].mulstat.cor_test(y, method="effective").pvalue <= 1
