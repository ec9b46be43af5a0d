"""The two models of the effort `light`, stage by stage."""

import contextlib
import itertools

import numpy as np
import pytest

import lic_formats
from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_formats.toolkit import arithmetic
from lic_formats.toolkit.fields import FieldReader
from lic_formats.toolkit.jit import kernel
from lic_formats.toolkit.lanes import load, store
from lic_formats.toolkit.symbols import code_symbol
from lic_lic.codec import encode
from lic_lic.entropy import rans, rans_tables
from lic_lic.models import Model, linear, lz2d
from lic_lic.models.linear import fitting, neighbours, staging
from lic_lic.models.lz2d import coding
from lic_lic.models.lz2d.tokens import EXPLICIT, KINDS, LITERAL, WEST
from lic_lic.payload import describe
from tests.plugins.lic import linear_stacks
from tests.plugins.lic.tiles import payload_of, scrambled
from tests.strict import run_hardened

pytestmark = pytest.mark.xdist_group("lic")


@kernel
def transferred(samples, diagonal, stage, unstaging):
    staging.transfer(samples, 1, diagonal, stage, unstaging)


@pytest.mark.parametrize(("channels", "dtype"), [(1, np.uint16), (3, np.uint8)])
@pytest.mark.parametrize("diagonal", [0, 48, 96])
def test_a_stage_holds_eight_diagonals(diagonal, channels, dtype):
    stack = 1 + scrambled((2, 27, 50, channels), 250).astype(dtype)
    stage, back = np.zeros((8 * channels, 32), np.uint16), np.zeros_like(stack)
    transferred(staging.FlatStack.of(stack), diagonal, stage, False)
    transferred(staging.FlatStack.of(back), diagonal, stage, True)
    rows, columns = np.indices((27, 50))
    steps_on = columns + 2 * rows - diagonal
    inside = (steps_on >= 0) & (steps_on < 8)
    staged = stage.reshape(8, channels, 32)[steps_on[inside], :, rows[inside]]
    np.testing.assert_array_equal(staged, stack[1][inside])
    np.testing.assert_array_equal(back, [0 * stack[0], stack[1] * inside[..., None]])


def test_the_coefficients_of_taps_sum_to_one_in_its_own_plane_and_to_nothing_in_others():
    weights = np.arange(1, 18, dtype=np.int32)
    row = neighbours.tap_table(1, 3, 0, weights)[neighbours.WEIGHTS]
    pairs = row[neighbours.ERROR_PAIRS : row[neighbours.END]].astype("<i4").view("<i2")
    assert pairs.tolist() == [1024 - 54, *range(2, 11), -98, *range(11, 18)]
    assert row[neighbours.MED_WEIGHT] == 1


def test_the_fit_finds_that_a_channel_follows_another():
    first = scrambled((1, 90, 120), 20_000)
    stack = np.stack([first, 3 * first + 5], axis=3).astype(np.uint16)
    weights = fitting.fit(fitting.patches(stack, 0), 1, 2)
    # West, plus three times the other channel's difference from its west. Other sums say the same.
    samples, bases = neighbours.regressors(1, 2, 0)
    values = np.array(
        [
            stack[0, 40 + down, 50 + right - west, plane]
            for plane, down, right in neighbours.value_pairs(1, 2, 0)
            for west in range(2)
        ],
        int,
    )
    prediction = values[0] + weights @ (values[samples] - values[bases]) / 1024
    assert abs(prediction - stack[0, 40, 50, 1]) < 200
    assert weights[0] == 0  # The median edge detector is of no use here.


def test_blocks_are_predicted_by_the_median_edge_detector():
    tile = scrambled((40, 40, 1), 256).repeat(4, axis=0).repeat(4, axis=1).astype(np.uint8)
    assert fitting.fit(fitting.patches(tile[None], 0), 0, 1)[0] > 512
    assert 8 * len(payload_of(linear, tile)) / tile.size < 2


def test_counts_are_sent_as_roots_and_rare_tokens_are_escaped():
    counts = np.zeros((3, rans.TOKENS), np.int32)
    counts[0, :3] = 500, 80, 1
    counts[1, [0, 1, 40]] = 75_000, 25_000, 3
    roots = rans_tables.quantise(counts)
    assert roots[:, :4].tolist() == [[0, 10, 4, 1], [1, 39, 23, 0], [0, 0, 0, 0]]
    assert not roots[:, 4:].any()


def test_slots_go_by_squared_roots():
    roots = np.zeros((2, rans_tables.SYMBOLS), np.int32)
    roots[1, [0, 1, 3]] = 1, 3, 2
    entries = rans_tables.decoding_table(roots)[: 2 * rans.SLOTS].reshape(2, -1)
    assert (entries[0] == (rans.SLOTS << rans.FREQUENCY) + np.arange(rans.SLOTS)).all()
    shares = 73, 658, 293
    assert (entries[1] >> rans.SYMBOL == np.repeat([rans.ESCAPE, 0, 2], shares)).all()
    assert (entries[1] % rans.SLOTS == np.concatenate([np.arange(it) for it in shares])).all()
    table = rans_tables.encoding_table(roots)[1, :3]
    assert (table % rans.SLOTS).tolist() == [73, 0, 731]
    assert (table >> rans.SYMBOL).tolist() == [0, rans.ESCAPE, 2]


@kernel
def tokenize_all(residuals, packed):
    for at in range(0, residuals.size, 32):
        values = load(residuals, at, 32)
        store(packed, at, rans.tokenize(values * 0 + 1, values))


def test_tokens_are_direct_up_to_16_and_then_four_to_the_octave():
    packed = np.empty(1 << 16, np.int32)
    tokenize_all(np.arange(1 << 16, dtype=np.int32), packed)
    tokens = (packed >> 16) - rans.TOKENS
    worked = {0: 0, 15: 15, 16: 16, 19: 16, 20: 17, 31: 19, 32: 20, 255: 31, 65535: 63}
    assert {residual: tokens[residual] for residual in worked} == worked


def test_a_lane_s_state_is_that_of_plain_rans():
    roots = np.zeros((2, rans_tables.SYMBOLS), np.int32)
    roots[1, 1:6] = 40, 23, 9, 2, 1
    table, tokens = rans_tables.encoding_table(roots), scrambled((20_000,), 5)
    state, words = 1 << 15, []
    for entry in table[1, tokens[::-1]].tolist():
        frequency, start = entry >> 10 & 2047, entry & 1023
        if state >= frequency << 21:
            state, words = state >> 16, [state & 0xFFFF, *words]
        state = (state // frequency << 10) + state % frequency + start
    packed = np.append((rans.TOKENS + tokens) << 16 | tokens, np.zeros(rans.BATCH)).astype(np.int32)
    data = rans.encode(packed, np.ones(tokens.size, np.uint8), table, 1, 2 * tokens.size)
    assert data == state.to_bytes(4, "little") + np.array(words, "<u2").tobytes()


def test_noise_costs_little_more_than_its_entropy():
    tile = (100 + scrambled((256, 256, 1), 2) + scrambled((256, 256, 1), 2, 1)).astype(np.uint8)
    assert 1.5 < 8 * len(payload_of(linear, tile)) / tile.size < 1.6


def test_a_slice_that_follows_the_one_before_is_nearly_free():
    first = scrambled((100, 120, 2), 4000)
    stack = np.array([np.roll(first, -it, axis=0) + 9 * it for it in range(4)], np.uint16)
    assert len(linear_stacks.payload_of(stack)) < 1.5 * len(linear.encode(stack[0]))


@pytest.mark.parametrize(("channels", "dtype"), [(1, "u2"), (2, "u1"), (3, "u1"), (4, "u2")])
def test_stacks_of_every_shape_come_back(channels, dtype):
    sizes = (1, 1), (1, 40), (7, 1), (90, 3), (9, 8), (45, 83)
    for depth, size, kind in itertools.product((2, 5), sizes, ("photo", "extremes", "text")):
        stack = sample_image(kind, (depth * size[0], size[1], channels), dtype)
        with contextlib.suppress(OverflowError) if kind == "extremes" else contextlib.nullcontext():
            linear_stacks.payload_of(stack.reshape(depth, *size, channels))


def test_a_read_only_or_strided_stack_is_coded_alike():
    stack = sample_image("photo", (120, 50, 3)).reshape(3, 40, 50, 3)[:, :, ::-1]
    fixed = stack.copy()
    fixed.flags.writeable = False
    assert linear.encode_stack(stack) == linear.encode_stack(fixed)


@pytest.mark.parametrize("name", linear_stacks.STACKS)
def test_a_golden_stack_decodes_as_it_always_has(name):
    linear_stacks.check_golden(name)


@pytest.mark.slow
def test_stacks_with_bounds_checks_on_a_generic_processor(hardened_cache):
    printed = run_hardened(linear_stacks.__name__, cache=hardened_cache)
    assert int(printed.split()[0]) > 0


def test_a_linear_payload_that_is_invalid_is_refused():
    tile = sample_image("photo", (40, 50, 1))
    payload = linear.encode(tile)
    fields = FieldReader(payload[8:])
    fields.sized()
    states = len(payload) - fields.remaining
    damaged = {
        b"\1" + payload[1:]: "reference slices",
        b"\0\0" + payload[2:]: "no lane",
        b"\0\x21" + payload[2:]: "lanes",
        payload[:6] + b"\x70\x70" + payload[8:]: "count of contexts",
        payload[:states] + bytes(4) + payload[states + 4 :]: "state",
        payload[:-1]: "middle of a word",
        payload[:-2]: "does not end with its last pixel",
        payload + b"ab": "does not end with its last pixel",
    }
    for data, message in damaged.items():
        with pytest.raises(PayloadError, match=message):
            linear.decode(data, tile.shape, tile.dtype)


def test_a_sprite_is_found_once_for_all_its_rows():
    sprites = scrambled((6, 24, 24, 3), 16).astype(np.uint8)
    once = np.hstack(sprites)
    shuffled = np.vstack([once, *(np.hstack(sprites[scrambled((6,), 6, it)]) for it in range(10))])
    rows_of_sprites = 10 * 6 * 24
    extra = len(payload_of(lz2d, shuffled)) - len(lz2d.encode(once))
    assert 8 * extra / rows_of_sprites < 4


@pytest.mark.parametrize("period", [1, 2, 7, 11, 32, 90, 300])
@pytest.mark.parametrize(("channels", "dtype"), [(1, np.uint8), (3, np.uint8), (4, np.uint16)])
def test_a_match_may_overlap_itself(period, channels, dtype):
    pattern = scrambled((period, channels), np.iinfo(dtype).max).astype(dtype)
    tile = np.resize(pattern, (40, 997, channels))
    assert len(payload_of(lz2d, tile)) < 2 * pattern.nbytes + 40


def test_a_colour_costs_about_its_index_in_the_palette():
    palette = scrambled((200, 3), 256).astype(np.uint8)
    tile = palette[scrambled((150, 150), 200, 1)]
    assert 8 * len(payload_of(lz2d, tile)) / 150**2 < 9


def test_more_colours_than_the_palette_holds_come_back():
    palette = scrambled((3000, 4), 65536).astype(np.uint16)
    assert len(payload_of(lz2d, palette[scrambled((150, 150), 1500, 1)])) < 150**2 * 5


@kernel
def write_first_token(coder, models, symbol):
    for _ in range(2):  # With nothing learnt, all contexts are alike. A large integer follows.
        code_symbol(coder, models, symbol, symbol)
        symbol = 30


@pytest.mark.parametrize(
    "symbol",
    [
        pytest.param(31, id="no such symbol"),
        pytest.param(KINDS + LITERAL, id="a literal with a length"),
        pytest.param(KINDS + WEST, id="a match of nothing"),
        pytest.param(2 * KINDS + WEST, id="a match beyond the end"),
        pytest.param(EXPLICIT, id="a match from before the start"),
    ],
)
def test_an_invalid_token_is_refused(symbol):
    coder = arithmetic.encoder(16)
    write_first_token(coder, coding.new_models(), symbol)
    with pytest.raises(PayloadError, match="unknown, or that leaves the tile"):
        lz2d.decode(arithmetic.finish(coder), (4, 4, 3), np.uint8)


@pytest.mark.parametrize(
    ("kind", "size", "model"),
    [
        ("photo", (150, 150), Model.LINEAR),
        ("photo", (96, 128), Model.MED),
        ("photo", (4, 900), Model.MED),
        ("text", (96, 128), Model.LZ2D),
    ],
)
def test_which_model_light_picks(kind, size, model):
    assert describe(encode(sample_image(kind, (*size, 3)), "light"))[0] is model


def test_only_the_quick_efforts_write_flat_tiles_as_version_3(tmp_path):
    versions = []
    for effort in "fast", "light", "balanced":
        lic_formats.imwrite(tmp_path / "a.lic", sample_image("photo", (40, 40)), effort=effort)
        versions.append(lic_formats.info(tmp_path / "a.lic").version)
    assert versions == [3, 3, 1]
