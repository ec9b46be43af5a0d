"""Each kind of source comes back with its bytes, is still a picture, and is truly packed."""

import os
import random
import tracemalloc

import imagecodecs
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import Image

import lic_formats
from lic_formats.archiving.locating import bands, interface, png
from lic_formats.archiving.recipes import pictures, steps
from lic_formats.container.reading.reader import Reader
from tests.archiving import writers
from tests.archiving.trips import archived, photo, round_trip, statuses

CASES = int(os.environ.get("LIC_FUZZ_CASES", 300)) // 5


def recipe_bytes(path):
    with open(path, "rb") as stream:
        return Reader(stream).attachments["recipe"].length


def assert_packed(outcome):
    """Samples that a wrong span has missed would be in the recipe."""
    assert outcome.status == "archived", (outcome.source, outcome.reason)
    assert recipe_bytes(outcome.destination) < 600 + outcome.source_bytes / 20, outcome.source


def assert_same_as_converted(outcome, tmp_path):
    converted = tmp_path / "converted.lic"
    lic_formats.convert(outcome.source, converted, effort="fast", overwrite=True, allow_loss=True)
    found, expected = (iio.imread(it, index=...) for it in (outcome.destination, converted))
    np.testing.assert_array_equal(found, expected, strict=True, err_msg=outcome.source)


@pytest.fixture(params=["whole", "in bands"])
def page_size(request, monkeypatch):
    """In bands, small files go the way of those that are larger than memory."""
    if request.param == "in bands":
        monkeypatch.setattr(interface, "MOST_PAGE_BYTES", 3000)
        monkeypatch.setattr(interface, "check_fits_in_memory", lambda *_: None)
        monkeypatch.setattr(bands, "_UNPACKER_BYTES", 5000)
        monkeypatch.setattr(pictures, "MOST_WHOLE_BYTES", 20_000)
        monkeypatch.setattr(steps, "PIECE_BYTES", 1500)
        return {"tile_size": 32}
    return {}


def test_pngs_and_tiffs_of_any_writer(source, tmp_path, page_size):
    seeds = range(CASES, CASES + CASES // 3) if page_size else range(CASES)
    for seed in seeds:
        writer = writers.PNG_AND_TIFF[seed % len(writers.PNG_AND_TIFF)]
        writer(source / f"{seed}-{writer.__name__}", random.Random(seed))
    outcomes = round_trip(source, **page_size).values()
    assert {it.reason for it in outcomes} <= {None, "it would not shrink"}
    packed = [it for it in outcomes if not it.reason]
    assert len(packed) >= (0.6 if page_size else 0.8) * len(seeds)
    for outcome in packed:
        assert_packed(outcome)
        assert_same_as_converted(outcome, tmp_path)


def test_damaged_pngs_and_tiffs(source):
    for seed in range(CASES):
        chance, path = random.Random(-seed), source / str(seed)
        chance.choice(writers.PNG_AND_TIFF)(path, chance)
        writers.damage(path, chance)
    outcomes = round_trip(source).values()
    assert {it.status for it in outcomes} == {"archived", "copied"}
    assert all(it.reason for it in outcomes if it.status == "copied")


@pytest.mark.parametrize("write", [writers.plain_sources, writers.described_sources])
def test_files_of_plain_samples(source, write, page_size):
    expected = write(source)
    outcomes = round_trip(source, **page_size)
    assert outcomes.keys() == expected.keys()
    for name, outcome in outcomes.items():
        assert_packed(outcome)
        found = lic_formats.imread(outcome.destination)
        found = found[..., :3] if name == "RGBA.bmp" else found
        np.testing.assert_array_equal(found, expected[name], err_msg=name)


def test_rarer_tiffs(source, tmp_path, page_size):
    grey, deep = photo(160, 203), photo(90, 101, dtype=np.uint16)
    stack = np.stack([grey + it for it in range(4)])
    tifffile.imwrite(source / "bilevel", photo(300, 403) > 128, photometric="miniswhite")
    tifffile.imwrite(source / "4 bits", grey >> 4, bitspersample=4)
    tifffile.imwrite(source / "12 bits", deep >> 4, bitspersample=12)
    tifffile.imwrite(source / "complex", deep.astype("c8"), byteorder=">")
    tifffile.imwrite(source / "one directory", stack, imagej=True, truncate=True)
    tifffile.imwrite(source / "volume", stack, tile=(2, 64, 64), volumetric=True, photometric=1)
    tiles = (None if it == 1 else grey[:64, :64] + it for it in range(4))
    nodata = [(42113, "s", 0, "9", False)]
    tifffile.imwrite(
        source / "sparse", tiles, shape=(128, 128), dtype="u1", tile=(64, 64), extratags=nodata
    )
    for outcome in round_trip(source, **page_size).values():
        assert_packed(outcome)
        assert_same_as_converted(outcome, tmp_path)


def test_a_makers_bulky_tags_are_not_stored_twice(source):
    settings = random.Random(0).randbytes(40_000)
    with tifffile.TiffWriter(source / "a.tif") as file:
        for number in range(6):
            tags = [(51123, "B", len(settings) + 1, bytes([number]) + settings, False)]
            file.write(photo(40, 50), extratags=[*tags, (51124, "H", 1, number, False)])
    (outcome,) = round_trip(source).values()
    assert outcome.destination_bytes < 2.5 * len(settings)
    with Image.open(outcome.destination) as image:
        assert image.getexif()[51123] == bytes(1) + settings
        image.seek(5)
        assert (image.getexif()[51124], 51123 in image.getexif()) == (5, False)


def test_a_band_that_ends_in_many_tiles_holds_no_decoder_for_each(source, kept, monkeypatch):
    tifffile.imwrite(source / "a.tif", photo(96, 1920), tile=(48, 48), compression="lzw")
    monkeypatch.setattr(interface, "MOST_PAGE_BYTES", 100_000)
    archived(source, kept)  # This imports and compiles.
    tracemalloc.start()
    try:
        (outcome,) = archived(source, kept, overwrite=True, tile_size=32).values()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (outcome.status, peak < 60 << 20) == ("archived", True), peak


def test_a_wrong_span_costs_room_and_no_data(source, monkeypatch):
    def upside_down(*arguments):
        span = right(*arguments)
        return span._replace(region=span.region._replace(rows=span.region.rows[::-1]))

    right = png._span
    monkeypatch.setattr(png, "_span", upside_down)
    Image.fromarray(photo(99, 99) >> 6).save(source / "a.png", compress_level=0)
    (outcome,) = round_trip(source).values()
    assert outcome.status == "archived"
    assert recipe_bytes(outcome.destination) > 300


def test_a_jpeg_becomes_jpeg_xl_that_others_read(source):
    Image.fromarray(photo(200, 300, 3)).save(source / "a.jpg", quality=90)
    Image.fromarray(photo(200, 300, 3)).convert("CMYK").save(source / "cmyk.jpg")
    outcomes = round_trip(source)
    assert statuses(outcomes) == {"a.jpg": "archived", "cmyk.jpg": "copied"}
    with open(outcomes["a.jpg"].destination, "rb") as stream:
        data = stream.read()
    assert stream.name.endswith("a.jpg.jxl")
    assert imagecodecs.jpegxl_decode_jpeg(data) == (source / "a.jpg").read_bytes()
    assert imagecodecs.jpegxl_decode(data).shape == (200, 300, 3)


def test_what_cannot_be_packed_is_copied_with_the_reason(source, monkeypatch):
    (source / "notes.txt").write_text("text")
    (source / "empty.png").touch()
    Image.new("L", (1, 1)).save(source / "tiny.png")
    tifffile.imwrite(source / "jpeg.tif", photo(200, 200, 3), compression="jpeg")
    tifffile.imwrite(source / "large.tif", photo(400, 400))
    monkeypatch.setenv("LIC_FORMATS_MAX_BYTES", "150000")
    reasons = {name: it.reason for name, it in round_trip(source).items()}
    expected = {"notes.txt": "no kind", "empty.png": "no kind", "tiny.png": "not shrink"}
    for name, part in (expected | {"jpeg.tif": "by JPEG", "large.tif": "limit"}).items():
        assert part in reasons[name]


def test_no_edit_carries_a_recipe_on(source, kept, tmp_path):
    Image.fromarray(photo(99, 99, 3)).save(source / "a.png")
    path = archived(source, kept)["a.png"].destination
    with Image.open(path) as image:
        image.save(tmp_path / "saved.lic", effort="fast")
        image.rotate(90).save(tmp_path / "turned.lic", effort="fast")
    lic_formats.convert(path, tmp_path / "converted.lic", effort="fast")
    for name in "saved", "turned", "converted":
        (outcome,) = lic_formats.restore(tmp_path / f"{name}.lic", tmp_path / "a.png")
        assert "no recipe" in outcome.reason
    assert not (tmp_path / "a.png").exists()
