"""A stack says what its axes are: by save keywords, or by the description of its source."""

import io
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from lic_formats import UsageError, convert, create_array, encode, info, open_array
from tests.arrays import tiffs
from tests.arrays.tiffs import ramp
from tests.support import run, saved

MICRON = "micrometer"


def said(source, **how):
    with open_array(source, **how) as array:
        return "".join(array.axes), array.scale, array.units, array.channel_names


def fast(image, **keywords):
    return encode(image, effort="fast", **keywords)


def test_keywords_become_members_and_one_plain_entry():
    data = fast(
        ramp(2, 5, 6), axes="CYX", scale={"x": 0.25, "y": 0.5}, units="µm", channel_names=["a", "b"]
    )
    assert said(data) == ("cyx", (1, 0.5, 0.25), (None, MICRON, MICRON), ("a", "b"))
    assert info(data).metadata == {
        "axes": [
            {"name": "c", "type": "channel", "labels": ["a", "b"]},
            {"name": "y", "type": "space", "unit": MICRON, "scale": 0.5},
            {"name": "x", "type": "space", "unit": MICRON, "scale": 0.25},
        ]
    }
    with open_array(data) as array:
        members = {it: getattr(array, it) for it in ("axes", "scale", "units", "channel_names")}
        assert said(fast(array[...], **members)) == said(data)


def test_ngff_dicts_and_numpy_values_are_taken():
    axes = [{"name": "lambda", "type": "channel", "unit": "nm"}, "y", "x"]
    data = fast(
        ramp(2, 5, 6), axes=axes, scale=np.array([10, 1, 2]), channel_names=np.array(["a", "b"])
    )
    assert said(data) == ("lambdayx", (10, 1, 2), ("nanometer", None, None), ("a", "b"))


def test_without_keywords_rows_columns_and_samples_are_known():
    assert open_array(fast(ramp(2, 5, 6, 3))).axes == ("dim_0", "y", "x", "s")
    assert said(fast(ramp(5, 6), channel_names=["DAPI"])) == ("yx", (1, 1), (None, None), ("DAPI",))


def test_the_axes_say_whether_the_last_is_channels():
    assert Image.open(io.BytesIO(fast(ramp(5, 6, 3), axes="zyx"))).size == (3, 6)
    assert open_array(fast(ramp(5, 6, 9), axes="yxc")).chunks == (5, 6, 9)


def test_frames_and_recordings_have_their_first_axis():
    keywords = {"axes": "tyx", "scale": (0.1, 2, 2), "units": ("s", "mm", "mm"), "effort": "fast"}
    expected = "tyx", (0.1, 2, 2), ("second", "millimeter", "millimeter"), ()
    planes, stream = list(ramp(3, 5, 6)), io.BytesIO()
    with create_array(stream, **keywords) as out:
        for plane in planes:
            out.append(plane)
    first, *others = map(Image.fromarray, planes)
    by_pillow = saved(first, "lic", save_all=True, append_images=others, **keywords)
    for data in stream.getvalue(), encode(planes, **keywords), by_pillow:
        assert said(data) == expected
    assert said(by_pillow, frame=2) == ("yx", (2, 2), ("millimeter",) * 2, ())
    assert open_array(fast(planes, axes="yx", scale=3)).scale == (1, 3, 3)


def test_an_entry_holds_as_far_as_it_fits_after_an_edit():
    image = Image.open(io.BytesIO(fast(ramp(2, 5, 6), axes="zyx", scale=(3, 2, 1))))
    assert said(fast(image))[:2] == ("yx", (2, 1))
    assert said(fast(image.convert("RGB")))[:2] == ("yxs", (1, 1, 1))
    assert said(fast(image, scale={"x": 7}))[:2] == ("yx", (2, 7))
    assert info(fast(image, axes=None)).metadata == {}


@pytest.mark.parametrize("entry", [5, "y", [1, 2], [{"name": 1}, "x"], "xx", {"y": 1, "x": 2}])
def test_an_entry_that_is_nonsense_is_passed_over(entry):
    assert open_array(fast(ramp(5, 6), metadata={"axes": entry})).axes == ("y", "x")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"axes": "tzyx"}, "4 axes are described, and the image has 3"),
        ({"axes": "yyx"}, "distinct names"),
        ({"axes": 3}, "distinct names"),
        ({"axes": "zyx", "multichannel": True}, "last axis is its channels"),
        ({"axes": "zyx", "scale": (1, 2)}, "scale has 2 value"),
        ({"scale": {"z": 2}}, "names the axis 'z'"),
        ({"scale": (1, 0, 1)}, "above 0"),
        ({"scale": float("nan")}, "above 0"),
        ({"units": (1, 2, 3)}, "a unit is text"),
        ({"channel_names": "ab"}, "a list of names"),
        ({"channel_names": ["a", "b"]}, "needs an axis of channels"),
        ({"axes": "cyx", "channel_names": ["a"]}, "1 channel names are given for 2"),
    ],
)
def test_wrong_keywords_are_refused(keywords, message):
    with pytest.raises(UsageError, match=message):
        fast(ramp(2, 5, 6), **keywords)


def test_a_formats_own_option_goes_first(install_plugin):
    source = """
        import numpy as np
        from lic_formats.plugin import Codec, Format, Option, hookimpl

        def encode(tile, scale, levels):
            assert (scale, levels) == (-1, 2)
            return bytes(1)

        CODEC = Codec(encode, lambda _, shape, dtype: np.zeros(shape, dtype))

        @hookimpl
        def lic_formats():
            options = Option("scale", 0, ""), Option("levels", 0, "")
            return [Format("own", "", "plugin_own:CODEC", options)]
    """
    install_plugin("own", source)
    with open_array(encode(np.zeros((9, 9), "u1"), "own", scale=-1, levels=2, units="mm")) as array:
        assert (array.scale, array.units, len(array.levels)) == ((1, 1), ("millimeter",) * 2, 1)


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (
            tiffs.ome,
            (
                "tzcyx",
                (3, 2, 1, 0.5, 0.25),
                ("millisecond", MICRON, None, MICRON, MICRON),
                ("DAPI", "GFP"),
            ),
        ),
        (tiffs.imagej, ("zcyx", (1.5, 1, 0.5, 0.25), (MICRON, None, MICRON, MICRON), ("a", "b"))),
        (tiffs.pyramid, ("zyx", (1, 0.25, 0.25), (None, MICRON, MICRON), ())),
        (tiffs.positions, ("ptyx", (1,) * 4, (None,) * 4, ("phase",))),
    ],
)
def test_converted_files_show_their_sources_axes(kind, expected, tmp_path):
    for result in tiffs.source_and_results(kind, tmp_path)[1]:
        assert said(result) == expected


@pytest.mark.parametrize(
    ("keywords", "expected"),
    [
        ({"metadata": {"axes": "TYX"}}, ("tyx", (1, 1, 1))),
        ({"imagej": True, "resolution": (4, 4), "metadata": {"axes": "ZYX"}}, ("zyx", (1, 1, 1))),
        (
            {
                "description": "ImageJ=1.53\nimages=5\nunit=cm\n",
                "resolution": (4, 2),
                "resolutionunit": "centimeter",
            },
            ("zyx", (1, 0.5, 0.25)),
        ),
        (
            {
                "description": "ImageJ=1.53\nframes=5\nfinterval=2\nunit=\\u00B5m\n",
                "resolution": (4, 2),
                "resolutionunit": "none",
            },
            ("tyx", (2, 0.5, 0.25)),
        ),
        ({"description": "ImageJ=1.53\nslices=7\n"}, ("dim_0yx", (1, 1, 1))),
        ({"description": "ImageJ=1.53\nslices=many\n"}, ("dim_0yx", (1, 1, 1))),
        ({"description": "<OME><Image><Pixels SizeX='6' SizeY='7'/>"}, ("dim_0yx", (1, 1, 1))),
    ],
)
def test_other_descriptions(keywords, expected, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", ramp(5, 7, 6), **{"metadata": None, **keywords})
    convert(tmp_path / "a.tif", tmp_path / "a.lic", effort="fast", allow_loss=True)
    names, scale, *_ = said(tmp_path / "a.lic")
    assert (names, scale) == (expected[0], pytest.approx(expected[1]))


def test_the_command_tells_of_options_axes_and_levels(tmp_path):
    keywords = {"axes": "cyx", "scale": 0.5, "units": "um", "channel_names": ["a", "b"]}
    (tmp_path / "a.lic").write_bytes(fast(ramp(2, 5, 6), levels=2, **keywords))
    lines = run(sys.executable, "-m", "lic_formats", "info", tmp_path / "a.lic").splitlines()
    assert {
        "  options         effort=fast",
        "  axes            c 2 (a, b); y 5 x 0.5 micrometer; x 6 x 0.5 micrometer",
        "  levels          2 x 3 x 3, 2 x 2 x 2",
    } <= set(lines)
