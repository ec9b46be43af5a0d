"""Third parties' plugins: good ones get all that ours get, and faulty ones are named."""

import io
import warnings

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import lic_formats
from lic_formats import PluginError, PluginWarning, UnsupportedFileError, UsageError, decode, encode
from lic_formats.images.saving import KEYWORDS
from lic_formats.plugin import Codec, Format, Option
from lic_formats.testing import FormatConformance, sample_image
from tests.support import assert_identical, put_together, run_python, taken_apart

BLOCKS = sample_image("blocks", (40, 50))


def deflate_plugin(name, result="tile", codec="", format=""):
    return f"""
        import zlib
        import numpy as np
        from lic_formats.plugin import Codec, Format, PayloadError, hookimpl

        def encode(tile):
            payload = zlib.compress(tile.tobytes())
            tile[...] = 0
            return payload

        def decode(payload, shape, dtype):
            try:
                tile = np.frombuffer(zlib.decompress(payload), dtype).reshape(shape)
            except (zlib.error, ValueError) as error:
                raise PayloadError(str(error)) from None
            return {result}

        CODEC = Codec(encode, decode, {codec})

        @hookimpl
        def lic_formats():
            return [Format({name!r}, "Deflate", __name__ + ":CODEC", {format})]
    """


def warnings_from_discovery():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            assert "ptec" in lic_formats.formats()
            assert_identical(decode(encode(BLOCKS, "ptec")), BLOCKS)
    assert {it.category for it in caught} == {PluginWarning}
    return [str(it.message) for it in caught]


@pytest.mark.parametrize("channels", [(1,), (2,), (3,), (4,), (1, 3), (2, 4)])
@pytest.mark.parametrize("bits", [(8,), (16,), (8, 16)])
def test_any_codec_stores_every_image(install_plugin, channels, bits):
    install_plugin("any", deflate_plugin("any", codec=f"{channels}, {bits}"))
    for count in range(1, 8):
        for code in ("b1", "u1", "i1", ">i2", "f2", "u4", "f8", "c8"):
            image = (sample_image("blocks", (60, 60, count)) * (code != "b1" or 128)).astype(code)
            data = encode(image, "any", multichannel=True)
            assert len(data) < image.nbytes
            assert_identical(decode(data), image)


def test_a_plugin_reaches_both_hosts_under_all_its_extensions(install_plugin, tmp_path):
    install_plugin("flat", deflate_plugin("flat", format="extensions=('.FLT2',)"))
    program = """
        import imageio.v3 as iio
        from PIL import Image
        Image.new("RGB", (30, 20), "red").save("a.flt2")
        iio.imwrite("b.flat", iio.imread("a.flt2"))
        print(Image.open("b.flat").format, Image.open("b.flat").getpixel((0, 0)))
    """
    assert run_python(program, cwd=tmp_path) == "FLAT (255, 0, 0)"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("import not_there", "No module named 'not_there'"),
        ("raise SystemExit(3)", "SystemExit"),
        ("def lic_formats(): return []", "@hookimpl"),
        ("from lic_formats.plugin import *\n@hookimpl\ndef lic_formats(): return [1]", "Format"),
        ("from lic_formats.plugin import *\n@hookimpl\ndef lic_formats(x): pass", "hookspec"),
    ],
)
def test_a_plugin_that_fails_to_load_gives_one_warning(install_plugin, source, cause):
    install_plugin("broken", source)
    (message,) = warnings_from_discovery()
    assert "'broken' of a-broken" in message
    assert cause in message


@pytest.mark.parametrize("claim", [("ptec", ""), ("other", "extensions=('.ptec',)")])
def test_a_plugin_that_clashes_gives_one_warning_and_loses(install_plugin, claim):
    install_plugin("clash", deflate_plugin(claim[0], format=claim[1]))
    (message,) = warnings_from_discovery()
    assert "'clash' of a-clash" in message
    assert "lic-formats" in message
    assert lic_formats.formats()["ptec"].codec.startswith("lic_ptec")


def test_a_plugin_cannot_take_a_hosts_extension(install_plugin, tmp_path):
    install_plugin("png", deflate_plugin("png"))
    program = """
        import warnings, imageio.v3 as iio, lic_formats
        from PIL import Image
        with warnings.catch_warnings(record=True) as caught:
            lic_formats.register()
        Image.new("L", (3, 2)).save("a.png")
        iio.imwrite("b.png", iio.imread("a.png"))
        print(open("a.png", "rb").read(4), open("b.png", "rb").read(4), len(caught))
    """
    assert run_python(program, cwd=tmp_path) == r"b'\x89PNG' b'\x89PNG' 1"


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ("tile ^ (np.arange(tile.size).reshape(shape) == 7)", "wrong pixels"),
        ("tile.T", "wrong shape"),
        ("tile.astype(int)", "dtype"),
        ("None", "NoneType"),
        ("tile[99, 99]", "IndexError"),
    ],
)
def test_a_wrong_decoder_is_caught_and_named(install_plugin, tmp_path, result, cause):
    install_plugin("wrong", deflate_plugin("wrong", result))
    data = encode(BLOCKS, "wrong")
    for read in (decode, iio.imread, lambda it: Image.open(io.BytesIO(it)).load()):
        with pytest.raises(PluginError, match=f"'wrong' of a-wrong.*{cause}"):
            read(data)
    with pytest.raises(PluginError, match=f"'wrong' of a-wrong.*{cause}"):
        lic_formats.imwrite(tmp_path / "x.wrong", BLOCKS, verify=True)
    assert not (tmp_path / "x.wrong").exists()


def test_the_conformance_suite_fails_a_wrong_decoder(install_plugin):
    install_plugin("lossy", deflate_plugin("lossy", "tile & 254"))
    suite = type("Suite", (FormatConformance,), {"format": "lossy"})()
    with pytest.raises(AssertionError, match="wrong pixels"):
        suite.test_codec_restores_awkward_tiles("noise")


def test_a_codec_that_cannot_load_is_named(install_plugin):
    install_plugin("late", deflate_plugin("late").replace("CODEC =", "OTHER ="))
    with pytest.raises(PluginError, match=r"'late' of a-late.*cannot load its codec"):
        encode(BLOCKS, "late")


def test_a_file_whose_plugin_is_missing_names_the_format():
    data = put_together("absent", *taken_apart(encode(BLOCKS, "ptec"))[1:])
    assert lic_formats.info(data).format == "absent"
    for read in (decode, iio.imread, lambda it: Image.open(io.BytesIO(it))):
        with pytest.raises(UnsupportedFileError, match="'absent', whose plugin is not installed"):
            read(data)


def test_old_files_survive_a_new_version_that_takes_more(install_plugin, monkeypatch):
    install_plugin("grows", deflate_plugin("grows"))
    image = sample_image("blocks", (40, 50, 3), np.uint16)
    old_file = encode(image, "grows")
    installed = lic_formats.registry.by_name("grows")
    old = installed.codec

    def become(**changes):
        monkeypatch.setitem(vars(installed), "codec", Codec(old.encode, None, **changes))

    become(version=2, channels=(1, 3), bits=(8, 16), old_decoders={1: old.decode})
    assert_identical(decode(old_file), image)
    new_file = encode(image, "grows")
    become(version=1)
    with pytest.raises(UnsupportedFileError, match=r"version 2.*upgrade"):
        decode(new_file)


#: Released plugins may have options of these names, which then win.
LATER_KEYWORDS = {"tile_depth", "axes", "scale", "units", "channel_names", "levels", "downsample"}


@pytest.mark.parametrize("name", sorted(set(KEYWORDS) - LATER_KEYWORDS))
def test_no_option_may_hide_a_keyword_of_the_core(name):
    with pytest.raises(UsageError, match=name):
        Option(name, 1, "")


@pytest.mark.parametrize("name", ["", "Up", "a.b", "x" * 17])
def test_a_format_needs_a_plain_name(name):
    with pytest.raises(UsageError, match="cannot name a format"):
        Format(name, "", "a:b")
