import cftime
import numpy as np
import pytest

from xmulstat.labels.times.dates import Dates


@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]
)
def test_days_are_counted_as_cftime_counts_them(calendar):
    days = np.arange(0, 300_000, 97)
    days = np.append(days, np.arange(66_700, 66_800))  # Across October 1582.
    stamps = cftime.num2date(days + 0.25, "days since 1400-01-01", calendar)
    dates = Dates.from_stamps(stamps)
    assert ((dates.instants - dates.instants[0]) // 86400 == days).all()
    assert (Dates.from_local(calendar, dates.local).to_cftime() == stamps).all()
