"""Deep tiles: the transforms against worked values, the choice of model, and what depth gains."""

import itertools
import zlib

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_formats.toolkit.fields import number, sized
from lic_lic import codec
from lic_lic.analysis import correlation
from lic_lic.efforts import EFFORTS
from lic_lic.encoder import deep
from lic_lic.entropy.tables import TableReader, TableWriter
from lic_lic.models import Model, frame_difference
from lic_lic.payload import DEEP, Transformed, describe
from lic_lic.transforms import Transform
from tests.plugins.lic.stack_cases import masked, scene, stretched
from tests.plugins.lic.tiles import scrambled

pytestmark = pytest.mark.xdist_group("lic")

every_effort = pytest.mark.parametrize("effort", EFFORTS)


def payload_of(stack, effort="balanced"):
    payload = codec.encode(stack.copy(), effort)
    decoded = codec.decode(payload, stack.shape, stack.dtype)
    np.testing.assert_array_equal(decoded, stack, strict=True)
    return payload


def describe_deep(payload):
    return describe(payload, deep=True)


def size_apart(stack, effort="balanced"):
    return sum(len(codec.encode(tile.copy(), effort)) for tile in stack)


def numbers_of(transformed, count):
    return TableReader(transformed.tables.finish()).numbers(count, maximum=99).tolist()


@every_effort
@pytest.mark.parametrize(("channels", "dtype"), [(1, "u1"), (2, "u2"), (3, "u1"), (4, "u2")])
def test_every_shape_comes_back(effort, channels, dtype):
    sizes = (2, 1, 1), (2, 1, 37), (2, 37, 1), (70, 1, 1), (70, 9, 9), (2, 2, 300), (3, 19, 35)
    for size in sizes:
        noise = scrambled((*size, channels), np.iinfo(dtype).max + 1).astype(dtype)
        for stack in scene(*size, channels, dtype), noise, noise % 2 * np.iinfo(dtype).max:
            assert len(payload_of(stack, effort)) <= stack.nbytes + 16


def test_flat_tiles_keep_the_earliest_version_that_serves():
    assert codec.CODEC.deep
    versions = {effort: codec.CODEC.least_version(effort=effort) for effort in EFFORTS}
    assert versions == {"fast": 3, "light": 3, "balanced": 1, "best": 1}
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
    assert Transformed(scene(*size)).after(Transform.TRANSPOSITION).tile.shape[:3] == (
        turned or size
    )


def test_bands_cost_the_same_first_or_last():
    first = scene(6, 60, 70)
    assert len(payload_of(np.moveaxis(first, 0, 2))) <= len(payload_of(first)) + 3


def test_a_repeated_slice_is_found_however_far_back():
    slices = scene(3, 8, 8)
    transformed = Transformed(slices[[0, 1, 1, 0, 2, 0]]).after(Transform.REPEATED_SLICES)
    np.testing.assert_array_equal(transformed.tile, slices)
    assert numbers_of(transformed, 5) == [0, 1, 2, 0, 3]


def test_slices_with_one_checksum_are_not_taken_for_equal():
    stack = np.zeros((2, 1, 4001, 1), np.uint8)
    stack[1, 0, 1:6, 0] = 0x41, 0x06, 0x71, 0xDB, 0x01  # CRC-32's own polynomial
    assert zlib.crc32(stack[0].data) == zlib.crc32(stack[1].data)
    assert Transformed(stack).after(Transform.REPEATED_SLICES).transforms == ()


@every_effort
def test_eight_equal_slices_cost_about_one(effort):
    stack = scene(1, 40, 50).repeat(8, axis=0)
    assert len(payload_of(stack, effort)) <= size_apart(stack[:1], effort) + 6


def test_an_enlarged_stack_with_opaque_alpha_costs_about_the_plain_one():
    plain = scene(4, 40, 50)
    enlarged = np.pad(plain, [(0, 0)] * 3 + [(0, 1)], constant_values=255).repeat(2, 1).repeat(3, 2)
    payload = payload_of(enlarged)
    assert describe_deep(payload)[1] == (Transform.REDUNDANT_CHANNELS, Transform.REPEATED_LINES)
    assert len(payload) < len(payload_of(plain)) + 20


def test_levels_are_packed_over_the_whole_stack():
    plain = scene(4, 40, 50)
    payload = payload_of(plain * np.uint16(300))
    assert describe_deep(payload)[1] == (Transform.HISTOGRAM_PACKING,)
    assert len(payload) < len(payload_of(plain)) + 250


def test_slices_that_are_stretched_apart_are_packed_apart():
    payload = payload_of(stretched(6, 70, 70))
    assert Transform.SLICE_HISTOGRAM_PACKING in describe_deep(payload)[1]
    assert len(payload) < 0.6 * size_apart(stretched(6, 70, 70))
    assert Transformed(scene(6, 70, 70)).after(Transform.SLICE_HISTOGRAM_PACKING).transforms == ()


@pytest.mark.parametrize(
    ("dtype", "samples", "weight", "left"),
    [
        ("u1", [128, 130, 131, 0], 8, [128, 130, 129, 253]),
        ("u1", [0, 255, 10], 4, [0, 63, 202]),
        ("u2", [65535, 65535, 32771], 6, [65535, 40960, 8196]),
    ],
)
def test_a_weight_of_the_slice_before_is_taken_out(dtype, samples, weight, left):
    stack = np.array(samples, dtype).reshape(-1, 1, 1, 1)
    assert frame_difference.subtracted(stack, weight).ravel().tolist() == left


@pytest.mark.parametrize(("texture", "noise", "weight"), [(90, 2, 8), (40, 40, 4), (1, 60, 0)])
def test_the_weight_goes_by_how_much_stays(texture, noise, weight):
    stack = scene(4, 60, 70, texture=texture, noise=noise)
    assert correlation.best_weight(correlation.sample(stack)) == weight


@pytest.mark.parametrize(
    ("effort", "models"),
    [
        ("fast", {Model.FRAME_DIFFERENCE}),
        ("light", {Model.LINEAR}),
        ("balanced", {Model.CASCADE}),
        ("best", {Model.CASCADE, Model.WLS}),
    ],
)
def test_what_stays_from_slice_to_slice_is_paid_for_once(effort, models):
    stack = scene(12, 50, 60)
    payload = payload_of(stack, effort)
    assert describe_deep(payload)[0] in models
    assert len(payload) < 0.55 * size_apart(stack, effort)


def test_large_unrelated_slices_are_coded_apart():
    stack = scrambled((2, 256, 256, 1), 40).astype(np.uint8)
    payload = payload_of(stack, "fast")
    assert describe_deep(payload) == (Model.INTRA, ())
    assert len(payload) <= size_apart(stack, "fast") + 4
    assert correlation.are_correlated(correlation.sample(np.stack([stack[0], 99 - stack[0]])))


@every_effort
def test_a_drawing_that_moves_is_replenished(effort):
    labels = scrambled((12, 14, 1), 200).repeat(8, 0).repeat(8, 1).astype(np.uint8)
    stack = np.stack([np.roll(labels, step, (0, 1)) for step in range(6)])
    grey = Model.FRAME_DIFFERENCE if effort == "fast" else Model.REPLENISHMENT
    assert describe_deep(payload_of(stack, effort))[0] is grey
    colour = np.concatenate([stack, stack * 3, stack * 7], axis=-1)
    assert describe_deep(payload_of(colour, effort))[0] is Model.REPLENISHMENT


def test_a_masked_scan_is_not_replenished():
    assert describe_deep(payload_of(masked(12, 150, 260)))[0] is Model.CASCADE


def test_a_trial_looks_where_the_stack_is_busy():
    stack = np.zeros((40, 200, 300, 1), np.uint8)
    stack[24:38, 150:190] = scene(14, 40, 300)
    slices, rows = deep._busy_bands(stack)
    assert stack[slices, rows].shape == (6, 24, 300, 1)
    assert np.count_nonzero(stack[slices, rows]) > 0.6 * 6 * 24 * 300
    assert deep._busy_bands(stack[:4, :20]) is None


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
        (bytes([7]), "head, 7, names no model"),
        (number(512), "head, 512, names no model"),
        (bytes([0, 1, 2]), "do not fill"),
        (bytes([2, 9]), "weight .* is 9, above 8"),
        (with_tables(DEEP.transforms[Transform.REPEATED_SLICES], [2, 0]), "one before the first"),
        (
            with_tables(
                DEEP.transforms[Transform.REPEATED_SLICES] + DEEP.models[Model.CASCADE], [1, 1]
            ),
            "leaves it one",
        ),
        (
            with_tables(
                DEEP.transforms[Transform.REDUNDANT_CHANNELS] + DEEP.models[Model.CASCADE], [1], [5]
            ),
            "leaves it no channel",
        ),
        (with_tables(DEEP.transforms[Transform.SLICE_HISTOGRAM_PACKING], [0]), "too small"),
    ],
)
def test_a_bad_payload_names_its_fault(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        codec.decode(payload, (3, 4, 5, 1), np.uint8)
