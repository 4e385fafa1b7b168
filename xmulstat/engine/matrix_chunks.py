"""The chunks of a block matrix, and how each block is read."""

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.arrays import Dims
from ..numerics.blocks import Decoder, MatrixView
from . import plans


@dataclass(frozen=True)
class Reader:
    dims: Dims
    decoder: Decoder
    features: Dims

    def __call__(self, block: np.ndarray, samples: dict[Hashable, int]) -> MatrixView:
        return MatrixView.from_array(
            self.decoder(block), self.dims, tuple(samples), self.features, samples
        )


@dataclass(frozen=True, eq=False)
class AxisChunk:
    """One chunk of the samples, a band, or one chunk of a variable's cells, a strip."""

    position: dict[Hashable, int]
    sizes: dict[Hashable, int]
    numbers: np.ndarray
    variable: int = 0


def cut_axis(chunks: plans.Chunks, dims: Dims, read: Dims, first: int = 0) -> list[AxisChunk]:
    shape = [sum(chunks[d]) for d in dims]
    numbers: Any = np.arange(first, first + math.prod(shape)).reshape(shape)
    positions = itertools.product(*(range(len(chunks[d])) for d in dims))
    return [
        AxisChunk(
            dict(zip(dims, position, strict=True)),
            {d: part.stop - part.start for d, part in where.items()},
            numbers[(*where.values(), ...)].transpose([dims.index(d) for d in read]).ravel(),
        )
        for position, where in zip(positions, plans.grid(chunks, dims), strict=True)
    ]


def grouped(pieces: list[AxisChunk], most: int) -> list[list[AxisChunk]]:
    groups: list[list[AxisChunk]] = []
    size = most
    for piece in pieces:
        if (size := size + len(piece.numbers)) > most:
            groups.append([])
            size = len(piece.numbers)
        groups[-1].append(piece)
    return groups


def numbers_of(pieces: list[AxisChunk]) -> np.ndarray:
    return np.concatenate([piece.numbers for piece in pieces])


def blocks_at(
    readers: list[Reader],
    grids: dict[int, np.ndarray],
    bands: list[AxisChunk],
    strips: list[AxisChunk],
) -> Any:
    def block(band: AxisChunk, strip: AxisChunk) -> Any:
        position = band.position | strip.position
        return grids[strip.variable][tuple(position[d] for d in readers[strip.variable].dims)]

    return [[block(band, strip) for strip in strips] for band in bands]
