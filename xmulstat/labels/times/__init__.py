"""A sample is an interval of time.

A time axis gives each sample one stamp, but a monthly mean belongs to the whole month, wherever
its stamp lies. This folder finds those intervals, and decides which ones of two axes are the same.

    reader.py       any time axis as `Intervals`; numbers.py reads the numeric ones
    bounds.py       the bounds of a coordinate, wherever and however they are kept
    clocks.py       local midnights that are held in UTC
    saving.py       time zones and periods in a form that can be saved
    intervals.py    `Intervals`: the stamps, the bounds if they are known, and the step
    frequencies.py  the steps that we know, from seconds to decades, and how they are recognised
    rule.py         the one rule that pairs the intervals of two axes with the same step
    dates.py        the arithmetic of calendars, on which all of these rest
"""
