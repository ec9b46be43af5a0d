import statistics

import numpy as np
import pytest

import lic_formats
from lic_bwic import pipeline
from lic_bwic.entropy import decode_ranks, encode_ranks
from lic_bwic.inversions import from_ranks, to_ranks
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.fields import FieldReader, number, sized
from tests import corpus


def ranks_by_definition(data):
    ranks = []
    for value in np.unique(data):
        places = np.flatnonzero(data[data >= value] == value)
        ranks.extend(np.diff(places, prepend=-1) - 1)
    return ranks


def counts_of(**by_letter):
    counts = np.zeros(256, np.int64)
    for letter, count in by_letter.items():
        counts[ord(letter)] = count
    return counts


def payload_of(counts, ranks, index=0):
    return number(index) + sized(encode_ranks(counts, np.array(ranks, np.uint32)))


def samples(length):
    noise = np.random.default_rng(length).integers(0, 256, length, np.uint8)
    walk = np.cumsum(noise % 3, dtype=np.uint8)
    return (
        noise,
        noise % 2 * 255,
        walk,
        np.full(length, 255, np.uint8),
        np.resize(noise[:7], length),
    )


def test_ranks_of_a_sorted_word():
    counts, ranks = to_ranks(np.frombuffer(bytearray(b"PSSMIPISSII"), np.uint8))
    assert np.array_equal(counts, counts_of(I=4, M=1, P=2, S=4))
    assert ranks.tolist() == [4, 1, 2, 0, 3, 0, 2, 0, 0, 0, 0]


@pytest.mark.parametrize("length", [1, 2, 17, 3000])
def test_ranks_follow_their_definition(length):
    for data in samples(length):
        counts, ranks = to_ranks(data)
        assert ranks.tolist() == ranks_by_definition(data)
        assert np.array_equal(from_ranks(counts, ranks), data)


def test_ranks_of_every_size_and_runs_of_every_length_are_coded():
    edges = [(size << shift) + step for shift in range(22) for size in (2, 3) for step in (-1, 0)]
    ranks = np.array([rank for run, edge in enumerate(edges) for rank in (edge, *[0] * run)], "u4")
    counts = counts_of(a=ranks.size)
    decoded = decode_ranks(encode_ranks(counts, ranks), ranks.size)
    assert np.array_equal(decoded[0], counts)
    assert np.array_equal(decoded[1], ranks)


@pytest.mark.parametrize("length", [0, 1, 2, 3, 4, 255, 10_000, 1 << 18])
def test_round_trip(length):
    for data in samples(length):
        decoded = pipeline.decompress(pipeline.compress(data), length)
        np.testing.assert_array_equal(decoded, data, strict=True)


def test_long_data_is_cut_into_blocks_of_8_mib():
    data = np.zeros((8 << 20) + 100, np.uint8)
    data[-200:] = np.arange(200)
    payload = pipeline.compress(data)
    assert payload.endswith(pipeline.compress(data[-100:]))
    assert np.array_equal(pipeline.decompress(payload, data.size), data)


def test_flat_data_costs_a_few_bytes():
    assert len(pipeline.compress(np.full(1 << 20, 77, np.uint8))) < 40


@pytest.mark.parametrize(
    ("payload", "message"),
    [
        ((counts_of(a=2, b=3), [1, 2, 0, 0, 0], 5), "BWT index"),
        ((counts_of(a=2, b=4), [1, 2, 0, 0, 0]), "counts add up to 6"),
        ((counts_of(a=2, b=3), [2, 2, 0, 0, 0]), "skip more bytes"),
        ((counts_of(a=2, b=3), [1, 2, 0, 0, 1]), "skip more bytes"),
        ((counts_of(a=2, b=3), [2**24 - 1, 1, 0, 0, 0]), "skip more bytes"),
        ((counts_of(a=2, b=3), [1, 2, 0, 0, 0, 0]), "past the end"),
    ],
)
def test_a_payload_that_lies_is_refused(payload, message):
    assert pipeline.decompress(payload_of(counts_of(a=2, b=3), [1, 2, 0, 0, 0], 4), 5).size == 5
    with pytest.raises(PayloadError, match=message):
        pipeline.decompress(payload_of(*payload), 5)


def test_a_payload_of_the_wrong_length_is_refused():
    payload = pipeline.compress(samples(2000)[0])
    reader = FieldReader(payload)
    index, stream = number(reader.number()), reader.sized()
    cut, padded = index + sized(stream[:1000]), index + sized(stream + bytes(16))
    for wrong in (b"", payload[:-1], payload + b"\0", cut, padded):
        with pytest.raises(PayloadError):
            pipeline.decompress(wrong, 2000)


def test_size_on_kodak_reaches_the_published_figure():
    images = map(corpus.load, corpus.files("kodak"))
    rates = [corpus.bpp(len(lic_formats.encode(image, "bwic")), image) for image in images]
    assert statistics.mean(rates) <= 11.1625
