"""Reduced levels: computed on saving or kept from a pyramid, for `open_array` and for Pillow."""

import io
import pickle

import imageio.v2
import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageFile

from lic_formats import (
    DamagedFileError,
    UsageError,
    create_array,
    decode,
    encode,
    imwrite,
    info,
    open_array,
)
from lic_formats.container.reading.reader import Reader
from lic_formats.images import pyramid
from lic_formats.images.generated import sample_image
from tests.arrays import tiffs
from tests.arrays.tiffs import ramp
from tests.support import assert_identical, flipped, saved

PHOTO = sample_image("photo", (96, 144, 3))


def fast(image, **keywords):
    return encode(image, effort="fast", **keywords)


def levels_of(source, **how):
    with open_array(source, **how) as array:
        return [it[...] for it in array.levels]


def test_levels_are_opt_in_and_change_nothing_else():
    plain, data = fast(PHOTO), fast(PHOTO, levels=2)
    assert fast(PHOTO, levels=False) == fast(PHOTO, levels=True) == plain
    assert info(data) == info(plain)
    assert_identical(decode(data), PHOTO)
    shapes = [it.shape for it in levels_of(fast(np.zeros((3, 1025), "u1"), levels=True))]
    assert shapes == [(3, 1025), (2, 513), (1, 257), (1, 129)]
    assert levels_of(fast(ramp(2, 3), levels=9))[-1].shape == (1, 1)


@pytest.mark.parametrize("shape", [(96, 144), (95, 143)])
def test_a_level_is_what_pillow_reduces_to(shape):
    image = Image.fromarray(PHOTO[: shape[0], : shape[1]])
    _, half, quarter = levels_of(saved(image, "lic", effort="fast", levels=2))
    assert_identical(half, np.asarray(image.reduce(2)))
    assert_identical(quarter, np.asarray(image.reduce(2).reduce(2)))


@pytest.mark.parametrize("dtype", ["i1", ">u2", "i8", "u8", "f2", "f8"])
def test_means_do_not_overflow(dtype):
    limits = (np.finfo if dtype[0] == "f" else np.iinfo)(dtype)
    means = np.array([[limits.min, limits.max]], dtype)
    assert_identical(levels_of(fast(means.repeat(2, 0).repeat(2, 1), levels=1))[1], means)


def test_labels_palettes_and_clear_pixels_get_no_new_colours():
    labels = ramp(6, 8)
    assert_identical(levels_of(fast(labels, levels=1, downsample="nearest"))[1], labels[::2, ::2])
    indexed = Image.fromarray(PHOTO).quantize(7)
    assert_identical(levels_of(fast(indexed, levels=1))[1], np.asarray(indexed)[::2, ::2])
    edge = Image.fromarray(np.array([[[200, 0, 0, 255], [0, 200, 0, 0]]], "u1"))
    assert levels_of(fast(edge, levels=1))[1].tolist() == [[[200, 0, 0, 128]]]


def test_a_large_level_waits_in_a_file(monkeypatch):
    stack = np.stack([PHOTO, PHOTO[::-1]])
    expected = fast(stack, levels=2)
    monkeypatch.setattr(pyramid, "_MOST_HELD_BYTES", 100)
    monkeypatch.setattr(pyramid, "_STRIP_BYTES", 3000)
    assert fast(stack, levels=2) == expected


def test_every_writer_makes_the_levels_of_all_frames(tmp_path):
    stack, keywords = ramp(3, 8, 10), {"levels": 1, "downsample": "nearest", "effort": "fast"}
    first, *others = map(Image.fromarray, stack)
    with imageio.v2.get_writer(tmp_path / "a.lic", **keywords) as writer:
        for plane in stack:
            writer.append_data(plane)
    for source in [
        encode(stack, **keywords),
        encode(list(stack), **keywords),
        saved(first, "lic", save_all=True, append_images=others, **keywords),
        encode(Image.open(io.BytesIO(fast(stack))), save_all=True, **keywords),
        iio.imwrite("<bytes>", stack, extension=".lic", is_batch=True, **keywords),
        tmp_path / "a.lic",
    ]:
        assert_identical(levels_of(source)[1], stack[:, ::2, ::2])
    assert_identical(levels_of(tmp_path / "a.lic", frame=2)[1], stack[2, ::2, ::2])


def test_a_level_is_a_lazy_array_with_a_scale_of_its_own(tmp_path):
    imwrite(tmp_path / "a.lic", ramp(3, 8, 10), effort="fast", levels=2, axes="zyx", scale=0.5)
    top, half, quarter = open_array(tmp_path / "a.lic").levels
    assert (half.scale, quarter.scale, half.levels[1].shape) == (
        (0.5, 1, 1),
        (0.5, 2, 2),
        (3, 2, 3),
    )
    assert_identical(pickle.loads(pickle.dumps(half))[1], half[1])
    top.close()
    with pytest.raises(UsageError, match="closed"):
        quarter[0]


@pytest.mark.parametrize(
    "keywords",
    [{"levels": -1}, {"levels": "all"}, {"levels": 1, "downsample": "max"}, {"downsample": "mean"}],
)
def test_wrong_keywords_are_refused(keywords):
    with pytest.raises(UsageError, match=r"levels|downsample"):
        fast(PHOTO, **keywords)


def test_a_damaged_level_is_found_and_costs_the_picture_nothing():
    data = fast(PHOTO, levels=1)
    damaged = flipped(data, 8 * len(data) - 99)
    assert_identical(decode(damaged), PHOTO)
    with pytest.raises(DamagedFileError):
        levels_of(damaged)
    with pytest.raises(DamagedFileError):
        Image.open(io.BytesIO(damaged)).verify()


def test_a_level_that_is_cut_off_is_an_error_or_else_left_out(monkeypatch):
    data = fast(PHOTO, levels=2)
    with pytest.raises(DamagedFileError, match="level 2 is damaged"):
        Image.open(io.BytesIO(data[:-9])).draft(None, (9, 9))
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    image = Image.open(io.BytesIO(data[:-9]))
    image.draft(None, (9, 9))
    assert_identical(np.asarray(image), levels_of(data)[1])


def test_a_recording_refuses_levels():
    with pytest.raises(UsageError, match="levels"):
        create_array(io.BytesIO(), levels=True)


@pytest.mark.parametrize("kind", [tiffs.pyramid, tiffs.overviews, tiffs.slide, tiffs.ome])
def test_a_sources_pyramid_gives_the_levels_that_tifffile_finds(kind, tmp_path):
    source, results = tiffs.source_and_results(kind, tmp_path)
    with tifffile.TiffFile(source) as file:
        expected = [it.asarray() for it in file.series[0].levels]
    assert len(expected) > 1 or kind is tiffs.ome
    for result in results:
        for found, wanted in zip(levels_of(result), expected, strict=True):
            assert_identical(found, wanted)


def test_smaller_frames_are_no_levels_unless_the_file_says_so():
    data = fast([PHOTO, PHOTO[::2, ::2]])
    with pytest.warns(UserWarning, match="differ"):
        assert len(levels_of(data)) == 1
    assert Image.open(io.BytesIO(data)).draft(None, (9, 9)) is None
    for stated, count in (((1, 1),), 2), (((5, 1), (0, 1), "x", (None, 1)), 1):
        data = fast([PHOTO, PHOTO[::2, ::2]], metadata={"level_frames": stated})
        assert len(levels_of(data, frame=0)) == count


@pytest.mark.parametrize(
    ("size", "chosen"),
    [((144, 96), None), ((72, 48), 1), ((37, 10), 1), ((36, 24), 2), ((1, 1), 3)],
)
def test_draft_chooses_the_smallest_level_that_is_large_enough(size, chosen):
    data = fast(PHOTO, levels=3)
    image, expected = Image.open(io.BytesIO(data)), levels_of(data)[chosen or 0]
    assert image.draft(None, size) == (chosen and ("RGB", (0, 0, *expected.shape[1::-1])))
    assert_identical(np.asarray(image), expected)
    assert image.draft(None, (1, 1)) is None


def test_a_thumbnail_reads_one_level_and_shows_the_picture():
    class Counted(io.BytesIO):
        count = 0

        def read(self, size=-1):
            data = super().read(size)
            self.count += len(data)
            return data

    picture = Image.fromarray(PHOTO).resize((601, 401))
    stream = Counted(fast(picture, levels=3))
    image = Image.open(stream)
    image.thumbnail((75, 75))
    picture.thumbnail((75, 75))
    assert stream.count < Reader(io.BytesIO(stream.getvalue())).attachments["level/2"].length + 999
    assert np.abs(np.asarray(image, int) - np.asarray(picture)).mean() < 1


def test_draft_holds_for_one_frame():
    image = Image.open(tiffs.RELEASED / "pyramid.lic")
    image.seek(1)
    image.draft(None, (20, 10))
    assert_identical(np.asarray(image), ramp(3, 32, 48)[1, ::2, ::2])
    image.seek(2)
    assert_identical(np.asarray(image), ramp(3, 32, 48)[2])
