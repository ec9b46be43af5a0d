"""The cascade: its stages against worked values, and what each is there to gain."""

import functools
import importlib
import re

import numpy as np
import pytest

from lic_formats.errors import PayloadError
from lic_formats.testing import sample_image
from lic_formats.toolkit.jit import kernel
from lic_formats.toolkit.lanes import load
from lic_lic.models import cascade
from lic_lic.models.cascade import binning, layout, neighbours
from lic_lic.models.cascade.distribution import Distribution
from lic_lic.models.cascade.fitting import fit
from lic_lic.models.cascade.neighbours import BATCH, ORDERS, Tap
from lic_lic.models.cascade.stack import ORDERS as STACK_ORDERS
from tests import corpus
from tests.plugins.lic.tiles import payload_of, scrambled
from tests.support import ROOT

pytestmark = pytest.mark.xdist_group("lic")

round_trip = functools.partial(payload_of, cascade)


def bpp(tile):
    return corpus.bpp(len(round_trip(tile)), tile)


@pytest.mark.parametrize(
    ("size", "folded"), [((30, 40), (30, 40)), ((90, 10), (10, 90)), ((1, 10_000), (100, 100))]
)
def test_thin_tiles_are_folded(size, folded):
    tile = sample_image("noise", (*size, 3))
    stack = np.stack([tile, ~tile])
    planes = layout.to_planes(stack)
    assert planes.shape == (2, 3, *folded)
    assert planes[:, :, 0, 0].tolist() == stack[:, 0, 0, [1, 0, 2]].tolist()
    np.testing.assert_array_equal(layout.to_stack(planes, stack.shape, stack.dtype), stack)


@pytest.mark.parametrize("shape", [(1, 1, 65, 1), (1, 65, 1, 1)])
def test_the_last_piece_of_a_line_repeats_its_end(shape):
    planes = layout.to_planes(np.arange(65, dtype=np.uint8).reshape(shape))
    assert planes[0, 0].tolist() == np.minimum(np.arange(72), 64).reshape(8, 9).tolist()


def test_weights_of_regressors_become_weights_of_taps():
    # West + (north - west) - (north-west - west) / 2, and nothing of the north-east.
    by_tap = neighbours.tap_weights(ORDERS[0], [np.array([[32, -16, 0]])])
    assert by_tap.tolist() == [[[1, 0.5, -0.5, 0]]]


@pytest.mark.parametrize("channel", range(4))
@pytest.mark.parametrize("order", [*ORDERS, *STACK_ORDERS])
def test_every_neighbour_lies_on_a_diagonal_that_is_known(channel, order):
    pairs = [*neighbours.regressors(channel, order), *neighbours._differences(channel, order)]
    singles = neighbours._nlms_taps, neighbours._groups, neighbours._run_context
    taps = [*sum(pairs, ()), *(tap for part in singles for tap in part(channel, order))]
    for kind, source, dy, dx, back in taps:
        ahead = neighbours.SKEW * dy + dx
        known = neighbours.LOOKAHEAD if back else -1 if source == channel else 1
        assert kind < 0 or -neighbours.RING + neighbours.LOOKAHEAD + 3 < ahead <= known
        assert max(abs(dy), abs(dx)) <= neighbours.RADIUS


def test_the_fit_finds_west_plus_north_less_north_west():
    plane = scrambled((1, 80, 1), 9999) + scrambled((1, 1, 90), 9999, seed=1)
    taps = [tap for tap, _ in neighbours.regressors(0, ORDERS[0])]
    weights = dict(zip(taps, fit(plane.astype(np.uint16), 0, ORDERS[0]), strict=True))
    assert weights == {Tap(0, 0, -1, 0): 32, Tap(0, 0, -1, -1): -32, Tap(0, 0, -1, 1): 0}


@kernel
def build_cdfs(window, parameters, highest):
    mean, scale = load(parameters, 0, BATCH), load(parameters, BATCH, BATCH)
    binning.place_windows(
        window, Distribution(mean, scale, load(parameters, 2 * BATCH, BATCH)), highest
    )
    binning.start_cdfs(window)
    for sample in range(BATCH):
        binning.build_cdfs_ahead(window, sample)


def cdfs_of(parameters, highest):
    window = binning.new_windows()
    build_cdfs(window, np.asarray(parameters, np.float32), highest)
    return window["ints"], window["cdfs"][:, : binning.BINS + 1]


def test_the_heavy_component_is_students_distribution():
    """With four degrees of freedom, 75%, 90% and 97.5% lie below t = 0.7407, 1.5332 and 2.7764."""
    for t, below in (0.7407, 0.75), (1.5332, 0.9), (2.7764, 0.975):
        # z is t / 2, so this scale puts the lower edge of the value 103 at t.
        ints, starts = cdfs_of(np.repeat([100, 2.5 / (t / 2), 1], BATCH), 255)
        assert ints[[binning.FIRST, binning.WIDTH], 0].tolist() == [93, 1]
        assert starts[0, 10] / 2**binning.CDF_BITS == pytest.approx(below, abs=1e-4)


@pytest.mark.parametrize("highest", [15, 255, 65535])
def test_every_bin_has_a_frequency_under_any_distribution(highest):
    rng = np.random.default_rng(0)
    for _ in range(300):
        means, scales = rng.uniform(-highest, 2 * highest, BATCH), 2 ** rng.uniform(-6, 18, BATCH)
        ints, starts = cdfs_of([*means, *scales, *rng.uniform(0.045, 1, BATCH)], highest)
        assert np.diff(starts).min() >= 1
        assert (ints[binning.FIRST] + binning.BINS * ints[binning.WIDTH]).max() <= highest + 1


def test_noise_on_a_slope_costs_little_more_than_the_noise():
    y, x, _ = np.indices((256, 256, 1))
    noise = scrambled((256, 256, 4), 8).sum(axis=2, keepdims=True)  # 4.24 bits
    assert 4.24 < bpp((100 * x + 37 * y + noise).astype(np.uint16)) < 4.55


def test_a_low_tile_is_fitted_to_its_own_rows():
    """The first release's size. A fit to the margins, which repeat rows, gives a larger one."""
    assert len(round_trip(sample_image("photo", (6, 150, 3)))) <= 1039


def test_a_channel_that_follows_another_is_nearly_free():
    grey = scrambled((128, 128, 1), 64).astype(np.uint8)
    assert bpp(np.dstack([grey, 200 - 2 * grey])) < 1.1 * bpp(grey)


def test_a_sparse_set_of_colours_is_learnt():
    colours = (100 + scrambled((64, 3), 12)).astype(np.uint8)
    assert 6 < bpp(colours[scrambled((128, 128), 64, seed=1)]) < 7  # 10.8 for smooth curves


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "ends"),
        (bytes([3]), "the order .* is 3, above 2"),
        (bytes([0, 0, 100, 156, 1]), "span .* is 156, above 155"),
        (bytes([0, 0, 0, 99, 129, 4]), "a weight .* is 513, above 512"),
        (bytes([0, 0, 0, 99, 0, 0, 0, 5, 1]), "within its first coder"),
        (bytes([0, 0, 0, 99, 0, 0, 0, 1, 77, 77]), "ends before its last pixel"),
    ],
)
def test_a_bad_payload_names_its_fault(payload, cause):
    with pytest.raises(PayloadError, match=cause):
        cascade.decode(payload, (40, 40, 1), np.uint8)


def test_the_page_has_the_constants_of_the_code():
    page = (ROOT / "docs/formats/lic-cascade.md").read_text().partition("## Constants")[2]
    rows = re.findall(r"^\| `(\w+)` \| `(\w+)` \| (\S+) \|", page, re.M)
    assert len(rows) == page.count("\n| `") > 30
    for module, name, value in rows:
        names = vars(importlib.import_module(f"{cascade.__name__}.{module}"))
        stated = 2.0 ** int(value[2:]) if value.startswith("2^") else float(value)
        assert names.get(name, names.get(f"_{name}")) == stated, name
