"""TIFF comes back as it was stored. Drawn samples, libtiff and tifffile's tags are the judges."""

import random
from pathlib import Path

import imagecodecs
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps, ImageSequence

import lic_formats
from lic_formats.conversion.families.tiff import writing
from tests import corpus
from tests.conversion.trips import BETWEEN, converted, noise, refusal, shown, there_and_back

PACKING = {256, 257, 259, 273, 278, 279, 292, 293, 317, 322, 323, 324, 325, 330, 347, 32998}
GEOGRAPHY = [
    (33550, "d", 3, (30.0, 30.0, 0.0)),
    (33922, "d", 6, (0, 0, 0, 440720.0, 3751320.0, 0)),
    (34735, "H", 8, (1, 1, 0, 1, 3072, 0, 1, 32611)),
    (42113, "s", 0, "-9999"),
]
DTYPES = ["?", *["u1"] * 3, "u2", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f2", "f4", "f8", "c8"]
GREY, COLOUR = noise((8, 10)), noise((8, 10, 3))


def tags_of(path):
    """For each page and its sub-images, the type and the bytes of every tag."""
    data = Path(path).read_bytes()

    def described(page):
        found = [
            (it.code, it.value)
            if it.code in (34665, 34853)
            else (it.code, it.dtype, data[it.valueoffset : it.valueoffset + it.valuebytecount])
            for it in page.tags
            if it.code not in PACKING
        ]
        return page.shape, sorted(found, key=lambda it: it[0]), [*map(described, page.pages or ())]

    with tifffile.TiffFile(path) as file:
        return file.byteorder, file.is_bigtiff, [described(it.aspage()) for it in file.pages]


def assert_whole(source, notes=()):
    back = there_and_back(source, notes)
    assert tags_of(back) == tags_of(source)
    assert_array_equal(tifffile.imread(back), tifffile.imread(source), strict=True)
    return back


def drawn_page(draw):
    """Samples, and the keywords with which tifffile writes them."""
    dtype = np.dtype(draw.choice(DTYPES))
    photometric, colours = draw.choice(
        [(0, 1), (1, 1), (1, 1), (2, 3), (3, 1), (5, 4), (6, 3), (8, 3)]
    )
    extra = draw.choices([0, 1, 2], k=draw.choice([0, 0, 1, 1, 3]))
    shape = [draw.randint(2, 40), draw.randint(2, 40), colours + len(extra)]
    keywords = {"photometric": photometric, "extrasamples": extra or None, "metadata": None}
    bits = 8 * dtype.itemsize
    if dtype.name in ("uint8", "uint16", "uint32") and draw.random() < 0.4:
        bits = keywords["bitspersample"] = draw.randint(bits // 2 + 1 if bits > 8 else 2, bits)
    else:
        keywords["compression"] = draw.choice([None, "zlib", "lzw", "zstd", "packbits"])
        keywords["predictor"] = bool(keywords["compression"]) and draw.random() < 0.3
    if shape[-1] == 1:
        shape.pop()
    elif draw.random() < 0.4:
        keywords["planarconfig"], shape = "separate", [shape[2], *shape[:2]]
    else:
        keywords["planarconfig"] = "contig"
    keywords |= draw.choice([{}, {"tile": (16, 32)}, {"rowsperstrip": 3}])
    if photometric == 3 and bits <= 16:
        keywords["colormap"] = noise((3, 2 ** (8 * dtype.itemsize)), "u2")
    if photometric == 6:
        keywords["subsampling"] = (1, 1)
    keywords["extratags"] = [(274, "H", 1, draw.randint(1, 8)), (315, "s", 0, "José".encode())]
    seed = draw.getrandbits(32)
    if dtype.kind in "ub":
        top = 1 if dtype.kind == "b" else 2**bits - 1
        return noise(shape, "u8", top, seed).astype(dtype), keywords
    return noise([*shape[:-1], shape[-1] * dtype.itemsize], seed=seed).view(dtype), keywords


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 600), marks=pytest.mark.slow)])
def test_a_drawn_tiff_is_whole_or_refused_with_the_cause(seeds):
    whole = 0
    for seed in seeds:
        draw, written = random.Random(seed), []
        layout = {"byteorder": draw.choice("<>"), "bigtiff": draw.random() < 0.3}
        count = draw.randint(1, 3)
        while len(written) < count:
            written = [*written, drawn_page(draw)]
            try:
                with tifffile.TiffWriter("a.tif", **layout) as file:
                    for samples, keywords in written:
                        file.write(samples, **keywords)
                with tifffile.TiffFile("a.tif") as file:
                    assert file.pages[-1].asarray().tobytes() == written[-1][0].tobytes()
            except Exception:  # tifffile does not write, or cannot read, every combination.
                written.pop()
        (outcome,) = lic_formats.convert("a.tif", BETWEEN, overwrite=True, threads=1)
        if outcome.status == "failed":
            assert "cannot be read" in outcome.reason, seed
            continue
        converted(BETWEEN, "back.tif")
        assert tags_of("back.tif") == tags_of("a.tif"), seed
        with tifffile.TiffFile("back.tif") as file:
            found = [it.asarray().tobytes() for it in file.pages]
        assert found == [samples.tobytes() for samples, _ in written], seed
        whole += 1
    assert whole > 0.95 * len(seeds)


def test_the_corpus_comes_back_with_its_samples_and_tags():
    for path in (it for it in corpus.files("modes") if ".tif" in it.suffix):
        back = there_and_back(path, ["no tag points at"])
        assert tags_of(back) == tags_of(path), path.name
        if path.name != "cmyk.tif":  # libtiff gives JPEG as RGBA.
            found, expected = (imagecodecs.tiff_decode(it.read_bytes()) for it in (back, path))
            assert_array_equal(found, expected, path.name)
        if path.name != "rgb16.tiff":
            for frame in range(lic_formats.info(BETWEEN).frames):
                for other in back, BETWEEN:
                    assert_array_equal(shown(other, None, frame), shown(path, None, frame))


@pytest.mark.parametrize("bigtiff", [False, True])
@pytest.mark.parametrize("byteorder", "<>")
def test_tags_keep_their_types_and_bytes(byteorder, bigtiff):
    tags = [(315, "s", 0, "José".encode()), (65000, "2i", 1, (-1, 3)), (65001, "f", 2, (0.1, 2))]
    tags += [(65002, 7, 3, b"\0\xff\0"), (700, 1, 4, b"<x/>"), *GEOGRAPHY]
    keywords = {"resolution": ((7, 3), (5, 2)), "resolutionunit": 3, "iccprofile": b"profile"}
    samples = noise((8, 10), "i2")
    tifffile.imwrite(
        "a.tif", samples, byteorder=byteorder, bigtiff=bigtiff, extratags=tags, **keywords
    )
    assert_whole("a.tif")
    with Image.open(BETWEEN) as image:
        assert image.getexif()[315].encode("latin-1").decode() == "José"
        assert image.info["dpi"] == pytest.approx((7 / 3 * 2.54, 5 / 2 * 2.54))
        assert image.info["icc_profile"] == b"profile"


def test_exif_and_gps_directories_come_back():
    exif = Image.Exif()
    exif[34665], exif[34853] = (
        {36867: "2020:01:02 03:04:05", 34855: 200},
        {1: "N", 2: (1.0, 2.0, 3.5)},
    )
    Image.fromarray(COLOUR).save("a.tif", exif=exif.tobytes())
    with Image.open(assert_whole("a.tif")) as image:
        assert image.getexif().get_ifd(34853) == {1: "N", 2: (1, 2, 3.5)}


@pytest.mark.parametrize(
    "keywords",
    [
        {"ome": True, "metadata": {"axes": "TZYX", "PhysicalSizeXUnit": "µm", "PhysicalSizeX": 2}},
        {
            "imagej": True,
            "resolution": (4, 4),
            "metadata": {"unit": "um", "Info": "µ", "axes": "TZYX"},
        },
        {"imagej": True, "truncate": True, "byteorder": ">"},
        {"photometric": "minisblack", "truncate": True},
    ],
)
def test_a_series_keeps_its_description_and_its_shape(keywords):
    series = noise((2, 3, 8, 10), "u2")
    tifffile.imwrite("a.tif", series, **keywords)
    assert_whole("a.tif")
    described = lic_formats.info(BETWEEN)
    assert (described.frames, described.metadata["series_shape"]) == (6, (2, 3))
    assert_array_equal(lic_formats.imread(BETWEEN, frame=4), series[1, 1])
    converted(BETWEEN, "a.npy")
    assert_array_equal(np.load("a.npy"), series)


@pytest.mark.parametrize(
    "description",
    [
        '{"truncated": true, "shape": [6, 8, 10]}',
        '{"axes":"ZYX",\n"shape":[6,8,10],"truncated":true}',
    ],
)
def test_a_truncated_series_is_found_however_its_description_is_laid_out(description):
    series = noise((6, 8, 10), "u2")
    tifffile.imwrite("a.tif", series, photometric="minisblack", truncate=True)
    tifffile.tiffcomment("a.tif", description)
    converted("a.tif", "a.npy")
    assert_array_equal(np.load("a.npy"), series)


def test_series_of_one_shape_are_one_more_axis():
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        for series in noise((2, 3, 8, 10)):
            file.write(series, photometric=1)
    assert_whole("a.tif")
    assert lic_formats.info(BETWEEN).metadata["series_shape"] == (2, 3)


def test_imageio_gives_a_series_and_a_pyramid_what_it_gives_their_source():
    series = noise((2, 3, 32, 48))
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(series, subifds=1, tile=(16, 16), photometric=1, metadata={"axes": "TCYX"})
        file.write(series[..., ::2, ::2], subfiletype=1, tile=(16, 16), photometric=1)
    converted("a.ome.tif", BETWEEN)
    assert_array_equal(iio.imread(BETWEEN), iio.imread("a.ome.tif"), strict=True)
    array = lic_formats.open_array(BETWEEN)
    assert array.axes == tuple("tcyx")
    assert_array_equal(array.levels[1][:], series[..., ::2, ::2])


def test_a_pyramid_keeps_its_levels():
    series = noise((2, 3, 64, 64))
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        file.write(series, subifds=2, tile=(16, 16), metadata={"axes": "TZYX"}, photometric=1)
        for step in 2, 4:
            file.write(series[..., ::step, ::step], subfiletype=1, tile=(16, 16), photometric=1)
    back = assert_whole("a.tif")
    assert_array_equal(tifffile.imread(back, level=2), series[..., ::4, ::4])
    assert_array_equal(lic_formats.imread(BETWEEN, frame=5), series[1, 2])
    with lic_formats.open_array(BETWEEN) as array:
        assert_array_equal(array[...], series)


def test_a_page_with_a_depth_is_a_stack():
    volume = noise((5, 20, 20), "u2")
    tifffile.imwrite("a.tif", volume, volumetric=True, tile=(2, 16, 16), photometric=1)
    assert_whole("a.tif")
    assert_array_equal(lic_formats.imread(BETWEEN), volume)


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("filled", [(1, 0), (1, 0, 1), (1, 1, 0, 0, 1, 0)])
def test_empty_tiles_are_zeros(filled, compression):
    tiles = [noise((16, 16), seed=at) * np.uint8(it) for at, it in enumerate(filled)]
    given = (tile if it else None for tile, it in zip(tiles, filled, strict=True))
    layout = {"shape": (16 * len(tiles), 16), "dtype": "u1", "tile": (16, 16)}
    tifffile.imwrite("a.tif", given, compression=compression, **layout)
    assert_array_equal(tifffile.imread(there_and_back("a.tif")), np.concatenate(tiles))


@pytest.mark.parametrize(
    ("samples", "keywords", "mode", "picture"),
    [
        (GREY, {"photometric": "miniswhite"}, "L", 255 - GREY),
        (GREY > 99, {"photometric": "miniswhite"}, "1", GREY <= 99),
        (GREY.astype("u2"), {"photometric": "miniswhite"}, "I;16", 65535 - GREY.astype("u2")),
        (
            COLOUR,
            {"photometric": "ycbcr", "subsampling": (1, 1), "compression": 8},
            "YCbCr",
            COLOUR,
        ),
        (np.dstack([COLOUR, GREY]), {"photometric": 2, "extrasamples": [0]}, "RGBX", None),
        (np.dstack([COLOUR, GREY]), {"photometric": 2, "extrasamples": [1]}, "RGBa", None),
        (
            np.stack([GREY, ~GREY]),
            {"photometric": 1, "planarconfig": 2, "extrasamples": [2], "compression": 8},
            "LA",
            np.dstack([GREY, ~GREY]),
        ),
    ],
)
def test_the_file_between_shows_the_picture(samples, keywords, mode, picture):
    tifffile.imwrite("a.tif", samples, **keywords)
    assert_whole("a.tif")
    assert lic_formats.info(BETWEEN).mode == mode
    assert_array_equal(shown(BETWEEN), samples if picture is None else picture)


def test_four_bits_are_shown_on_the_full_scale_and_come_back():
    tifffile.imwrite("a.tif", np.array([[0x01, 0x2F]], "u1"), metadata=None)
    with tifffile.TiffFile("a.tif", mode="r+") as file:
        file.pages[0].tags[256].overwrite(4)
        file.pages[0].tags[258].overwrite(4)
    assert tifffile.imread(assert_whole("a.tif")).tolist() == [[0, 1, 2, 15]]
    assert shown(BETWEEN).tolist() == [[0, 17, 34, 255]]
    assert "stretched from 4 bits" in refusal(BETWEEN, "a.npy")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_turned_page_is_upright_between(orientation):
    tags = [(274, "H", 1, orientation)]
    tifffile.imwrite("a.tif", COLOUR, resolution=(100, 200), extratags=tags)
    assert_whole("a.tif")
    with Image.open(BETWEEN) as image:
        assert_array_equal(ImageOps.exif_transpose(image), shown("a.tif"))
        assert image.info["dpi"] == ((200, 100) if orientation > 4 else (100, 200))
    assert lic_formats.convert("a.tif", BETWEEN)[0].status == "skipped"


def test_deep_meanings_reach_png_rightly_or_not_at_all():
    tifffile.imwrite("white.tif", GREY.astype("u2"), photometric="miniswhite")
    converted("white.tif", "white.png")
    assert_array_equal(shown("white.png"), ~GREY.astype("u2"))
    inks = np.broadcast_to(np.array([65535, 0, 0, 0], "u2"), (8, 10, 4))
    tifffile.imwrite("inks.tif", inks, photometric="separated")
    assert "CMYK of uint16 x 4 becomes RGB" in refusal("inks.tif", "inks.png")
    converted("inks.tif", "inks.png", allow_loss=True)
    assert shown("inks.png")[0, 0].tolist() == [0, 255, 255]
    tifffile.imwrite("bands.tif", noise((8, 10, 4), "u2"), photometric=2, extrasamples=[0])
    assert "bands of uint16 x 4 becomes" in refusal("bands.tif", "bands.png")
    tifffile.imwrite("map.tif", GREY, colormap=noise((3, 256), "u2"))
    assert "16-bit palette" in refusal("map.tif", "map.png")


def test_tags_that_another_format_lacks_are_named():
    tifffile.imwrite("a.tif", GREY, extratags=GEOGRAPHY)
    assert "ModelTiepoint" in converted("a.tif", "a.pgm").notes[-1]


@pytest.mark.parametrize("edit", ["a pixel", "the size", "the frames"])
def test_an_edited_image_gets_no_stale_tags(edit):
    tags = [(315, "s", 0, "Me"), *GEOGRAPHY]
    tifffile.imwrite("a.tif", noise((2, 2, 8, 10)), imagej=True, extratags=tags)
    converted("a.tif", BETWEEN)
    with Image.open(BETWEEN) as image:
        if edit == "a pixel":
            image.putpixel((0, 0), image.getpixel((0, 0)) ^ 1)
        elif edit == "the size":
            image.thumbnail((5, 4))
        image.save("edited.ptec", save_all=edit == "a pixel")
    assert "has changed" in converted("edited.ptec", "b.tif").notes[0]
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages[0].tags[315].value == "Me"
        assert (file.is_imagej, file.is_geotiff) == (False, False)


def test_an_image_of_another_kind_loses_the_meaning_of_the_first():
    tifffile.imwrite("a.tif", noise((8, 10, 4)), photometric=1, planarconfig="contig")
    converted("a.tif", BETWEEN)
    Image.open(BETWEEN).convert("RGB").save("edited.ptec")
    converted("edited.ptec", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert (file.pages[0].photometric, file.pages[0].extrasamples) == (2, ())


def test_a_stack_stays_in_one_run_when_a_later_frame_is_edited():
    stack = noise((3, 8, 10), "u2")
    tifffile.imwrite("a.tif", stack, imagej=True)
    converted("a.tif", BETWEEN)
    with Image.open(BETWEEN) as image:
        frames = ImageSequence.all_frames(image)
        image.seek(0)
        frames[0].tiff_tags = image.tiff_tags
    frames[1].putpixel((0, 0), stack[1, 0, 0].item() ^ 1)
    stack[1, 0, 0] ^= 1
    lic_formats.imwrite("edited.ptec", frames)
    converted("edited.ptec", "b.tif")
    assert_array_equal(tifffile.memmap("b.tif"), stack)


def test_a_destination_with_mangled_or_missing_tags_does_not_hold_its_source():
    """As the converter once wrote them."""
    tags = {"good": [(315, "s", 0, "Jose")], "text": [(315, "s", 0, "José".encode())]}
    for name, given in tags.items():
        tifffile.imwrite(f"{name}.tif", GREY, extratags=given, metadata=None, software=False)
        image, exif = Image.fromarray(GREY), Image.Exif()
        exif[315] = given[0][3] if name == "good" else "Jos??"
        image.tiff_tags, image.info["resolution"] = exif.tobytes(), (1, 1)
        image.save(f"{name}.ptec")
    assert lic_formats.convert("good.tif", "good.ptec")[0].status == "skipped"
    assert "tag Artist" in refusal("text.tif", "text.ptec")
    tifffile.imwrite("white.tif", GREY, photometric=0, metadata=None, software=False)
    lic_formats.imwrite("white.ptec", ~GREY, metadata={"resolution": (1, 1)})
    assert "PhotometricInterpretation" in refusal("white.tif", "white.ptec")


def test_a_file_past_4_gib_becomes_a_bigtiff(monkeypatch):
    monkeypatch.setattr(writing, "_SPARE_BYTES", 1 << 32)  # a hole, which takes no room
    lic_formats.imwrite("a.ptec", [GREY, ~GREY])
    converted("a.ptec", "a.tif")
    with tifffile.TiffFile("a.tif") as file:
        assert file.is_bigtiff
        assert_array_equal(file.asarray(), [GREY, ~GREY])
    Path("a.tif").unlink()


def test_what_cannot_be_kept_is_refused():
    tifffile.imwrite("a.tif", GREY, extratags=[(50752, "I", 1, 8)])
    assert "Canon raw" in refusal("a.tif")
    tifffile.imwrite("a.tif", noise((3, 8, 10)), photometric=1, compression="zlib")
    data = Path("a.tif").read_bytes()
    for length in range(8, len(data) - 8, 23):
        Path("cut.tif").write_bytes(data[:length])
        assert refusal("cut.tif")
