"""Conditional replenishment as a whole, at every effort."""

import itertools

import numpy as np
import pytest

from lic_formats.images.generated import KINDS, sample_image
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, sized
from lic_lic import codec
from lic_lic.models import RowModel
from lic_lic.models.replenishment import palette
from tests.formats import FUZZ_CASES
from tests.plugins.lic.replenishment.stacks import (
    EFFORTS,
    clip,
    decode_stack,
    encode_stack,
    golden_cases,
    labels,
    payload_of,
    scrolling,
    sprite,
)
from tests.plugins.lic.tiles import scrambled
from tests.strict import run_hardened

every_effort = pytest.mark.parametrize("effort", list(EFFORTS))


def parts(payload):
    """The row model, the rows' flags, the palette and the model's stream."""
    fields = FieldReader(payload)
    return RowModel(fields.byte()), fields.sized(), fields.sized(), fields.rest()


@every_effort
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_every_kind_of_stack_comes_back(effort, dtype, channels):
    for kind, size in itertools.product(KINDS, ((3, 8), (11, 21))):
        slices = [sample_image(kind, (*size, channels), dtype, seed) for seed in (0, 0, 1, 1, 0)]
        slices[3][1, -1] = 7
        payload_of(np.stack(slices), effort)


@every_effort
def test_a_lone_change_is_found_anywhere(effort):
    for row, column in itertools.product((0, 3), range(19)):
        stack = np.stack([sample_image("blocks", (4, 19, 3))] * 3)
        stack[1:, row, column, 2] ^= 1
        payload_of(stack, effort)


@pytest.mark.parametrize("shape", [(4, 2, 30, 1), (4, 30, 7, 3), (3, 1, 1, 2), (2, 3, 16_385, 1)])
def test_slices_that_no_model_takes_go_as_a_flat_tile(shape):
    stack = np.stack([sample_image("text", shape[1:])] * shape[0])
    stack[1, 0, 0] = 5
    assert payload_of(stack, "fast")[0] == RowModel.FLAT


@pytest.mark.parametrize(
    ("effort", "dtype", "row_model"),
    [
        ("fast", np.uint8, RowModel.FLAT),
        ("balanced", np.uint8, RowModel.QUICK_MIXING),
        ("balanced", np.uint16, RowModel.FLAT),
    ],
)
def test_a_static_background_with_too_many_colours_is_paid_for_once(effort, dtype, row_model):
    stack = sprite(6, 150, 150, dtype=dtype, background="noise") >> 1
    payload = payload_of(stack, effort)
    assert payload[0] == row_model
    assert len(payload) < 1.5 * stack[0].nbytes


def test_a_strided_or_read_only_stack_is_coded_like_its_copy():
    stack = sprite()[:, ::-1, 1::2]
    stack.flags.writeable = False
    assert payload_of(stack, "fast") == encode_stack(stack.copy(), "fast")


@every_effort
def test_static_frames_cost_next_to_nothing(effort):
    frame = sample_image("text", (60, 90, 3))
    few, many = (len(payload_of(np.stack([frame] * depth), effort)) for depth in (2, 100))
    assert many < few + 6


@every_effort
def test_a_sprite_costs_a_few_bytes_a_frame(effort):
    stack = sprite(24, 60, 90)
    assert len(payload_of(stack, effort)) < len(payload_of(stack[:4], effort)) + 20 * 20


@every_effort
def test_scrolling_costs_far_less_than_its_frames(effort):
    stack = scrolling(12, 96, 120)
    assert len(payload_of(stack, effort)) < 0.5 * sum(len(codec.encode(it, effort)) for it in stack)


@every_effort
def test_labels_gain_from_the_previous_slice(effort):
    stack = labels(24, 48, 48, cells=30)
    as_one_picture = codec.encode(stack.reshape(-1, 48, 1), effort)
    assert len(payload_of(stack, effort)) < len(as_one_picture)


@pytest.mark.parametrize("effort", ["fast", "light"])
def test_frames_with_palettes_of_their_own_cost_only_their_own_bits(effort):
    colours = scrambled((16, 64, 3), 256).astype(np.uint8)
    stack = colours[np.arange(16)[:, None, None], scrambled((16, 64, 64), 64, seed=1)]
    assert 6 < 8 * len(payload_of(stack, effort)) / (16 * 64 * 64) < 7.5  # of 1024 colours


@pytest.mark.parametrize(
    ("path", "stack", "effort"), [pytest.param(*it, id=it[0].stem) for it in golden_cases()]
)
def test_the_golden_payloads_decode_and_are_still_written(path, stack, effort):
    golden = path.read_bytes()
    np.testing.assert_array_equal(decode_stack(golden, stack.shape, stack.dtype), stack)
    # Which model codes a flat tile is not for these tests to say.
    assert golden[0] == RowModel.FLAT or encode_stack(stack, effort) == golden


def test_the_golden_payloads_take_every_row_model():
    assert {path.read_bytes()[0] for path, _, _ in golden_cases()} == set(RowModel)
    assert len(np.unique(clip().reshape(-1, 3), axis=0)) > 256


@every_effort
def test_a_payload_of_the_wrong_length_is_refused(effort):
    stack = clip()
    payload = encode_stack(stack, effort)
    with pytest.raises(PayloadError, match="ends before its last pixel"):
        decode_stack(payload[:-100], stack.shape, stack.dtype)
    with pytest.raises(PayloadError, match="goes on after its last pixel"):
        decode_stack(payload + bytes(20), stack.shape, stack.dtype)


def test_fields_that_do_not_fit_are_refused():
    stack = labels()
    _, flags, colours, stream = parts(encode_stack(stack, "balanced"))

    def decode(row_model, colours, shape=stack.shape):
        decode_stack(
            bytes([row_model]) + sized(flags) + sized(colours) + stream, shape, stack.dtype
        )

    with pytest.raises(PayloadError, match="the row model in the payload is 5"):
        decode(5, colours)
    with pytest.raises(PayloadError, match="PIECEWISE_CONSTANT takes no stack"):
        decode(RowModel.PIECEWISE_CONSTANT, b"")
    with pytest.raises(PayloadError, match="QUICK_MIXING takes no stack"):
        decode(RowModel.QUICK_MIXING, colours, (*stack.shape[:2], 7, 1))
    with pytest.raises(PayloadError, match="beyond the palette"):
        decode(RowModel.QUICK_MIXING, palette.encode(np.array([[1], [2]], np.uint16)))


@pytest.mark.parametrize(
    "efforts",
    [list(EFFORTS)[:3], pytest.param(list(EFFORTS)[3:], marks=pytest.mark.slow)],
    ids="-".join,
)
def test_with_bounds_checks_on_a_generic_processor(efforts, hardened_cache):
    printed = run_hardened(
        "tests.plugins.lic.replenishment.hardened", *efforts, cache=hardened_cache
    )
    refusals = dict(line.split() for line in printed.splitlines())
    assert list(refusals) == efforts
    assert all(0 < int(count) < FUZZ_CASES for count in refusals.values())
