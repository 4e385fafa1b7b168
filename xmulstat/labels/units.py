"""Whether two `units` attributes mean the same, however each is spelt, or differ by a factor."""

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
    "km": ("km", "kilometer", "kilometers", "kilometre", "kilometres"),
    "cm": ("cm", "centimeter", "centimeters", "centimetre", "centimetres"),
    "mm": ("mm", "millimeter", "millimeters", "millimetre", "millimetres"),
    "s": ("s", "sec", "second", "seconds"),
    "day": ("d", "day", "days"),
    "kg": ("kg", "kilogram", "kilograms"),
    "W": ("w", "watt", "watts"),
    "%": ("%", "percent"),
}
_SYMBOLS = {spelling: symbol for symbol, spellings in _SPELLINGS.items() for spelling in spellings}
# Each of these is another symbol times this power of ten.
_MULTIPLES = {"hPa": ("Pa", 2), "km": ("m", 3), "cm": ("m", -2), "mm": ("m", -3)}
# Only its case tells the M of "MW" from that of "mW". In "MM" and "MB" it is no prefix.
_MEGA = re.compile(r"\bM(?=(W|J|Pa|g)(?![a-zA-Z]))")
# One factor, such as "/ s", "m**2" or "s-1".
_FACTOR = re.compile(r"(/|\bper\b)?\s*([a-z°%]+)\s*(?:\*\*|\^)?\s*(-?\d+)?")


def _powers(units: str) -> dict[str, int] | str:
    """The power of each symbol, or the bare text if it is not just a product of symbols."""
    text = re.sub(r"\b(deg(?:rees?)?)[\s_]+", r"\1", _MEGA.sub("mega", units).strip().lower())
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


def factor(given: str, wanted: str) -> float | None:
    """The power of ten that converts values from the `given` units to the `wanted` ones, if any."""
    above = _powers(given)
    below = _powers(wanted)
    if isinstance(above, str) or isinstance(below, str):
        return None
    exponent = 0
    left_over: dict[str, int] = {}
    for sign, powers in ((1, above), (-1, below)):
        for symbol, power in powers.items():
            base, tens = _MULTIPLES.get(symbol, (symbol, 0))
            exponent += sign * power * tens
            left_over[base] = left_over.get(base, 0) + sign * power
    return None if any(left_over.values()) else 10.0**exponent
