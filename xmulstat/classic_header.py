"""The size that the header of a classic NetCDF file promises.

The NetCDF library does not tell where a variable's data begin, and a header may be followed by
spare room. So the header is read here, by the format's specification:

    header      signature, number of records, dimensions, attributes, variables
    each list   a tag, a count, and that many items
    dimension   name, length (0 for that of the records)
    attribute   name, type, count, values
    variable    name, numbers of its dimensions, attributes, type, size, offset of its data

Numbers are big-endian, and names and values are padded to whole words.
"""

import math
from dataclasses import dataclass
from typing import BinaryIO

_WORD = 4
# The bytes of each type, by its number. Those from 7 on belong to the 64-bit data format.
_TYPE_BYTES = dict(enumerate([1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8], start=1))


def _padded(n_bytes: int) -> int:
    return _WORD * math.ceil(n_bytes / _WORD)


@dataclass(frozen=True)
class _Reader:
    file: BinaryIO
    count_bytes: int  # Counts take two words in the 64-bit data format, and otherwise one.

    def number(self, n_bytes: int) -> int:
        data = self.file.read(n_bytes)
        if len(data) < n_bytes:
            raise EOFError
        return int.from_bytes(data, "big")

    def count(self) -> int:
        return self.number(self.count_bytes)

    def list_length(self) -> int:
        self.number(_WORD)  # Its tag.
        return self.count()

    def skip_array(self, item_bytes: int = 1) -> None:
        self.file.seek(_padded(self.count() * item_bytes), 1)

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self.skip_array()  # The name.
            self.skip_array(_TYPE_BYTES[self.number(_WORD)])


def promised_size(file: BinaryIO) -> int:
    """Return where the last value ends. Raise EOFError if the header itself is cut short."""
    version = file.read(_WORD)[-1]
    reader = _Reader(file, count_bytes=2 * _WORD if version == 5 else _WORD)
    offset_bytes = _WORD if version == 1 else 2 * _WORD

    n_records = reader.count()
    if n_records == 256**reader.count_bytes - 1:  # A streamed file does not know its length.
        n_records = 0
    lengths = []
    for _ in range(reader.list_length()):
        reader.skip_array()
        lengths.append(reader.count())
    reader.skip_attributes()

    ends = [0]
    first_record = []  # The offset and the bytes of each variable in it.
    for _ in range(reader.list_length()):
        reader.skip_array()
        shape = [lengths[reader.count()] for _ in range(reader.count())]
        reader.skip_attributes()
        item_bytes = _TYPE_BYTES[reader.number(_WORD)]
        reader.count()  # The size, which overflows for a large variable.
        offset = reader.number(offset_bytes)
        if shape[:1] == [0]:
            first_record.append((offset, item_bytes * math.prod(shape[1:])))
        else:
            ends.append(offset + item_bytes * math.prod(shape))

    if first_record and n_records > 0:
        # Each variable's part of a record is padded, unless it is the only one.
        sizes = [n_bytes for _, n_bytes in first_record]
        record_bytes = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
        ends.append(sum(max(first_record)) + (n_records - 1) * record_bytes)
    return max(ends)
