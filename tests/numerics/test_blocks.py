"""Views and decoding of blocks, against numpy's own indexing."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xmulstat.numerics.blocks import BlockGrid, Decoder, MatrixView

CUBE = np.arange(120.0).reshape(4, 5, 6)
MATRIX = CUBE.reshape(4, 30)
BLOCKS = {
    "contiguous": CUBE,
    "Fortran": np.asfortranarray(CUBE),
    "reversed": CUBE[::-1, :, ::-1],
    "strided": CUBE[1::2, ::3, 1:5],
    "reversed and strided": CUBE[::-2, 3:0:-1, ::4],
    "broadcast": np.broadcast_to(CUBE[:, :1], CUBE.shape),
}


@pytest.mark.parametrize("block", BLOCKS.values(), ids=BLOCKS)
def test_a_view_reads_any_layout_in_place(block):
    view = MatrixView.from_array(block, dims=("y", "time", "x"), rows=["time"], cols=["x", "y"])
    expected = block.transpose(1, 2, 0).reshape(block.shape[1], -1)
    assert_array_equal(view.dense(), expected)
    # Unlike the kernels, numpy checks that the offsets lie within `flat`.
    assert_array_equal(view.flat[view.rows[:, None] + view.cols], expected)
    assert view.rows.min() >= 0
    assert view.cols.min() >= 0
    assert np.shares_memory(view.flat, block)


def test_a_field_of_a_record_array_is_read_correctly():
    records = np.zeros(MATRIX.shape, dtype=[("flag", "i1"), ("value", "f8")])
    records["value"] = MATRIX
    assert_array_equal(MatrixView.from_array(records["value"]).dense(), MATRIX)


def test_a_missing_dimension_is_broadcast():
    view = MatrixView.from_array(
        np.array([1.0, 2.0]), dims=["time"], rows=["time"], cols=["x"], sizes={"x": 3}
    )
    assert_array_equal(view.dense(), [[1, 1, 1], [2, 2, 2]])


def test_take_selects_from_a_reversed_view():
    matrix = MATRIX[::-1, ::-1]
    part = MatrixView.from_array(matrix).take(rows=np.array([3, 0]), cols=slice(1, None, 7))
    assert_array_equal(part.dense(), matrix[[3, 0], 1::7])


def test_by_rows_follows_the_memory():
    assert MatrixView.from_array(MATRIX[:, ::-1]).by_rows
    assert not MatrixView.from_array(MATRIX.T).by_rows


def test_a_rectangle_of_a_grid_crosses_its_blocks():
    views = []
    for row_chunk in np.vsplit(MATRIX, [1, 3]):
        views.append([MatrixView.from_array(block) for block in np.hsplit(row_chunk, [10, 25])])
    part = BlockGrid(views).take(rows=slice(2, 4), cols=slice(5, 20))

    found = np.full(part.shape, np.nan)
    for top, left, view in part.placed():
        height, width = view.shape
        found[top : top + height, left : left + width] = view.dense()
    assert_array_equal(found, MATRIX[2:4, 5:20])


def test_plain_floats_are_not_copied():
    assert Decoder()(MATRIX) is MATRIX


def test_packed_unsigned_integers_are_decoded():
    decoder = Decoder(fill_values=(255,), scale=0.5, offset=10, flips_sign=True)
    assert_array_equal(decoder(np.array([2, -1, -2], np.int8)), [11, np.nan, 137])


def test_masks_and_rounded_fill_values_become_gaps():
    block = np.ma.array([1, 1e20, 3], mask=[False, False, True], dtype=np.float32)
    decoded = Decoder(fill_values=(np.float64(1e20),))(block)
    assert decoded.dtype == np.float32
    assert_array_equal(decoded, [1, np.nan, np.nan])
