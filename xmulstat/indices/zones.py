"""A column of time zones, by which times that are less than a day apart become UTC."""

import datetime
import re
import zoneinfo

import numpy as np

from . import stamps
from .dating import Dating
from .text import Row

_HEADING = re.compile(r"tz(_cd|_?name)?|time.?zone|(utc|gmt|tz).?offset", re.IGNORECASE)
_UNIVERSAL = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])", re.IGNORECASE)
# As in "-05:00", "+0930", "UTC-5" or "5.5".
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+]?)([01]?\d(?:\.\d+)?)(?::?([0-5]\d))?")
# In hours ahead of UTC. IST, BST and AST are absent because each is in use for several zones.
_NAMED_OFFSETS = {
    -10: "HST",
    -9: "AKST",
    -8: "PST AKDT",
    -7: "MST PDT",
    -6: "CST MDT",
    -5: "EST CDT",
    -4: "EDT",
    0: "UTC GMT Z WET",
    1: "CET MEZ WEST",
    2: "CEST MESZ EET SAST",
    3: "EEST",
    8: "AWST HKT SGT",
    9: "JST KST",
    9.5: "ACST",
    10: "AEST",
    10.5: "ACDT",
    11: "AEDT",
    12: "NZST",
    13: "NZDT",
}
_HOURS_AHEAD = {name: hours for hours, names in _NAMED_OFFSETS.items() for name in names.split()}


def _find_zone(text: str) -> datetime.tzinfo | None:
    """Read an abbreviation, an offset or a name such as Europe/Paris."""
    if text.upper() in _HOURS_AHEAD:
        return datetime.timezone(datetime.timedelta(hours=_HOURS_AHEAD[text.upper()]))
    offset = _OFFSET.fullmatch(text)
    if offset:
        size = datetime.timedelta(hours=float(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(-size if offset[1] == "-" else size)
    try:
        return zoneinfo.ZoneInfo(text) if "/" in text else None
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        return None


def _find_column(dating: Dating, body: list[Row], headings: list[str]) -> int | None:
    """The zones have a heading that says so, or are names that follow the time."""
    for column, heading in enumerate(headings):
        if _HEADING.fullmatch(heading):
            return column
    column = max(dating.columns.values()) + 1
    texts = {row.text_at(column) for row in body}
    # A lone letter is more likely a flag of quality, and a number a value.
    are_names = all(text[:2].isalpha() and len(text) > 1 and _find_zone(text) for text in texts)
    return column if are_names else None


def _has_own_zone(dating: Dating, body: list[Row], headings: list[str]) -> bool:
    """Whether the times state their zone. A column of zones then only describes the station."""
    is_universal = any(_UNIVERSAL.search(headings[column]) for column in dating.columns.values())
    in_format = "%z" in (dating.date_format or "").lower()
    return is_universal or in_format or stamps.states_zone(" ".join(dating.key(body[0])))


def to_utc(
    times: np.ndarray, dating: Dating, body: list[Row], headings: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Apply the table's column of zones, if it has one, and return any doubts."""
    column = _find_column(dating, body, headings)
    if column is None or not stamps.is_sub_daily(times) or _has_own_zone(dating, body, headings):
        return times, []
    zones = {text: _find_zone(text) for text in {row.text_at(column) for row in body}}
    # CST is China's time too, unless it goes with summer time or with the heading of the USGS.
    if set(zones) == {"CST"} and headings[column] != "tz_cd":
        zones["CST"] = None

    offsets = []
    seen = set()
    for row, time in zip(body, times.tolist(), strict=True):
        zone = zones[row.text_at(column)]
        if zone is None:
            return times, [
                f"line {row.line} has the time zone {row.text_at(column)!r}, which is unknown or "
                "ambiguous, so the times are read as they are written. Write each zone as its "
                "offset from UTC, such as +05:30."
            ]
        # When the clocks go back an hour comes twice, and `fold` marks its second time.
        offsets.append(zone.utcoffset(time.replace(fold=int(time in seen))))
        seen.add(time)
    return times - np.array(offsets, "m8[s]"), []
