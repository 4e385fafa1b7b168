"""Whether two `units` attributes mean the same, however each is spelt."""

import re

_SPELLINGS = {
    "K": ("k", "kelvin", "degk", "degreek", "degreesk", "degkelvin", "degreeskelvin"),
    "degC": (
        "c",
        "°c",
        "celsius",
        "degc",
        "degreec",
        "degreesc",
        "degreecelsius",
        "degreescelsius",
    ),
    "hPa": ("hpa", "hectopascal", "hectopascals", "mb", "mbar", "millibar", "millibars"),
    "Pa": ("pa", "pascal", "pascals"),
    "m": ("m", "meter", "meters", "metre", "metres", "gpm"),
    "mm": ("mm", "millimeter", "millimeters", "millimetre", "millimetres"),
    "s": ("s", "sec", "second", "seconds"),
    "day": ("d", "day", "days"),
    "kg": ("kg", "kilogram", "kilograms"),
    "W": ("w", "watt", "watts"),
    "%": ("%", "percent"),
}
_SYMBOLS = {spelling: symbol for symbol, spellings in _SPELLINGS.items() for spelling in spellings}
# One factor, such as "/ s", "m**2" or "s-1".
_FACTOR = re.compile(r"(/|\bper\b)?\s*([a-z°%]+)\s*(?:\*\*|\^)?\s*(-?\d+)?")


def _powers(units: str) -> dict[str, int] | str:
    """The power of each symbol, or the bare text if it is not just a product of symbols."""
    text = re.sub(r"\b(deg(?:rees?)?)[\s_]+", r"\1", units.strip().lower())
    if re.sub(r"[\s.*]", "", _FACTOR.sub("", text)):
        return text.replace(" ", "")
    powers: dict[str, int] = {}
    for divides, word, exponent in _FACTOR.findall(text):
        symbol = _SYMBOLS.get(word, word)
        power = int(exponent or 1)
        powers[symbol] = powers.get(symbol, 0) + (-power if divides else power)
    return powers


def differ(a: str, b: str) -> bool:
    """Whether both are known, and are not the same. Data without units have "1"."""
    return "1" not in (a, b) and _powers(a) != _powers(b)
