"""An encoder cannot fail on valid samples: ours do not, and if one does, its tile is stored raw."""

import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import lic_formats
from lic_formats import FallbackWarning, PluginError, UsageError, decode, encode, registry
from lic_formats.container.layout.frame import DTYPES
from lic_formats.testing import FormatConformance
from tests.container.stacks import recorded, stack
from tests.formats import FUZZ_CASES, VARIANTS
from tests.samples.test_extremes import extreme_block
from tests.support import assert_identical

VOLUME = stack(5)


@pytest.fixture
def raising(monkeypatch):
    def make_it(error):
        installed = registry.by_name("ptec")
        codec = replace(installed.codec, encode=mock.Mock(side_effect=error))
        monkeypatch.setitem(vars(installed), "codec", codec)

    return make_it


@pytest.mark.parametrize("write", [recorded, lambda it: encode(it, "ptec", verify=True)])
@pytest.mark.parametrize("volume", [VOLUME, VOLUME.astype("f4")], ids=["plain", "wide"])
def test_a_tile_is_stored_raw_if_its_codec_raises(raising, write, volume):
    raising(IndexError("off by one"))
    with pytest.warns(FallbackWarning, match=r"'ptec'.*IndexError: off by one"):
        data = write(volume)
    assert_identical(decode(data), volume)


def test_so_it_is_if_a_search_of_the_core_raises(monkeypatch):
    monkeypatch.setattr("lic_formats.samples.wide.encode", lambda *_: 1 / 0)
    with pytest.warns(FallbackWarning, match="ZeroDivisionError"):
        assert_identical(decode(encode(VOLUME / 3, "ptec")), VOLUME / 3)


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (UsageError("these options clash"), UsageError),
        (MemoryError(), MemoryError),
        (ImportError("no such library"), PluginError),
        (lic_formats.UnsupportedFileError("this Pillow lacks it"), PluginError),
    ],
)
def test_a_refusal_stays_an_error_and_costs_a_recording_nothing(raising, tmp_path, error, raised):
    raising(error)
    with pytest.raises(raised):
        encode(VOLUME, "ptec")
    out = lic_formats.create_array(tmp_path / "a.ptec", tile_depth=3)
    with pytest.raises(raised):
        list(map(out.append, VOLUME))
    assert_identical(lic_formats.imread(out.partial_path), VOLUME[:3])


def test_the_conformance_suite_does_not_let_it_pass(raising):
    raising(IndexError())
    warnings.simplefilter("ignore")
    with pytest.raises(FallbackWarning):
        type("Suite", (FormatConformance,), {"format": "ptec"})()._round_trip(VOLUME)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        pytest.param(*it, id=label, marks=pytest.mark.xdist_group(it[0]))
        for label, it in VARIANTS.items()
    ],
)
def test_no_extreme_value_of_any_dtype_makes_an_encoder_fall_back(name, options):
    warnings.simplefilter("error", FallbackWarning)
    for seed in range(FUZZ_CASES // 100):
        for number, code in enumerate(DTYPES):
            block = extreme_block("u1" if code == "b1" else code, seed * len(DTYPES) + number)
            block = block > np.median(block) if code == "b1" else block
            data = encode(block, name, multichannel=True, tile_depth=len(block), **options)
            assert_identical(decode(data), block)


@pytest.mark.parametrize("write", [recorded, lambda it: encode(it, "ptec")])
def test_the_largest_floats_among_decimals_come_back(write):
    picture = np.random.default_rng(0).integers(0, 1000, (16, 16)) / 1000
    picture[0, :2] = np.finfo("f8").max, 1e308
    with np.errstate(all="raise"):
        assert_identical(decode(write(picture[None]))[0], picture)
