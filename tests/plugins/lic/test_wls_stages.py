"""The WLS model's stages, each against worked values or numpy."""

from pathlib import Path

import numpy as np
import pytest

from lic_formats.toolkit.jit import kernel
from lic_formats.toolkit.lanes import load, store
from lic_lic.models.wls import distribution, history, network, palette, regression
from lic_lic.models.wls.distribution import IN_PALETTE, WINDOW
from lic_lic.models.wls.floats import bounded, exp2, flushed, log2, rsqrt
from lic_lic.models.wls.history import NEIGHBOURS, NORTH, PIXEL, START, WEST
from lic_lic.primitives.records import aligned_zeros


@kernel
def apply_floats(values, results):
    for start in range(0, values.size, 16):
        some = load(values, start, 16)
        store(results[0], start, log2(some))
        store(results[1], start, exp2(log2(some)))
        store(results[2], start, rsqrt(some))
        store(results[3], start, flushed(some))
        store(results[4], start, bounded(0 - some, 3.0))


def test_float_functions_keep_their_bounds():
    values = np.geomspace(1e-20, 1e20, 4096).astype(np.float32)
    logs, powers, roots, rounded, clipped = results = np.zeros((5, values.size), np.float32)
    apply_floats(values, results)
    np.testing.assert_allclose(logs, np.log2(values), atol=0.008)
    np.testing.assert_allclose(powers, np.exp2(logs), rtol=0.003)
    np.testing.assert_allclose(roots, values**-0.5, rtol=0.04)
    np.testing.assert_allclose(rounded, values, rtol=2e-7, atol=2.0**-39)
    assert not (rounded * 2.0**40 % 1).any()
    assert (clipped.min(), clipped.max()) == (-3, 0)


def test_neighbours_are_the_coded_pixels_nearest_first():
    assert NEIGHBOURS[:4].tolist() == [WEST, NORTH, NORTH + WEST, NORTH - WEST]
    assert len(set(NEIGHBOURS)) == 40
    assert -START <= NEIGHBOURS.min() < NEIGHBOURS.max() < 0


@kernel
def weigh(windows, outputs, highest, coded):
    window = windows[0]
    distribution.place_window(window, outputs, np.int64(0), highest)
    window.features[IN_PALETTE, 3] = 1
    distribution.find_probabilities(window, outputs)
    window.coded = coded
    distribution.find_gradients(window)


def weighed(prediction, scale, highest, outputs=None, coded=0):
    windows = aligned_zeros(1, WINDOW)
    windows["prediction"], windows["scale"], windows["taps"] = prediction, scale, 0.5
    weigh(
        windows, np.zeros(network.WIDTH, np.float32) if outputs is None else outputs, highest, coded
    )
    return windows[0]


@pytest.mark.parametrize(
    ("prediction", "scale", "highest", "expected"),
    [
        (100, 0.2, 255, (93, 16, 0)),
        (1, 0.2, 255, (0, 16, 0)),
        (255, 0.2, 255, (240, 16, 0)),
        (2, 0.2, 4, (0, 5, 0)),
        (100, 50, 255, (37, 128, 0)),
        (30_000, 1000, 65535, (21_936, 128, 7)),
    ],
)
def test_the_window_covers_the_likely_values(prediction, scale, highest, expected):
    window = weighed(prediction, scale, highest)
    assert (window["first"], window["bins"], window["shift"]) == expected
    frequencies = window["frequencies"][: window["bins"]]
    assert frequencies.min() >= 1
    assert 2**24 - 512 < frequencies.sum() <= 2**24
    assert frequencies.argmax() == prediction - window["first"] >> window["shift"]


def test_gradients_match_finite_differences():
    def bits_saved(outputs):
        return np.log2(weighed(100.5, 1, 255, outputs)["frequencies"][12])

    outputs = np.zeros(network.WIDTH, np.float32)
    nudges = np.eye(network.WIDTH, dtype=np.float32) * 0.1
    measured = [(bits_saved(nudge) - bits_saved(-nudge)) / 0.2 for nudge in nudges]
    gradients = weighed(100.5, 1, 255, outputs, coded=12)["gradients"]
    assert np.count_nonzero(gradients) > 12
    np.testing.assert_allclose(gradients, measured, rtol=0.1, atol=0.02)


@kernel
def train(networks, inputs, targets, errors):
    learner = networks[0]
    for sample in range(len(inputs)):
        for index in range(network.INPUTS):
            learner.activations[learner.filled, index] = inputs[sample, index]
        network.forward(learner)
        errors[sample, 0] = targets[sample] - learner.outputs[0]
        network.backward(learner, errors[sample])


def test_the_network_learns_a_nonlinear_function():
    inputs = np.zeros((8000, network.INPUTS), np.float32)
    inputs[:, :2], inputs[:, 2] = np.random.default_rng(0).uniform(-1, 1, (8000, 2)), 1
    targets = inputs[:, 0] * inputs[:, 1]
    errors = np.zeros((8000, network.WIDTH), np.float32)
    train(network.new_networks(1), inputs, targets, errors)
    assert errors[0, 0] == targets[0]
    assert errors[-500:, 0].std() < 0.2 * targets.std()


@kernel
def predict(tile, histories, fit, sums, predictions):
    rows = histories[0]
    for y in range(tile.shape[0]):
        for x in range(tile.shape[1]):
            position, local = START + x * PIXEL, fit[-1]
            regression.predict_pixel(local, sums, rows, position)
            for channel in range(2):
                predictions[y, x, channel] = local.predictions[channel]
                value = rows.values[position + channel] = tile[y, x, channel]
                regression.observe_sample(
                    local, channel, value, rows.values[position + WEST + channel]
                )
            regression.end_pixel(local, sums, np.float32(1))
        history.slide_rows(rows)


def test_regression_finds_a_diagonal_and_a_tie_between_channels():
    y, x = np.indices((30, 60))
    diagonals = np.random.default_rng(0).integers(0, 1000, 90)[x + y]
    for first, settled in (diagonals, 0), (np.random.default_rng(1).integers(0, 1000, x.shape), 1):
        tile = np.dstack([first, 3000 - 2 * first]).astype(np.float32)
        predictions = np.zeros_like(tile)
        rows = history.new_history(60, [(0, 1000), (1000, 3000)])
        predict(tile, rows, *regression.new_regressions(60, 2), predictions)
        assert np.median(abs(predictions - tile)[20:, 15:35, settled]) < 5


def test_the_format_page_has_the_predictors_constants():
    page = Path(__file__).parents[3] / "docs/formats/lic-wls.md"
    rows = [line.split("|")[2:-1] for line in page.read_text("utf-8").splitlines()]
    found = [tuple(map(float, row[1:])) for row in rows if len(row) == 8 and "." in row[4]]
    for colour in regression.COLOUR, regression.DEEP_COLOUR:
        assert found == [spec[:7] for spec in (*regression.GREY, *colour, *regression.DEEP_GREY)]


@kernel
def consult(colours, windows, seen, chromas, scales, channel):
    palette.add_colour(colours, seen)
    palette.choose_rows(colours, seen, channel, chromas, scales, np.int64(0))
    palette.add_palette_feature(colours, windows[0])


@pytest.mark.parametrize("channel", range(3))
def test_the_palette_points_at_a_colour_of_about_the_right_chromas(channel):
    def feature(chromas):
        windows = aligned_zeros(1, WINDOW)
        windows["first"], windows["bins"] = 90, 32
        chromas, scales = np.array(chromas, np.float32), np.ones(3, np.float32)
        consult(palette.new_palette(4096, 255), windows, seen, chromas, scales, channel)
        return windows["features"][0, IN_PALETTE, :32]

    seen = np.array([100, 110, 95], np.float32)
    exact, near, far = feature([0, 10, -5]), feature([0, 11, -4]), feature([0, 10, 20])
    assert np.flatnonzero(exact > exact.min()).tolist() == [seen[channel] - 90]
    if channel < 2:
        assert exact.max() > near.max() > far.max() == exact.min()
