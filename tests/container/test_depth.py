"""Deep tiles, shared payloads, and which container version a file gets."""

import io
import os
import tempfile
from dataclasses import replace
from unittest import mock

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageSequence

import lic_formats
from lic_formats import LimitError, UsageError, decode, encode, registry
from lic_formats.container.layout.frame import Frame
from lic_formats.container.reading.reader import Reader
from lic_formats.container.writing import muxer, tile_shapes
from lic_formats.container.writing.writer import Writer
from lic_formats.images import saving
from lic_formats.plugin import Codec, Format, Option
from lic_formats.testing import sample_image
from tests.container.stacks import contents, counting_tiles, recorded, stack
from tests.support import all_about, assert_identical, taken_apart

PHOTO = sample_image("photo", (60, 70, 3))


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f4", "c16", "b1"])
@pytest.mark.parametrize("depth", [1, 3, 100])
def test_any_depth_gives_the_stack_and_its_regions_back(dtype, depth):
    volume = (stack(14) // 64).astype(dtype).reshape(2, 7, 24, 32)
    volume[0, 3] = volume[0, 1]
    data = encode(volume, "ptec", tile_depth=depth, tile_size=20, verify=True)
    assert_identical(decode(data), volume)
    assert_identical(decode(data, region=(3, 15, 30, 19)), volume[..., 15:19, 3:30])


def test_groups_are_boxes_in_the_stack():
    def sizes(shape, depth):
        volume = stack(np.prod(shape), 5, 5).reshape(*shape, 5, 5)
        return [it.slices for it in contents(encode(volume, "ptec", tile_depth=depth)).groups]

    assert sizes((7,), 3) == [3, 3, 1]
    assert sizes((2, 5), 3) == [3, 2, 3, 2]
    assert sizes((5, 2), 5) == [4, 4, 2]


def test_frames_share_tiles_and_keep_their_own_modes_palettes_and_metadata():
    grey = [Image.fromarray(it) for it in stack(4)]
    frames = [grey[0], grey[1].quantize(9), grey[2].quantize(5), grey[3], Image.fromarray(PHOTO)]
    for number, frame in enumerate(frames):
        frame.info = {"duration": 10 * (number // 2)}
    data = encode(frames, "ptec", tile_depth=8)
    assert [it.slices for it in contents(data).groups] == [4, 1]
    assert all_about(Image.open(io.BytesIO(data))) == [all_about(it)[0] for it in frames]


@pytest.mark.parametrize(
    ("shape", "dtype", "depth", "tile"),
    [
        ((179, 256, 210, 1), "u1", 15, (128, 210)),
        ((1000, 30, 40, 1), "u2", 500, (30, 40)),
        ((352, 349, 6, 1), "u1", 352, (349, 6)),
        ((198, 100, 100, 1), "u2", 99, (100, 100)),
        ((320, 1024, 1024, 1), "u2", 16, (352, 352)),
        ((9, 8192, 8192, 1), "u1", 1, (1024, 1024)),
    ],
)
def test_the_default_depth(shape, dtype, depth, tile):
    frame = Frame(*shape[1:], np.dtype(dtype), shape[:1])
    options = tile_shapes.WriteOptions.checked(registry.by_name("lic"), {})
    grouping = tile_shapes.grouping(frame, frame.stack, options)
    assert grouping.depth == depth
    assert tile_shapes.grid(frame, depth, options, is_halved=grouping.is_halved)[1:] == tile
    flat = tile_shapes.WriteOptions.checked(registry.by_name("ptec"), {})
    assert tile_shapes.grouping(frame, frame.stack, flat).depth == 1


def test_an_animation_goes_deeper_while_little_changes(monkeypatch):
    monkeypatch.setattr(tile_shapes, "_DEEPEST", 16)
    monkeypatch.setattr(tile_shapes, "_STATIC_CHANGES", 5000)
    busy = stack(40)
    quiet = np.repeat(busy[:1], 40, axis=0)
    quiet[:, 0, 0] = range(40)
    for planes, sizes in (busy, [16, 16, 8]), (quiet, [40]):
        data = encode([*map(Image.fromarray, planes)], effort="fast", duration=40)
        assert [it.slices for it in contents(data).groups] == sizes
        assert_identical(iio.imread(data), planes)


def test_groups_turn_shallow_when_a_file_becomes_a_recording():
    volume, stream = stack(70), io.BytesIO()
    with Writer(registry.by_name("lic"), stream) as writer:
        for plane in volume:
            saving.add_image(writer, plane, {"effort": "fast"})
            writer.record()
    assert [it.slices for it in contents(stream.getvalue()).groups] == [32, 32, 6]
    assert_identical(iio.imread(stream.getvalue()), volume)


@pytest.mark.parametrize("depth", [None, 3, 8])
@pytest.mark.parametrize("as_frames", [False, True])
@pytest.mark.parametrize("options", [{"format": "ptec"}, {"format": "lic", "effort": "fast"}])
def test_eight_equal_images_cost_what_one_does(options, as_frames, depth):
    one = encode(PHOTO, **options)
    images = [PHOTO] * 8 if as_frames else np.stack([PHOTO] * 8)
    eight = encode(images, **options, tile_depth=depth)
    assert taken_apart(eight)[2] == taken_apart(one)[2]
    assert len(eight) < len(one) + 50
    assert_identical(iio.imread(eight), np.stack([PHOTO] * 8))


def test_a_streamed_file_shares_payloads_too():
    volume = stack(3)[[0, 1, 2, 0, 1, 2, 0]]
    data = recorded(volume)
    assert len({tile for (tile,) in contents(data).tiles}) == 3
    assert_identical(decode(data), volume)


def test_slices_are_equal_only_if_their_bytes_are():
    zeros = np.array([0.0, -0.0, 0.0], "f4").reshape(3, 1, 1).repeat(5, 2)
    # These two have one CRC-32.
    twins = np.frombuffer(b"plumlessbuckeroo", "u1").reshape(2, 1, 8)
    for volume, planes in (zeros, (0, 1, 0)), (twins, ()):
        data = encode(volume, "ptec", tile_depth=3)
        assert [(it.depth, it.planes) for it in contents(data).groups] == [(2, planes)]
        assert_identical(decode(data), volume)
    assert_identical(decode(encode(twins, "ptec")), twins)


def test_hundreds_of_frames_cost_few_bytes_of_header():
    frames = [Image.new("L", (8, 8), it % 2) for it in range(300)]
    data = encode(frames, "ptec", tile_depth=300, duration=[30, 30, 40] * 100, loop=0)
    assert len(data) - len(taken_apart(data)[2]) < 130


@pytest.mark.parametrize(
    ("image", "options", "version"),
    [
        (PHOTO, {"tile_depth": 4}, 1),
        (np.tile(PHOTO[:16, :16], (4, 4, 1)), {"tile_size": 16}, 1),
        (PHOTO.astype("f2"), {}, 1),
        (PHOTO[None], {}, 1),
        (stack(3), {}, 1),
        (stack(3), {"tile_depth": 2}, 2),
        (PHOTO.astype("f4"), {}, 2),
    ],
)
def test_version_1_is_written_where_it_serves(image, options, version):
    assert encode(image, "ptec", **options)[6] == version


def test_one_large_picture_waits_on_the_disk_and_stays_version_1(tmp_path, monkeypatch):
    expected = encode(PHOTO, "ptec", tile_size=16)
    monkeypatch.setattr(muxer, "_USUALLY_HELD", 1000)
    monkeypatch.setattr(muxer, "_MOST_HELD", 2000)
    lic_formats.imwrite(tmp_path / "one.ptec", PHOTO, tile_size=16)
    assert (tmp_path / "one.ptec").read_bytes() == expected
    lic_formats.imwrite(tmp_path / "two.ptec", [PHOTO, ~PHOTO], tile_size=16)
    assert_identical(iio.imread(tmp_path / "two.ptec"), np.stack([PHOTO, ~PHOTO]))
    assert sorted(os.listdir(tmp_path)) == ["one.ptec", "two.ptec"]


def test_it_waits_on_the_disk_on_its_way_to_an_open_file_too(tmp_path, monkeypatch):
    expected = encode(PHOTO, "ptec", tile_size=16)
    monkeypatch.setattr(muxer, "_USUALLY_HELD", 1000)
    monkeypatch.setattr(muxer, "_MOST_HELD", 2000)
    monkeypatch.setattr(tempfile, "TemporaryFile", spool := mock.Mock(wraps=tempfile.TemporaryFile))
    with open(tmp_path / "a.ptec", "wb") as stream:
        lic_formats.imwrite(stream, PHOTO, format="ptec", tile_size=16)
    spool.assert_called_once_with(dir=os.path.realpath(tmp_path))
    assert [it.read_bytes() for it in tmp_path.iterdir()] == [expected]


def test_the_bytes_depend_on_neither_the_threads_nor_the_destination(tmp_path):
    volume = stack(6, 300, 300)
    data = encode(volume, "ptec", tile_depth=2, threads=1)
    assert contents(data).records
    lic_formats.imwrite(tmp_path / "x.ptec", volume, tile_depth=2, threads=3)
    assert (tmp_path / "x.ptec").read_bytes() == data
    assert recorded(volume, tile_depth=2, threads=1) == recorded(volume, tile_depth=2, threads=3)
    assert_identical(decode(data + b"more", threads=3), volume)


@pytest.mark.parametrize("threads", ["1", "4"])
def test_stepping_decodes_each_tile_once(threads, monkeypatch):
    monkeypatch.setenv("LIC_FORMATS_THREADS", threads)
    volume = stack(20) + np.arange(20, dtype=np.uint8)[:, None, None]
    data = encode(list(volume), "ptec", tile_depth=4, tile_size=24)
    for step in (
        iio.imiter,
        lambda it: map(np.array, ImageSequence.Iterator(Image.open(io.BytesIO(it)))),
        lic_formats.open_array,
    ):
        with counting_tiles() as decoded:
            assert_identical(np.stack(list(step(data))), volume)
        assert len(decoded) == 10


def test_a_read_counts_the_whole_depth_and_each_use_of_a_shared_payload():
    deep = encode(list(stack(8, 10, 10)), "ptec", tile_depth=8)
    shared = encode(np.ones((8, 10, 10), "u1"), "ptec")
    repeated = encode(np.ones((8, 10, 10), "u1"), "ptec", tile_depth=8)
    for data, region in (deep, None), (shared, (0, 0, 1, 1)), (repeated, None):
        decode(data, region=region, max_bytes=800)
        with pytest.raises(LimitError, match="800 bytes"):
            decode(data, region=region, max_bytes=799)


def test_the_limit_covers_deep_tiles_in_pillow_and_in_verifying(monkeypatch):
    data = encode(stack(8, 10, 10), "ptec", tile_depth=8)
    monkeypatch.setenv("LIC_FORMATS_MAX_BYTES", "799")
    with pytest.raises(LimitError):
        Image.open(io.BytesIO(data)).load()
    with pytest.raises(LimitError):
        list(Reader(io.BytesIO(data)).damage())


def test_a_plugin_keeps_its_own_option_named_tile_depth():
    seen = []
    option = Option("tile_depth", "low", "Not the core's", choices=("low", "high"))
    installed = replace(
        registry.by_name("ptec"), format=Format("own", "", "", options=(option,)), plugin="own"
    )
    vars(installed)["codec"] = Codec(lambda _, tile_depth: seen.append(tile_depth) or b"", None)
    saving.encoded(installed, stack(2), {"tile_depth": "high"})
    assert seen == ["high", "high"]


@pytest.mark.parametrize("depth", [0, -1, 2.5, "8", True])
def test_a_bad_depth_is_named(depth):
    with pytest.raises(UsageError, match="tile_depth"):
        encode(PHOTO, "ptec", tile_depth=depth)
