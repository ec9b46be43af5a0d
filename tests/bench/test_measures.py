"""The benchmark's arithmetic, and its peers."""

import itertools
import time

import numpy as np
import pytest
from numba import njit

from lic_formats.bench.contenders import PEERS, Contender
from lic_formats.bench.measuring import Result, fastest, measure
from lic_formats.bench.summary import summarise
from lic_formats.testing import sample_image
from tests import corpus

pytest.importorskip("imagecodecs")


def measured(contender, image):
    return measure(contender, image, "set", "image", threads=1, repeats=1)


def test_a_worked_summary():
    results = [
        Result("set", "a", "ours", False, 1000, 3000, "ok", 250, 0.001, 0.002),
        Result("set", "b", "ours", False, 3000, 9000, "ok", 2250, 0.003, 0.006),
        Result("set", "a", "one", True, 1000, 3000, "ok", 1000, 1, 1),
        Result("set", "b", "one", True, 3000, 9000, "ok", 3000, 1, 1),
        Result("set", "a", "two", True, 1000, 3000),
        Result("set", "b", "two", True, 3000, 9000, "ok", 2250, 1, 1),
    ]
    ours, one, two = summarise(results)["set"]
    assert ours.cells() == ["ours", "2", "4.000", "4.80", "79.2%", "0.500", "1.00", "0.50"]
    assert one.of_best_peer == pytest.approx((3000 / 2250) ** 0.5)
    assert two.cells()[:3] == ["two", "1 of 2", "6.000"]


def test_a_call_that_compiles_is_not_counted(monkeypatch):
    double, clock = njit(lambda number: 2 * number), [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])

    def call():
        clock[0] += 1 if double.signatures else 100
        return double(21)

    assert fastest(call, repeats=1) == (42, 1)


@pytest.mark.parametrize(
    ("decode", "error"),
    [
        (lambda *_: np.ones((4, 6), np.uint8), "the decoded pixels differ"),
        (lambda *_: np.zeros((6, 4), np.uint8), "the decoded pixels differ"),
        (lambda *_: 1 / 0, "ZeroDivisionError: division by zero"),
    ],
)
def test_a_failed_round_trip_has_no_size(decode, error):
    result = measured(Contender("bad", lambda *_: b"x", decode), np.zeros((4, 6), np.uint8))
    assert (result.status, result.bytes, result.error) == ("failed", None, error)


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_is_exact_on_all_that_it_takes(name):
    found = {}
    for size, channels, dtype in itertools.product(
        [(1, 1), (3, 40), (40, 3), (33, 41)], [(), (2,), (3,), (4,)], ["u1", "u2", "i2", "f4"]
    ):
        image = sample_image("photo", (*size, *channels), "u1" if dtype == "u1" else "u2")
        result = measured(PEERS[name], image.astype(dtype))
        found[size, channels, dtype] = result.error or result.status
    assert found[(33, 41), (3,), "u1"] == found[(33, 41), (), "u1"] == "ok"
    assert {key: it for key, it in found.items() if it not in ("ok", "unsupported")} == {}


@pytest.mark.parametrize("name", ["png", "webp", "jpegls", "jpeg2000", "jxl-e3", "jxl-e7"])
def test_a_peer_is_set_up_as_for_the_corpus_table(name):
    path = corpus.files("kodak")[0]
    expected = corpus.peer_size(path, name.replace("-", "_"))
    assert measured(PEERS[name], corpus.load(path)).bytes == pytest.approx(expected, rel=0.03)
