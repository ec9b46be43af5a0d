"""`lic view` without napari, and `lic desktop`, judged by file(1) and the MIME database."""

import configparser
import io
import os
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import ExifTags, Image, ImageOps, ImageShow

from lic_formats import LicError, UsageError, encode, imwrite
from lic_formats.cli import lic
from lic_formats.container.layout.frame import MODES
from lic_formats.container.reading.reader import Reader
from lic_formats.images.display import preview
from tests.arrays import tiffs
from tests.arrays.tiffs import ramp
from tests.support import run

posix_only = pytest.mark.skipif(os.name != "posix", reason="freedesktop")


def invoke(*arguments):
    return CliRunner().invoke(lic, list(map(str, arguments)), catch_exceptions=False)


def previewed(image, size=None, **keywords):
    return preview(Reader(io.BytesIO(encode(image, effort="fast", **keywords))), size=size)


@pytest.mark.parametrize("mode", MODES)
def test_every_mode_is_shown(mode):
    assert previewed(Image.new(mode, (5, 4))).mode in ("L", "RGB", "RGBA")


@pytest.mark.parametrize("dtype", ["i2", ">u2", "i8", "f4", "c16"])
def test_deep_samples_are_windowed_past_their_outliers(dtype):
    samples = np.tile(1000 + np.arange(256), (8, 1)).astype(dtype)
    samples[0, 0] = 30000
    assert np.asarray(previewed(samples))[1].tolist() == list(range(256))


def test_odd_samples_still_give_a_picture():
    sparse = np.zeros((99, 99), "f8")
    sparse[5, 5] = np.finfo("f8").max
    assert np.asarray(previewed(sparse)).sum() == 255
    assert not np.asarray(previewed(np.full((3, 5), np.nan))).any()
    assert previewed(ramp(5, 6, 9), multichannel=True).mode == "RGB"


def test_a_stack_shows_its_middle_and_a_photo_is_upright():
    assert np.array_equal(previewed(ramp(5, 6, 7)), ramp(5, 6, 7)[2])
    photo = Image.fromarray(ramp(5, 6, 3)).quantize(9)
    photo.getexif()[ExifTags.Base.Orientation] = 6
    expected = ImageOps.exif_transpose(photo).convert("RGB")
    assert previewed(photo, exif=photo.getexif()).tobytes() == expected.tobytes()


def test_a_small_picture_comes_from_a_level(tmp_path):
    invoke("view", tiffs.RELEASED / "pyramid.lic", "--size", 12, "--output", tmp_path / "a")
    assert np.array_equal(Image.open(tmp_path / "a", formats=["PNG"]), ramp(3, 32, 48)[1, ::4, ::4])


def test_the_systems_viewer_gets_the_picture(tmp_path, monkeypatch):
    seen, path = [], tmp_path / "a.lic"
    imwrite(path, list(ramp(2, 5, 6)), effort="fast")
    monkeypatch.setattr(ImageShow, "show", lambda picture, _: seen.append(picture) or len(seen) < 2)
    invoke("view", path, "--frame", 1)
    assert np.array_equal(seen[0], ramp(2, 5, 6)[1])
    with pytest.raises(LicError, match="no image viewer"):
        invoke("view", path, "--viewer", "system")
    with pytest.raises(UsageError, match="the file itself"):
        invoke("view", path, "--output", path)


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.delenv("MAGIC", raising=False)
    imwrite(tmp_path / "a.lic", ramp(30, 40), effort="fast")
    return tmp_path


@posix_only
def test_the_thumbnailer_runs_and_all_can_be_removed(home):
    own = b"0 string MINE a format of mine\n"
    (home / ".magic").write_bytes(own)
    invoke("desktop")
    once = (home / ".magic").read_bytes()
    invoke("desktop")
    assert (home / ".magic").read_bytes() == once
    entry = configparser.RawConfigParser()
    entry.read(home / "data/thumbnailers/lic-formats.thumbnailer")
    assert "image/x-lic" in entry["Thumbnailer Entry"]["MimeType"].split(";")
    values = {"%i": home / "a.lic", "%o": home / "small", "%s": 20}
    run(*(values.get(it, it) for it in shlex.split(entry["Thumbnailer Entry"]["Exec"])))
    assert Image.open(home / "small").size == (20, 15)
    invoke("desktop", "--remove")
    assert ((home / ".magic").read_bytes(), list(home.glob("data/**/lic-formats*"))) == (own, [])


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("file"), reason="no file(1)")
def test_file_names_the_format(home):
    invoke("desktop")
    said = subprocess.run(["file", "-b", home / "a.lic"], capture_output=True, text=True)
    assert (said.stdout, said.stderr) == (
        "lic-formats image, format lic, container version 1\n",
        "",
    )
    imwrite(home / "b", ramp(5, 6), format="ptec")
    assert run("file", "-b", "--mime-type", home / "b") == "image/x-ptec"


@pytest.mark.skipif(
    not (shutil.which("gio") and shutil.which("update-mime-database")), reason="no GIO"
)
def test_the_desktop_knows_the_type_and_leaves_licence_files_alone(home):
    invoke("desktop")
    (home / "licence.lic").write_text("SERVER this_host\n")
    for name, kind in ("a.lic", "image/x-lic"), ("licence.lic", "text/plain"):
        assert run("gio", "info", "-a", "standard::content-type", home / name).endswith(kind)
