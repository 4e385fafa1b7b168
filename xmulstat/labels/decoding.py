"""What a variable's stored numbers mean, by the rules of netCDF and CF.

xarray applies most of these rules as it opens a file, and then moves their attributes to the
variable's `encoding`. `decoder` describes what is left to do, for three kinds of variable:

    opened without decoding    the attributes are there, and apply to the values as they are
    decoded by xarray          the encoding tells which codes of gaps xarray has let through
    computed from either       the encoding is gone, and the attributes may be stale

An attribute that may be stale gets a warning where it would change the data.
netCDF's default fill of floats needs no attribute, and is a gap wherever it occurs.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import warn
from ..numerics.blocks import Decoder, RangeCheck

_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
# Other programs' names for those two, in lower case and without underscores.
_FILL_SPELLINGS = ("fillvalue", "missingvalue", "missing", "nodata", "nodatavalue", "nodatavals")
_RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
# Like the codes of gaps, these describe stored values, and do not hold once those are decoded.
_STORAGE_ATTRIBUTES = (
    *_RANGE_ATTRIBUTES,
    "scale_factor",
    "add_offset",
    "_Unsigned",
)
# What netCDF writes to cells that were given no value, if the variable has no _FillValue. Bytes
# are exempt, since their range is too small to spare a value.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "u2": 2**16 - 1,
    "i4": -(2**31) + 1,
    "u4": 2**32 - 1,
    "i8": -(2**63) + 2,
    "u8": 2**64 - 2,
}
# A smaller missing_value, such as 0, could well be the unpacked form of a true value.
_LEAST_UNPACKED_CODE = 99
# A range may be written in single precision, which is off by this share.
_RANGE_ROUNDING = 1e-6


class _Packing(NamedTuple):
    """A value is stored·scale + offset. Both keep the type of their attribute."""

    scale: Any
    offset: Any

    @classmethod
    def from_attributes(cls, attrs: Mapping[Any, Any]) -> "_Packing":
        scale = [*_numbers(attrs.get("scale_factor")), 1][0]
        offset = [*_numbers(attrs.get("add_offset")), 0][0]
        return cls(scale, offset)

    @property
    def changes_values(self) -> bool:
        return bool(self.scale != 1 or self.offset != 0)

    def unpack(self, stored: float, dtype: np.dtype) -> float:
        """Round as xarray does when it unpacks to `dtype`, so that equal codes stay equal."""
        with np.errstate(over="ignore"):
            value = np.array(stored).astype(dtype)
            value *= self.scale
            value += self.offset
        return float(value)


def _numbers(attribute: object) -> np.ndarray:
    """The numbers in an attribute. Some programs write them as text, such as "-999.f"."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode("ascii", "replace")
    if isinstance(attribute, str):
        try:
            return np.array(
                [float(word.rstrip("f")) for word in attribute.replace(",", " ").split()]
            )
        except ValueError:
            return np.empty(0)
    numbers = np.ravel(np.asarray(attribute))
    return numbers if numbers.dtype.kind in "fiu" else np.empty(0)


def _declares_gaps(key: object) -> bool:
    return str(key).lower().replace("_", "") in _FILL_SPELLINGS


def _is_as_read(array: xr.DataArray) -> bool:
    """Whether the values are a file's. Selecting keeps the encoding, and computing drops it."""
    return "dtype" in array.encoding


def _is_undecoded(array: xr.DataArray) -> bool:
    return any(key in array.attrs for key in ("scale_factor", "add_offset", "_Unsigned"))


def _stored_dtype(array: xr.DataArray) -> np.dtype:
    return np.dtype(array.encoding.get("dtype", array.dtype))


def _meant_dtype(stored: np.dtype, attrs: Mapping[Any, Any]) -> np.dtype:
    """Apply _Unsigned: classic files have no unsigned integers, and OPeNDAP no signed bytes."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    if kind is None or stored.kind not in "iu":
        return stored
    return np.dtype(f"{kind}{stored.itemsize}")


def _with_sign_of(meant: np.dtype, number: float) -> float:
    """The same bits in the type that is meant: a byte of -1 is an unsigned byte of 255."""
    if meant.kind not in "iu" or number != int(number):
        return number
    n_values = 2 ** (8 * meant.itemsize)
    if not -n_values // 2 <= number < n_values:
        return number
    lowest = int(np.iinfo(meant).min)
    return (int(number) - lowest) % n_values + lowest


def _declared_codes(attrs: Mapping[Any, Any], stored: np.dtype) -> list[float]:
    """The stored values that the attributes call gaps, whatever the types of the attributes."""
    packing = _Packing.from_attributes(attrs)
    codes: list[float] = []
    for key in filter(_declares_gaps, attrs):
        numbers = _numbers(attrs.get(key))
        for number in numbers[np.isfinite(numbers)].tolist():
            codes.append(number)
            if numbers.dtype == np.float32 and stored == np.float64:
                codes.append(float(str(np.float32(number))))  # -99.9, and not -99.90000153.
            # CF wants the code packed like the data, but many files give it as a float, unpacked.
            may_be_unpacked = numbers.dtype.kind == "f" and abs(number) >= _LEAST_UNPACKED_CODE
            if may_be_unpacked and stored.kind in "iu" and packing.changes_values:
                packed = (number - float(packing.offset)) / (float(packing.scale) or 1)
                if abs(packed - round(packed)) < 0.01:
                    codes.append(round(packed))
    return codes


def _stored_codes(array: xr.DataArray, attrs: Mapping[Any, Any]) -> list[float]:
    """The declared codes and netCDF's default, with the sign that the values are meant to have."""
    stored = _stored_dtype(array)
    codes = _declared_codes(attrs, stored)
    has_own_fill = "_FillValue" in array.attrs or array.encoding.get("_FillValue") is not None
    type_code = f"{stored.kind}{stored.itemsize}"
    is_plain = _meant_dtype(stored, attrs) == stored
    if _is_as_read(array) and not has_own_fill and is_plain and type_code in _DEFAULT_FILLS:
        codes.append(_DEFAULT_FILLS[type_code])
    if is_plain:
        return codes
    return [_with_sign_of(_meant_dtype(stored, attrs), code) for code in codes]


def _codes_missed_by_xarray(array: xr.DataArray) -> list[float]:
    """xarray knows no default fill, and compares a code only in the type of its attribute."""
    encoding = array.encoding
    stored = _stored_dtype(array)
    masked = [
        code
        for key in _FILL_ATTRIBUTES
        if not isinstance(encoding.get(key), str | bytes)
        for code in _numbers(encoding.get(key)).tolist()
    ]
    # Codes under other names stay among the attributes. Zarr's `fill_value` marks no gaps.
    declared = {
        key: value
        for key, value in encoding.items()
        if key in _FILL_ATTRIBUTES or not _declares_gaps(key)
    }
    for key, value in array.attrs.items():
        if _declares_gaps(key) and key not in _FILL_ATTRIBUTES:
            declared[key] = value
    missed = []
    for code in _stored_codes(array, declared):
        if stored.kind == "f":
            with np.errstate(over="ignore"):
                code = float(stored.type(code))
        if code not in masked:
            missed.append(code)
    packing = _Packing.from_attributes(encoding)
    if not packing.changes_values:
        return missed
    return [packing.unpack(code, array.dtype) for code in missed]


def _name(array: xr.DataArray) -> str:
    return "An input" if array.name is None else f"The variable {array.name!r}"


def _holds_whole_numbers(array: xr.DataArray) -> bool:
    """Lazy values cannot be looked at, and count as not whole."""
    if array.chunks is not None:
        return False
    # A map at a time, since a copy of the whole may not fit.
    return not any(np.any(part > np.floor(part)) for part in np.atleast_2d(array.to_numpy()))


def _of_doubtful_packing(array: xr.DataArray, codes: list[float]) -> Decoder:
    """For computed floats that still have a scale_factor, as they do after unpacking by hand."""
    packing = _Packing.from_attributes(array.attrs)
    warn(
        f"{_name(array)} holds floats, and still has scale_factor={packing.scale:g} and "
        f"add_offset={packing.offset:g}. They were not applied, since it seems to be unpacked "
        "already. Open its file with xarray's default decoding, or delete these attributes from "
        ".attrs. If it is still packed, pass xr.decode_cf(x.to_dataset(name='x')).x."
    )
    unpacked_codes = [packing.unpack(code, array.dtype) for code in codes]
    return Decoder(fill_values=(*codes, *unpacked_codes))


def _stated_range(array: xr.DataArray, keys: list[str], meant: np.dtype) -> tuple[float, float]:
    low = -np.inf
    high = np.inf
    for key in keys:
        numbers = _numbers(array.attrs[key]).tolist()
        if meant != _stored_dtype(array):
            numbers = [_with_sign_of(meant, number) for number in numbers]
        if key != "valid_max":
            low = numbers[0]
        if key != "valid_min":
            high = numbers[-1]
    return low, high


def _range_warning(
    array: xr.DataArray, keys: list[str], low: float, high: float, are_gaps: bool
) -> str:
    conditions = []
    if np.isfinite(low):
        conditions.append(f"(x >= {low:.7g})")
    if np.isfinite(high):
        conditions.append(f"(x <= {high:.7g})")
    masking = f"x = x.where({' & '.join(conditions)})"
    if _is_undecoded(array):
        masking = f"x = xr.decode_cf(x.to_dataset(name='x')).x; {masking}"
    attributes = ", ".join(f"x.attrs[{key!r}]" for key in keys)
    return (
        f"{_name(array)} has values outside its {' and '.join(keys)}, from {low:.6g} to "
        f"{high:.6g}. They were taken as {'gaps' if are_gaps else 'data'}. If they are data, as "
        f"anomalies are, run `del {attributes}`. If they are gaps, run `{masking}` before that."
    )


def _range_check(array: xr.DataArray, attrs: Mapping[Any, Any]) -> RangeCheck | None:
    """The valid range, if any. `attrs` has the packing, which is in the encoding once undone."""
    keys = [key for key in _RANGE_ATTRIBUTES if len(_numbers(array.attrs.get(key))) > 0]
    if not keys:
        return None
    stored = _stored_dtype(array)
    low, high = _stated_range(array, keys, _meant_dtype(stored, attrs))
    packing = _Packing.from_attributes(attrs)
    is_packed = packing.changes_values and stored.kind in "iu"
    is_of_integers = all(_numbers(array.attrs[key]).dtype.kind in "iu" for key in keys)

    # By CF, the range is one of stored values. Old NCEP files give it in floats, unpacked.
    if is_packed and is_of_integers:
        # Half a step wider, so that no rounding takes the ends outside.
        ends = np.array([low - 0.5, high + 0.5]) * float(packing.scale) + float(packing.offset)
        low, high = sorted(ends.tolist())
    elif is_packed:
        low -= abs(float(packing.scale))
        high += abs(float(packing.scale))
    else:
        low -= _RANGE_ROUNDING * abs(low)
        high += _RANGE_ROUNDING * abs(high)

    # A range of the very integers in a file is seldom stale, and what lies outside is flags.
    makes_gaps = _is_as_read(array) and stored.kind in "iu" and is_of_integers
    warning = _range_warning(array, keys, low, high, makes_gaps)
    return RangeCheck(low, high, makes_gaps, warning)


def decoder(array: xr.DataArray) -> Decoder:
    """What is still to be done to a variable's values, for them to be floats with NaN in gaps."""
    attrs = array.attrs
    if not _is_undecoded(array):
        # Nothing is left to unpack, though there may be codes in both places.
        codes = _declared_codes(attrs, array.dtype)
        if _is_as_read(array):
            codes += _codes_missed_by_xarray(array)
        return Decoder(tuple(dict.fromkeys(codes)), valid_range=_range_check(array, array.encoding))

    codes = _stored_codes(array, attrs)
    packing = _Packing.from_attributes(attrs)
    is_computed_float = array.dtype.kind == "f" and not _is_as_read(array)
    if packing.changes_values and is_computed_float and not _holds_whole_numbers(array):
        return _of_doubtful_packing(array, codes)
    return Decoder(
        fill_values=tuple(dict.fromkeys(codes)),
        scale=float(packing.scale),
        offset=float(packing.offset),
        flips_sign=_meant_dtype(array.dtype, attrs) != array.dtype,
        valid_range=_range_check(array, attrs),
    )


def decoded(array: xr.DataArray) -> xr.DataArray:
    """The values as native floats with NaN in gaps, for the steps that work outside the engine."""
    decode = decoder(array)
    if array.chunks is None:
        data = decode.with_plain_gaps(array.to_numpy())
    else:
        meta = np.empty((0,) * array.ndim, decode.dtype(array.dtype))
        data = array.data.map_blocks(decode.with_plain_gaps, meta=meta)
    plain = array.copy(deep=False, data=data)
    plain.attrs = {
        key: value
        for key, value in array.attrs.items()
        if key not in _STORAGE_ATTRIBUTES and not _declares_gaps(key)
    }
    plain.encoding = {}
    return plain


def decoded_if_needed(array: xr.DataArray) -> xr.DataArray:
    """Decode before a step that loses the encoding, unless there is nothing in it to lose."""
    return array if decoder(array) == Decoder() else decoded(array)
