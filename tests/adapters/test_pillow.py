"""The Pillow plugin."""

import copy
import io
import pickle

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFile, UnidentifiedImageError

import lic_formats
from lic_formats import UnsupportedFileError, UsageError, decode, encode, registry
from lic_formats.container.layout.frame import MODES, Frame, Palette
from lic_formats.container.writing.writer import Picture, Writer
from lic_formats.testing import sample_image
from tests.support import Pipe, all_about, assert_identical, reopened, saved


def photo(seed=0):
    return Image.fromarray(sample_image("photo", (40, 50, 3), seed=seed))


def palette_image(mode="P"):
    image = Image.fromarray(sample_image("blocks", (20, 30)) % 4).convert(mode)
    image.putpalette(bytes(range(100, 116)), "RGBA")
    return image


def animation():
    frames = [photo(), palette_image(), Image.new("1", (9, 3), 255), photo(2)]
    return frames, saved(frames[0], append_images=frames[1:], save_all=True)


def test_we_know_every_mode_of_pillow():
    assert set(MODES) >= {mode for mode in Image.MODES if not mode.startswith("BGR")}
    assert len(MODES) == 20


@pytest.mark.parametrize("mode", MODES)
def test_every_mode_survives_being_cut_into_tiles(mode):
    size = len(Image.new(mode, (37, 35)).tobytes())
    image = Image.frombytes(mode, (37, 35), sample_image("noise", (1, size)).tobytes())
    data = saved(image, tile_size=16)
    assert all_about(Image.open(io.BytesIO(data))) == all_about(image)
    assert np.array_equal(decode(data), np.asarray(image), equal_nan=mode == "F")


def test_open_is_lazy_and_load_lets_go_of_the_file(tmp_path):
    photo().save(path := tmp_path / "é.PTEC")
    image = Image.open(path)
    stream = image.fp
    assert (image.format, image.size, image.get_format_mimetype()) == (
        "PTEC",
        (50, 40),
        "image/x-ptec",
    )
    assert stream.tell() < 100
    image.load()
    assert stream.closed


def test_a_callers_stream_stays_open():
    with Image.open(stream := io.BytesIO(saved(photo()))) as image:
        image.load()
    assert not stream.closed


def test_a_closed_image_says_so(tmp_path):
    photo().save(path := tmp_path / "x.ptec")
    with Image.open(path) as image:
        pass
    with pytest.raises(ValueError, match="closed"):
        image.load()


def test_an_opened_image_can_be_edited_and_saved_over_itself(tmp_path):
    photo().save(path := tmp_path / "x.ptec")
    with Image.open(path) as image:
        image.info["note"] = "set before loading"
        image.load()[0, 0] = (1, 2, 3)
        ImageDraw.Draw(image).point((1, 0), (4, 5, 6))
        image.save(path)
    with Image.open(path) as image:
        assert image.tobytes()[:6] == bytes([1, 2, 3, 4, 5, 6])
        assert image.info == {"note": "set before loading"}


@pytest.mark.parametrize("mode", ["P", "PA"])
def test_a_palette_keeps_its_alpha_and_length(mode):
    image = reopened(palette_image(mode))
    assert image.palette.mode == "RGBA"
    assert image.getpalette(None) == list(range(100, 116))
    assert image.convert("RGBA").tobytes() == palette_image(mode).convert("RGBA").tobytes()


@pytest.mark.parametrize(("mode", "value"), [("P", 0), ("P", b"\0\x80"), ("RGB", (1, 2, 3))])
def test_transparency_keeps_its_type(mode, value):
    assert reopened(photo().convert(mode), transparency=value).info["transparency"] == value


def test_frames_may_differ_and_are_reached_in_any_order():
    frames, data = animation()
    with Image.open(io.BytesIO(data)) as image:
        assert (image.n_frames, image.is_animated) == (4, True)
        for number in (3, 1, 2, 0, 1):
            image.seek(number)
            assert all_about(image.copy()) == all_about(frames[number])
        with pytest.raises(EOFError):
            image.seek(4)
        assert image.tell() == 1


def test_save_takes_the_current_frame_and_save_all_takes_all(tmp_path):
    frames, data = animation()
    (path := tmp_path / "x.ptec").write_bytes(data)
    with Image.open(path) as image:
        image.seek(2)
        assert all_about(reopened(image)) == all_about(frames[2])
        image.save(path, save_all=True, append_images=(it for it in [photo(5)]))
        assert image.tell() == 2
    with Image.open(path) as image:
        assert all_about(image) == [all_about(it)[0] for it in [*frames, photo(5)]]


def test_durations_and_loop():
    image = reopened(photo(), save_all=True, append_images=[photo(1)], duration=[30, 70], loop=2)
    assert [about[-1] for about in all_about(image)] == [
        {"duration": 30, "loop": 2},
        {"duration": 70, "loop": 2},
    ]


def test_a_stack_shows_as_frames():
    stack = sample_image("photo", (6 * 8, 9), np.uint16).reshape(2, 3, 8, 9)
    image = Image.open(io.BytesIO(encode(stack, "ptec")))
    image.seek(4)
    assert (image.n_frames, image.mode) == (6, "I;16")
    assert_identical(np.asarray(image), stack[1, 1])


@pytest.mark.parametrize(("code", "mode"), [("i1", "I"), ("i2", "I"), (">i4", "I"), ("f2", "F")])
def test_narrow_samples_widen_to_a_mode(code, mode):
    array = np.array([[-128, 0, 127]], code)
    image = Image.open(io.BytesIO(encode(array, "ptec")))
    assert (image.mode, np.asarray(image).tolist()) == (mode, [[-128, 0, 127]])


@pytest.mark.parametrize(("shape", "code"), [((2, 2, 3), "u2"), ((2, 2), "f8"), ((2, 2), "u4")])
def test_samples_that_no_mode_holds_are_never_narrowed(shape, code):
    with pytest.raises(UnsupportedFileError, match="imread"):
        Image.open(io.BytesIO(encode(np.zeros(shape, code), "ptec")))


def test_others_options_are_ignored_and_ours_are_checked():
    assert saved(photo(), "ETEC", quality=50, optimize=True) == saved(photo(), "etec")
    assert saved(photo(), "ETEC", threshold=2) != saved(photo(), "ETEC")
    with pytest.raises(UsageError, match="threshold"):
        saved(photo(), "ETEC", threshold=-1)


def test_formats_argument_tells_our_formats_apart():
    data = saved(photo(), "ptec")
    assert Image.open(io.BytesIO(data), formats=["ptec"]).format == "PTEC"
    with pytest.raises(UnidentifiedImageError):
        Image.open(io.BytesIO(data), formats=["ETEC", "PNG"])


def test_unseekable_streams_and_the_parser():
    photo().save(pipe := Pipe(), "PTEC")
    assert Image.open(Pipe(pipe.written)).tobytes() == photo().tobytes()
    parser = ImageFile.Parser()
    for start in range(0, len(pipe.written), 17):
        parser.feed(pipe.written[start : start + 17])
    assert parser.close().tobytes() == photo().tobytes()


@pytest.mark.parametrize("duplicate", [lambda it: pickle.loads(pickle.dumps(it)), copy.deepcopy])
def test_a_pickled_image_keeps_its_palette_and_frames(duplicate):
    frames, data = animation()
    image = Image.open(io.BytesIO(data))
    image.seek(1)
    twin = duplicate(image)
    assert (twin.format, twin.tell()) == ("PTEC", 1)
    assert twin.getpalette(None) == frames[1].getpalette(None)
    assert all_about(twin) == all_about(image)
    assert all_about(duplicate(reopened(photo()))) == all_about(photo())


def test_saving_ignores_the_limit_for_reading(monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert_identical(decode(saved(photo(), tile_size=16)), np.asarray(photo()))


def test_a_cmyk_palette_is_refused_where_it_would_crash_pillow(monkeypatch):
    frame = Frame(2, 2, None, np.dtype("u1"), mode="P", palette=Palette("CMYK", bytes(4)))
    with Writer(registry.by_name("ptec")) as writer:
        writer.add([Picture(frame, lambda *_: np.zeros((2, 2, 1), np.uint8))], {})
        data = writer.finish()
    monkeypatch.setattr("lic_formats.images.pillow._TAKES_CMYK_PALETTES", False)
    with pytest.raises(lic_formats.UnsupportedFileError, match=r"needs Pillow 12\.2"):
        Image.open(io.BytesIO(data))
    assert lic_formats.decode(data).tolist() == [[0, 0], [0, 0]]
