"""Tiles of several slices through the hosts, as a codec sees them."""

import io
import pickle
from collections import Counter

import imageio.v2 as v2
import imageio.v3 as iio
import numpy as np
import pytest
import zarr
from PIL import Image, ImageSequence

from lic_formats import DamagedFileError, encode, info, registry
from lic_formats.plugin import Codec
from lic_formats.testing import sample_image
from tests.support import assert_identical, flipped, saved

STACK = np.stack([sample_image("photo", (20, 30), seed=it) >> 4 for it in range(12)])


@pytest.fixture
def seen(monkeypatch):
    """The shapes that `.lic` is given, with a codec in its place that packs two samples a byte."""
    shapes = {"encode": Counter(), "decode": Counter()}

    def pack(tile, effort):
        shapes["encode"][tile.shape] += 1
        return (tile.ravel()[::2] << 4 | tile.ravel()[1::2]).tobytes()

    def unpack(payload, shape, dtype):
        shapes["decode"][shape] += 1
        return np.stack(np.divmod(np.frombuffer(payload, dtype), 16), axis=1).reshape(shape)

    codec = Codec(pack, unpack, channels=(1, 3), deep=True)
    monkeypatch.setitem(vars(registry.by_name("lic")), "codec", codec)
    return shapes


def pillow_frames():
    return [Image.fromarray(it) for it in STACK]


def by_pillow(**options):
    first, *others = pillow_frames()
    return saved(first, "lic", save_all=True, append_images=iter(others), **options)


def by_pillow_with_own_durations(**options):
    first, *others = frames = pillow_frames()
    for number, frame in enumerate(frames):
        frame.encoderinfo = {"duration": 10 + number}
    return saved(first, "lic", save_all=True, append_images=others, **options)


def by_imwrite(**options):
    return iio.imwrite("<bytes>", STACK, extension=".lic", **options)


def by_get_writer(**options):
    with v2.get_writer(stream := io.BytesIO(), "lic", **options) as writer:
        for frame in STACK:
            writer.append_data(frame)
    return stream.getvalue()


WAYS = [by_pillow, by_pillow_with_own_durations, by_imwrite, by_get_writer]


@pytest.mark.parametrize("write", WAYS)
@pytest.mark.parametrize(
    ("depth", "tiles"),
    [(None, {(12, 20, 30, 1): 1}), (4, {(4, 20, 30, 1): 3}), (1, {(20, 30): 12})],
)
def test_tile_depth_sets_what_the_codec_gets(seen, write, depth, tiles):
    data = write(tile_depth=depth)
    assert seen["encode"] == tiles
    assert_identical(iio.imread(data), STACK)
    assert seen["decode"] == tiles


@pytest.mark.parametrize("write", WAYS)
@pytest.mark.parametrize("threads", ["1", "3"])
@pytest.mark.parametrize("order", [range(12), range(11, -1, -1)], ids=["forwards", "backwards"])
def test_stepping_in_pillow_decodes_each_tile_once(seen, monkeypatch, write, threads, order):
    monkeypatch.setenv("LIC_FORMATS_THREADS", threads)
    with Image.open(io.BytesIO(write(tile_depth=4, tile_size=16))) as image:
        for number in order:
            image.seek(number)
            assert_identical(np.asarray(image), STACK[number])
    assert seen["decode"] == seen["encode"]
    assert seen["decode"].total() == 3 * 4


@pytest.mark.parametrize("options", [{}, {"pilmode": "RGB"}, {"region": (0, 0, 30, 20)}])
def test_stepping_in_imageio_decodes_each_tile_once(seen, options):
    data = by_pillow(tile_depth=4)
    assert len(list(iio.imiter(data, **options))) == len(iio.imread(data, **options)) == 12
    with v2.get_reader(data, **options) as reader:
        assert [reader.get_data(it).max() for it in range(12)] == [it.max() for it in STACK]
    assert seen["decode"] == {(4, 20, 30, 1): 3 * 3}


def test_one_frame_costs_only_its_own_tile(seen):
    data = by_pillow(tile_depth=4)
    assert_identical(iio.imread(data, index=6), STACK[6])
    assert seen["decode"] == {(4, 20, 30, 1): 1}


def test_editing_a_frame_changes_no_kept_tile(seen):
    data = by_pillow(tile_depth=4)
    with Image.open(io.BytesIO(data)) as image, iio.imopen(data, "r") as file:
        for frame in ImageSequence.Iterator(image):
            frame.paste(99, (0, 0, 30, 20))
        file.read(index=11)[:] = 99
        image.seek(10)
        twin = pickle.loads(pickle.dumps(image))
        for each in image, twin:
            each.seek(11)
            assert_identical(np.asarray(each), STACK[11])
        assert_identical(file.read(index=11), STACK[11])


def test_pillow_verifies_what_lies_between_the_tiles(seen):
    data = by_get_writer(tile_depth=4)
    payload = (STACK[4:8].ravel()[::2] << 4 | STACK[4:8].ravel()[1::2]).tobytes()
    Image.open(io.BytesIO(data)).verify()
    with pytest.raises(DamagedFileError):
        Image.open(io.BytesIO(flipped(data, 8 * data.index(payload) - 64))).verify()


def stored(tmp_path, data, version, **configuration):
    codecs = {"compressors": {"id": "lic", **configuration}}
    if version == 3:
        codecs = {
            "serializer": {"name": "lic", "configuration": configuration},
            "compressors": None,
        }
    zarr.create_array(tmp_path, data=data, chunks=data.shape, zarr_format=version, **codecs)
    assert_identical(zarr.open_array(tmp_path)[...], data)
    (chunk,) = (it for it in tmp_path.rglob("0*") if it.is_file())
    return chunk.read_bytes()


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("shape", "tile"),
    [
        ((12, 20, 30), (12, 20, 30, 1)),
        ((3, 1, 4, 20, 30), (12, 20, 30, 1)),
        ((4, 20, 30, 3), (4, 20, 30, 3)),
        ((1, 240, 30), (240, 30)),
    ],
)
def test_a_chunks_slices_reach_the_codec_as_slices(seen, tmp_path, version, shape, tile):
    stored(tmp_path, STACK.reshape(shape), version)
    assert seen["encode"] == {tile: 1}


def test_a_chunk_is_one_tall_image_to_a_codec_without_depth(tmp_path):
    assert info(stored(tmp_path, STACK, 3, format="ptec")).shape == (240, 30)


@pytest.mark.parametrize("version", [2, 3])
def test_a_chunk_is_the_file_of_its_stack(tmp_path, version):
    assert stored(tmp_path, STACK, version, effort="fast") == encode(STACK, effort="fast")
