import statistics

import numpy as np
import pytest

import lic_blic
import lic_formats
from lic_blic import codec
from lic_blic.entropy import code_partitions, code_sizes
from lic_blic.list_update import ListUpdate, Rule, from_places, to_places
from lic_blic.prediction import Predictor, map_error, to_errors, unmap_error
from lic_formats.plugin import PayloadError
from lic_formats.toolkit.arithmetic import encoder, finish
from tests import corpus

FORMAT = lic_blic.lic_formats()[0]
CHOICES = {option.name: option.choices for option in FORMAT.options}
CODECS = {"blic": codec.CODEC, "blicx": codec.PARTITIONED_CODEC}


def encode(name, tile, **options):
    return CODECS[name].encode(tile.copy(), **FORMAT.settings(options))


def decode(name, payload, shape):
    return CODECS[name].decode(payload, shape, np.uint8)


def tiles(shape):
    noise = np.random.default_rng(1).integers(0, 256, shape, np.uint8)
    y, x = np.indices(shape)
    blocks = ((y // 5 * 40) ^ (x // 7 * 9)).astype(np.uint8)
    return noise, noise % 2 * 255, blocks, blocks + noise % 4, np.full(shape, 255, np.uint8)


def check_round_trip(name, shape, **options):
    for tile in tiles(shape):
        decoded = decode(name, encode(name, tile, **options), shape)
        np.testing.assert_array_equal(decoded, tile, strict=True)


def digits(text):
    return np.array([int(digit) for digit in text], np.uint8)


@pytest.mark.parametrize(
    ("update", "symbols", "places"),
    [
        # Table 3.1, then the rows of table 3.3 that agree with the thesis's definitions.
        (ListUpdate(Rule.MTF), "4136006042", "4246401145"),
        (ListUpdate(Rule.TRANS), "4246401145", "4236203226"),
        (ListUpdate(Rule.TRANSK, 2), "4246401145", "4446221025"),
        (ListUpdate(Rule.MHD, 2), "4246401145", "4336113126"),
        (ListUpdate(Rule.MTRANS, 2), "4246401145", "4446221125"),
        (ListUpdate(Rule.MMHD, 2), "4246401145", "4336103126"),
        (ListUpdate(Rule.MTFF), "4246401145", "4326204126"),
        (ListUpdate(Rule.MTFF2), "4246401145", "4306034116"),
        # By the definitions: the first 7 is far from the mean 4.5, and the second 1 from 6.
        (ListUpdate(Rule.MTFW, window=2, radius=1), "45777", "45710"),
        (ListUpdate(Rule.MTFW2, window=2, radius=1), "45777", "45770"),
        (ListUpdate(Rule.MTFW2, window=3, radius=1), "457777", "457770"),
        (ListUpdate(Rule.MTFW2, window=2, radius=3), "45777", "45700"),
    ],
)
def test_list_updates_give_the_worked_examples(update, symbols, places):
    values = digits(symbols)
    to_places(values, update)
    assert values.tolist() == digits(places).tolist()
    from_places(values, update)
    assert values.tolist() == digits(symbols).tolist()


def test_the_mapping_orders_errors_by_size_and_then_positive_first():
    for guess in range(256):
        in_order = [sample for *_, sample in sorted((abs(s - guess), -s, s) for s in range(256))]
        assert [map_error(sample, guess) for sample in in_order] == list(range(256))
        assert [unmap_error(index, guess) for index in range(256)] == in_order


@pytest.mark.parametrize(
    ("predictor", "guess"), [("NONE", 0), ("DIFF", 100), ("MEAN", 105), ("MED", 106), ("GAP", 107)]
)
def test_each_predictor_on_one_neighbourhood(predictor, guess):
    tile = np.array([[0, 0, 112, 114], [0, 104, 110, 112], [98, 100, 120, 0]], np.uint8)
    assert to_errors(tile, Predictor[predictor])[10] == map_error(120, guess)


def test_the_options_name_every_predictor_and_rule():
    assert list(CHOICES["predictor"]) == [it.name.lower() for it in Predictor]
    assert list(CHOICES["list_update"]) == [it.name.lower() for it in Rule]


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("predictor", CHOICES["predictor"])
@pytest.mark.parametrize("run_lengths", [False, True])
def test_round_trip_of_each_predictor(name, predictor, run_lengths):
    for shape in (1, 1), (1, 70), (70, 1), (2, 2), (37, 41):
        check_round_trip(name, shape, predictor=predictor, run_lengths=run_lengths)


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize("list_update", CHOICES["list_update"])
def test_round_trip_of_each_list_update(name, list_update):
    for extreme in 1, 6, 255:
        parameters = {"distance": extreme, "window": extreme, "radius": extreme - 1}
        check_round_trip(name, (30, 33), list_update=list_update, run_lengths=True, **parameters)


def test_every_stage_changes_what_is_coded():
    tile = tiles((60, 60))[3]
    tile[:20] = 9
    settings = [{"list_update": rule, "distance": 3} for rule in CHOICES["list_update"]]
    settings += [{"predictor": name} for name in CHOICES["predictor"] if name != "med"]
    settings += [{"run_lengths": True}]
    endings = {encode(name, tile, **options)[-16:] for name in CODECS for options in settings}
    assert len(endings) == 2 * len(settings)


def test_one_partition_can_be_all_of_the_largest_tile():
    tile = np.full((1, 1 << 24), 200, np.uint8)
    payload = encode("blicx", tile, predictor="none", run_lengths=True)
    assert len(payload) < 40
    assert np.array_equal(decode("blicx", payload, tile.shape), tile)


@pytest.mark.parametrize("name", CODECS)
@pytest.mark.parametrize(
    ("header", "message"),
    [
        (b"\x05\x00", "no predictor 5"),
        (b"\x58\x01\x01\x01\x00", "list update 11"),
        (b"\x03\x64", "BWT index"),
    ],
)
def test_a_header_that_lies_is_refused(name, header, message):
    with pytest.raises(PayloadError, match=message):
        decode(name, header + encode(name, tiles((10, 10))[0])[2:], (10, 10))


def test_a_run_past_the_end_is_refused():
    payload = encode("blic", np.zeros((10, 10), np.uint8), run_lengths=True)
    with pytest.raises(PayloadError, match="run goes past"):
        decode("blic", payload, (9, 11))


def test_partitions_larger_than_the_tile_are_refused():
    tile = np.arange(100, dtype=np.uint8).reshape(10, 10)[::-1]
    with pytest.raises(PayloadError, match="do not add up"):
        decode("blicx", b"\0\0" + encode("blicx", tile, predictor="none")[2:], (9, 11))


def test_partitions_that_contradict_their_bytes_are_refused():
    coder = encoder(capacity=200)
    code_sizes(coder, np.bincount([0, 0, 1, 1], minlength=256), 4)
    code_partitions(coder, digits("1110"), np.array([0, 2, 4]), False)
    with pytest.raises(PayloadError, match="do not match"):
        decode("blicx", b"\0\0" + finish(coder), (2, 2))


@pytest.mark.parametrize("name", CODECS)
def test_a_payload_of_the_wrong_length_is_refused(name):
    payload = encode(name, tiles((40, 40))[0])
    for wrong in (b"", payload[:1], payload[: len(payload) // 2], payload + bytes(16)):
        with pytest.raises(PayloadError):
            decode(name, wrong, (40, 40))
    with pytest.raises(PayloadError, match="ends before"):
        decode(name, payload, (1, 1 << 24))


@pytest.mark.parametrize(("name", "target"), [("blic", 4.72), ("blicx", 4.80)])
def test_size_on_grey_photographs(name, target):
    images = map(corpus.load, corpus.files("gray"))
    rates = [corpus.bpp(len(lic_formats.encode(image, name)), image) for image in images]
    assert statistics.mean(rates) <= target
