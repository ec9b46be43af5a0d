"""Released corrections replay for ever, and those of the usual writers cost next to nothing."""

import hashlib
import io
import random
import zlib

import numpy as np
import pytest

from lic_formats.archiving.streams import Method, Replayer
from tests.archiving.streams import frozen
from tests.archiving.streams.writers import analysed, by_zlib, filtered, plain_bytes

PLAIN = filtered("photo", 200) + filtered("text", 160) + plain_bytes(random.Random(0), 30_000)


@pytest.mark.parametrize("name", frozen.names())
def test_golden_corrections(name):
    frozen.check(name)


@pytest.mark.parametrize("name", [it for it in frozen.names() if "zlib" in it or "libdef" in it])
def test_a_replay_reads_nothing_that_earlier_work_left_in_memory(name):
    """An analysis leaves the chains of its trials behind, and a replay makes no trials."""
    method, plains, corrections, digest = frozen.load(name)
    replayer, rng = Replayer(io.BytesIO(corrections)), np.random.default_rng(0)
    scheme = replayer._scheme(method)
    for array in *scheme._chains, scheme._tokens, scheme._plain[: 1 << 21], scheme._packed:
        array.view(np.uint8)[:] = np.frombuffer(rng.bytes(array.nbytes), np.uint8)
    streams = b"".join(piece for it in plains for piece in replayer.replay(method, [it]))
    assert hashlib.sha256(streams).digest() == digest


def test_there_are_golden_corrections_of_each_method():
    assert {frozen.load(name)[0] for name in frozen.names()} == set(Method)


def share(method, streams, **hints):
    return len(analysed(method, streams, **hints)[1]) / sum(map(len, streams))


@pytest.mark.parametrize(
    "how",
    [
        *({"level": it} for it in range(10)),
        *({"strategy": it} for it in range(1, 5)),
        {"memory": 9, "strategy": zlib.Z_FILTERED},
        {"window": 11},
    ],
    ids=str,
)
def test_zlib_is_predicted(how):
    assert share(Method.DEFLATE, [by_zlib(PLAIN, **how)]) < 0.005


@pytest.mark.parametrize(
    ("library", "levels", "most"),
    [("zlibng", range(1, 10), 0.01), ("deflate", range(1, 10), 0.03), ("deflate", [12], 0.08)],
)
def test_other_libraries_are_predicted(library, levels, most):
    encode = getattr(pytest.importorskip("imagecodecs"), f"{library}_encode")
    shares = {it: share(Method.DEFLATE, [encode(PLAIN, level=it)[2:-4]]) for it in levels}
    assert {level: it for level, it in shares.items() if it > most} == {}


@pytest.mark.parametrize("method", Method, ids=lambda it: it.name)
def test_a_strip_costs_a_few_bytes(method):
    write = by_zlib
    if method != Method.DEFLATE:
        write = getattr(pytest.importorskip("imagecodecs"), f"{method.name.lower()}_encode")
    strips = [write(PLAIN[start : start + 400]) for start in range(0, 120_000, 400)]
    assert len(analysed(method, strips)[1]) < 4 * len(strips)
