"""The cascade with the slices before: its stages, and what those gain."""

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.toolkit.fields import sized
from lic_formats.toolkit.jit import kernel
from lic_lic.entropy.tables import TableWriter
from lic_lic.models import cascade
from lic_lic.models.cascade import layout, neighbours, references
from lic_lic.models.cascade.neighbours import (
    AVERAGE,
    KINDS,
    RADIUS,
    RING,
    VALUE,
    PredictorOrder,
    Tap,
)
from lic_lic.models.cascade.stack import ORDERS
from lic_lic.models.cascade.stack_fitting import fit_slices
from tests.plugins.lic.round_trips import size_of
from tests.plugins.lic.stack_cases import masked, scene, spectrum
from tests.plugins.lic.tiles import scrambled

pytestmark = pytest.mark.xdist_group("lic")


def test_an_even_background_is_nearly_free():
    ball = masked(8, 60, 60, background=9)
    in_the_open = np.pad(ball, ((0, 0), (100, 100), (100, 100), (0, 0)), constant_values=9)
    assert size_of(cascade, in_the_open) < 1.1 * size_of(cascade, ball)


def test_a_speck_in_an_even_background_comes_back():
    stack = np.zeros((4, 90, 90, 1), np.uint16)
    stack[2, 40, 50], stack[3, 89, 89], stack[1, 0, 89] = 65535, 1, 300
    assert size_of(cascade, stack) < 250


def test_segments_lie_side_by_side():
    planes = np.arange(1, 8, dtype=np.uint16).reshape(7, 1, 1, 1).repeat(2, axis=3)
    wide = layout.side_by_side(planes, 3)
    assert wide[:, 0, 0].tolist() == [[1, 1, 4, 4, 6, 6], [2, 2, 5, 5, 7, 7], [3, 3, 0, 0, 0, 0]]
    assert [layout.last_columns((depth, 1, 1, 2), 3) for depth in (7, 8, 9)] == [2, 4, 6]
    np.testing.assert_array_equal(layout.one_after_another(wide, 3, 7), planes)


def batches(depth, rows, columns):
    spans = (neighbours.rows_of(it, rows, columns) for it in range(columns + 2 * rows - 2))
    return depth * sum(-(-(end - first) // neighbours.BATCH) for first, end in spans)


def test_tiny_slices_fill_the_vectors_nearly_as_one_image_does():
    shape = (500, 1, 30, 40)
    depth, _, rows, columns = layout.wide_shape(shape, layout.best_segments(shape))
    assert batches(depth, rows, columns) < 1.3 * batches(1, 750, 800) < batches(500, 30, 40) / 1.8
    assert layout.best_segments((500, 1, 100, 100)) == layout.best_segments((40, 1, 30, 40)) == 1


def test_the_fit_finds_the_slice_before():
    planes = scrambled((1, 1, 60, 70), 999) + scrambled((5, 1, 1, 70), 999, seed=1)
    order = PredictorOrder(4, 2, 64, slices=(3,))
    ((first, later),) = fit_slices(planes.astype(np.uint16), order)
    taps = [tap for tap, _ in neighbours.regressors(0, order)]
    assert not first[3:].any()
    # North, and what the slice before gains from its north to here.
    found = {tap: weight for tap, weight in zip(taps, later, strict=True) if weight}
    assert found == {Tap(VALUE, 0, -1, 0): 64, Tap(VALUE, 0, -1, 0, back=1): -64}


@pytest.mark.parametrize(("make", "sets"), [(spectrum, 8), (scene, 2)])
def test_only_bands_get_weights_of_their_own(make, sets):
    (weights,) = fit_slices(layout.to_planes(make(8, 70, 70)), ORDERS[-1])
    assert len(weights) == sets


@kernel
def save_and_fetch(buffer, lines, index):
    references.save(buffer, lines, index, 0, 4, 0, 3)
    references.fetch(buffer, lines, index + 1, 4, 5, 6)


def test_the_reference_buffer_gives_back_the_slices_before_and_their_mean():
    order = ORDERS[-1]
    buffer = references.new_references(1, 5, 6, order)
    lines = np.zeros(neighbours.history_shape(1, 5, order), np.float32)
    slot = lines[4 * (len(lines) // RING) :, RADIUS + 1]
    names = [(kind, back) for kind, _, back in neighbours.fetched_lines(1, order).tolist()]
    seen = []
    for index, value in enumerate([10, 20, 60, 30]):
        slot[VALUE] = value
        save_and_fetch(buffer, lines, index)
        wanted = (VALUE, 1), (VALUE, 2), (VALUE, 3), (AVERAGE, 1)
        seen.append([slot[KINDS + names.index(name)] for name in wanted])
    assert seen == [[10, 10, 10, 10], [20, 10, 10, 15], [60, 20, 10, 30], [30, 60, 20, 30]]


def weights(*lists):
    tables = TableWriter()
    for numbers in lists:
        tables.numbers(numbers)
    return bytes([0, 0, 0, 0, 99]) + sized(tables.finish())


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (bytes([2]), "the order .* is 2, above 1"),
        (bytes([0, 0, 1]), "segment count .* is 1, above 0"),
        (weights([2]), "holds 2, above 1"),
        (weights([1], [1024] * 18), "a weight in the payload is 1024, above 512"),
    ],
)
def test_a_bad_payload_names_its_fault(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        cascade.decode_stack(payload, (9, 10, 10, 1), np.uint8)
