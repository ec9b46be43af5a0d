"""Deep tiles: the steps against worked values, the choice of method, and what depth gains."""

import itertools
import zlib

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_formats.toolkit.fields import number, sized
from lic_lic import codec
from lic_lic.choice import EFFORTS
from lic_lic.stacks import choice, differences, likeness
from lic_lic.stacks.payload import Draft, Method, Step, describe
from lic_lic.tables import TableReader, TableWriter
from tests.plugins.lic.stack_cases import masked, scene, stretched
from tests.plugins.lic.tiles import scrambled

pytestmark = pytest.mark.xdist_group("lic")

every_effort = pytest.mark.parametrize("effort", EFFORTS)


def payload_of(stack, effort="balanced"):
    payload = codec.encode(stack.copy(), effort)
    decoded = codec.decode(payload, stack.shape, stack.dtype)
    np.testing.assert_array_equal(decoded, stack, strict=True)
    return payload


def size_apart(stack, effort="balanced"):
    return sum(len(codec.encode(tile.copy(), effort)) for tile in stack)


def numbers_of(draft, count):
    return TableReader(draft.tables.finish()).numbers(count, maximum=99).tolist()


@every_effort
@pytest.mark.parametrize(("channels", "dtype"), [(1, "u1"), (2, "u2"), (3, "u1"), (4, "u2")])
def test_every_shape_comes_back(effort, channels, dtype):
    sizes = (2, 1, 1), (2, 1, 37), (2, 37, 1), (70, 1, 1), (70, 9, 9), (2, 2, 300), (3, 19, 35)
    for size in sizes:
        noise = scrambled((*size, channels), np.iinfo(dtype).max + 1).astype(dtype)
        for stack in scene(*size, channels, dtype), noise, noise % 2 * np.iinfo(dtype).max:
            assert len(payload_of(stack, effort)) <= stack.nbytes + 16


def test_flat_tiles_keep_the_first_version():
    assert codec.CODEC.deep
    versions = {effort: codec.CODEC.least_version(effort=effort) for effort in EFFORTS}
    assert versions == {"fast": 1, "light": 2, "balanced": 1, "best": 1}
    tile = scene(1, 20, 30, 3)[0]
    decoded = codec.CODEC.old_decoders[1](codec.encode(tile.copy(), "fast"), tile.shape, "u1")
    np.testing.assert_array_equal(decoded, tile)


@pytest.mark.parametrize(
    ("size", "turned"),
    [
        ((50, 40, 6), (6, 50, 40)),
        ((50, 6, 40), (6, 50, 40)),
        ((50, 80, 20), (20, 50, 80)),
        ((500, 30, 40), None),
        ((500, 16, 16), None),
        ((4, 40, 6), None),
    ],
)
def test_a_thin_axis_becomes_the_depth(size, turned):
    assert Draft(scene(*size)).after(Step.TURN).stack.shape[:3] == (turned or size)


def test_bands_cost_the_same_first_or_last():
    first = scene(6, 60, 70)
    assert len(payload_of(np.moveaxis(first, 0, 2))) <= len(payload_of(first)) + 3


def test_a_repeated_slice_is_found_however_far_back():
    slices = scene(3, 8, 8)
    draft = Draft(slices[[0, 1, 1, 0, 2, 0]]).after(Step.SLICES)
    np.testing.assert_array_equal(draft.stack, slices)
    assert numbers_of(draft, 5) == [0, 1, 2, 0, 3]


def test_slices_with_one_checksum_are_not_taken_for_equal():
    stack = np.zeros((2, 1, 4001, 1), np.uint8)
    stack[1, 0, 1:6, 0] = 0x41, 0x06, 0x71, 0xDB, 0x01  # CRC-32's own polynomial
    assert zlib.crc32(stack[0].data) == zlib.crc32(stack[1].data)
    assert Draft(stack).after(Step.SLICES).steps == Step(0)


@every_effort
def test_eight_equal_slices_cost_about_one(effort):
    stack = scene(1, 40, 50).repeat(8, axis=0)
    assert len(payload_of(stack, effort)) <= size_apart(stack[:1], effort) + 6


def test_an_enlarged_stack_with_opaque_alpha_costs_about_the_plain_one():
    plain = scene(4, 40, 50)
    enlarged = np.pad(plain, [(0, 0)] * 3 + [(0, 1)], constant_values=255).repeat(2, 1).repeat(3, 2)
    payload = payload_of(enlarged)
    assert describe(payload)[1] == Step.CHANNELS | Step.LINES
    assert len(payload) < len(payload_of(plain)) + 20


def test_levels_are_packed_over_the_whole_stack():
    plain = scene(4, 40, 50)
    payload = payload_of(plain * np.uint16(300))
    assert describe(payload)[1] == Step.LEVELS
    assert len(payload) < len(payload_of(plain)) + 250


def test_slices_that_are_stretched_apart_are_packed_apart():
    payload = payload_of(stretched(6, 70, 70))
    assert Step.SLICE_LEVELS in describe(payload)[1]
    assert len(payload) < 0.6 * size_apart(stretched(6, 70, 70))
    assert Draft(scene(6, 70, 70)).after(Step.SLICE_LEVELS).steps == Step(0)


@pytest.mark.parametrize(
    ("dtype", "samples", "share", "left"),
    [
        ("u1", [128, 130, 131, 0], 8, [128, 130, 129, 253]),
        ("u1", [0, 255, 10], 4, [0, 63, 202]),
        ("u2", [65535, 65535, 32771], 6, [65535, 40960, 8196]),
    ],
)
def test_a_share_of_the_slice_before_is_taken_out(dtype, samples, share, left):
    stack = np.array(samples, dtype).reshape(-1, 1, 1, 1)
    assert differences.subtracted(stack, share).ravel().tolist() == left


@pytest.mark.parametrize(("texture", "noise", "share"), [(90, 2, 8), (40, 40, 4), (1, 60, 0)])
def test_the_share_goes_by_how_much_stays(texture, noise, share):
    stack = scene(4, 60, 70, texture=texture, noise=noise)
    assert likeness.best_share(likeness.sample(stack)) == share


@pytest.mark.parametrize(
    ("effort", "methods"),
    [
        ("fast", {Method.DIFFERENCES}),
        ("light", {Method.LINEAR}),
        ("balanced", {Method.FITTED}),
        ("best", {Method.FITTED, Method.ADAPTIVE}),
    ],
)
def test_what_stays_from_slice_to_slice_is_paid_for_once(effort, methods):
    stack = scene(12, 50, 60)
    payload = payload_of(stack, effort)
    assert describe(payload)[0] in methods
    assert len(payload) < 0.55 * size_apart(stack, effort)


def test_large_unrelated_slices_are_coded_apart():
    stack = scrambled((2, 256, 256, 1), 40).astype(np.uint8)
    payload = payload_of(stack, "fast")
    assert describe(payload) == (Method.APART, Step(0))
    assert len(payload) <= size_apart(stack, "fast") + 4
    assert likeness.are_related(likeness.sample(np.stack([stack[0], 99 - stack[0]])))


@every_effort
def test_a_drawing_that_moves_is_drawn(effort):
    labels = scrambled((12, 14, 1), 200).repeat(8, 0).repeat(8, 1).astype(np.uint8)
    stack = np.stack([np.roll(labels, step, (0, 1)) for step in range(6)])
    assert describe(payload_of(stack, effort))[0] is Method.DRAWN


def test_a_masked_scan_is_not_drawn():
    assert describe(payload_of(masked(12, 150, 260)))[0] is Method.FITTED


def test_a_trial_looks_where_the_stack_is_busy():
    stack = np.zeros((40, 200, 300, 1), np.uint8)
    stack[24:38, 150:190] = scene(14, 40, 300)
    slices, rows = choice._busy_bands(stack)
    assert stack[slices, rows].shape == (6, 24, 300, 1)
    assert np.count_nonzero(stack[slices, rows]) > 0.6 * 6 * 24 * 300
    assert choice._busy_bands(stack[:4, :20]) is None


def test_a_higher_effort_is_not_larger():
    photo = sample_image("photo", (110, 130, 3))
    stack = np.stack([photo[step : step + 96, step : step + 112] for step in range(4)])
    sizes = [len(payload_of(stack, effort)) for effort in ("fast", "light", "balanced", "best")]
    assert all(lower >= higher for lower, higher in itertools.pairwise(sizes))


def with_tables(first, *lists):
    tables = TableWriter()
    for numbers in lists:
        tables.numbers(numbers)
    return number(first) + sized(tables.finish())


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "ends"),
        (bytes([7]), "first number, 7, names no method"),
        (number(512), "first number, 512, names no method"),
        (bytes([Method.STORED, 1, 2]), "do not fill"),
        (bytes([Method.DIFFERENCES, 9]), "share .* is 9, above 8"),
        (with_tables(Step.SLICES.value, [2, 0]), "one before the first"),
        (with_tables(Step.SLICES.value + Method.FITTED, [1, 1]), "leaves it one"),
        (with_tables(Step.CHANNELS.value + Method.FITTED, [1], [5]), "leaves it no channel"),
        (with_tables(Step.SLICE_LEVELS.value, [0]), "too small"),
    ],
)
def test_a_bad_payload_names_its_fault(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        codec.decode(payload, (3, 4, 5, 1), np.uint8)
