"""Depth and versions in the plugin contract: the guard, the suite, and the example in the docs."""

import re

import numpy as np
import pytest

import lic_formats
from lic_formats.errors import PluginError, UnsupportedFileError
from lic_formats.plugin import Option
from lic_formats.samples.guard import GuardedCodec, Native
from lic_formats.testing import FormatConformance
from lic_formats.testing.tiles import sample_stack
from tests.samples.plain import inflate, installed, recording
from tests.support import ROOT, assert_identical

_HOOK = """
from lic_formats.plugin import Format, hookimpl

@hookimpl
def lic_formats():
    return [Format("{name}", "Differences", codec="plugin_{name}:CODEC")]
"""


@pytest.fixture
def tutorial(install_plugin):
    """Install the codec of docs/plugins.md, deep or not and with any more code, for the suite."""
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL)
    flat, deep = (example for example in examples if "CODEC = " in example)

    def install(name, is_deep=True, more=""):
        install_plugin(name, flat + deep * is_deep + more + _HOOK.format(name=name))
        return type("Suite", (FormatConformance,), {"format": name})()

    return install


def three_versions(least_version, **more):
    level = Option("level", 1, "The version that is needed")
    old = {1: inflate, 2: inflate}
    return installed(
        options=(level,), version=3, old_decoders=old, least_version=least_version, **more
    )


@pytest.mark.parametrize("overwrites", [True, False])
def test_a_codec_gets_a_copy_of_its_own_or_a_tile_that_it_cannot_change(overwrites):
    codec, tiles = recording(overwrites=overwrites)
    planes = np.zeros((4, 5, 1), np.uint8)
    codec.encode(planes)
    assert tiles[0].flags.writeable == overwrites != np.shares_memory(tiles[0], planes)
    assert planes.flags.writeable


@pytest.mark.parametrize("is_deep", [False, True])
def test_flat_tiles_get_the_least_version_and_deep_ones_the_newest(is_deep):
    plugin = three_versions(lambda level: level, deep=is_deep)
    for level in 1, 2, 3:
        flat, deep = (
            GuardedCodec.for_writing(plugin, {"level": level}, it) for it in (False, True)
        )
        assert (flat.version, flat.native.deep) == (level, False)
        assert (deep.version, deep.native.deep) == (3, is_deep)


@pytest.mark.parametrize(
    ("least_version", "cause"),
    [
        (lambda level: 0, "version 0, but has no decoder"),
        (lambda level: 4, "version 4, but has no decoder"),
        (lambda: 1, "failed to choose a version"),
    ],
)
def test_a_version_that_could_not_be_read_is_never_written(least_version, cause):
    with pytest.raises(PluginError, match=cause):
        GuardedCodec.for_writing(three_versions(least_version), {})


def test_a_flat_codec_is_not_asked_to_read_deep_tiles():
    with pytest.raises(UnsupportedFileError, match="deep tiles"):
        GuardedCodec.for_reading(installed(), 1, Native((1,), (8,), deep=True))


def test_the_deep_example_passes_the_suite(tutorial):
    suite = tutorial("deeper")
    suite.test_codec_restores_awkward_tiles("photo")
    suite.test_codec_restores_any_tile()
    suite.test_decoder_survives_bad_payloads()
    suite.test_a_stack_comes_back_from_deep_tiles("f4")


def test_the_deep_example_gains_from_depth_and_writes_pictures_as_before(tutorial):
    tutorial("before", is_deep=False)
    tutorial("deeper")
    stack = sample_stack("photo", (8, 40, 50, 1), np.uint8, "patch")[..., 0]
    before, deeper = (lic_formats.encode(stack, name) for name in ("before", "deeper"))
    assert len(deeper) < len(before) / 2
    assert_identical(lic_formats.decode(deeper), stack)
    assert lic_formats.info(deeper).version == 2
    assert lic_formats.info(lic_formats.encode(stack[0], "deeper")).version == 1


_CHANGED = "\nimport dataclasses\nCODEC = dataclasses.replace(CODEC, {})\n"


@pytest.mark.parametrize(
    "fault",
    [
        "decode=lambda *given: decode_any(*given) ^ (len(given[1]) == 4)",
        "old_decoders={1: lambda *given: ~decode(*given)}",
        "version=3, old_decoders={1: decode, 2: lambda *given: ~decode(*given)}",
        "old_decoders={}",
    ],
)
def test_the_suite_finds_a_fault_in_depth_or_in_any_version(tutorial, fault):
    suite = tutorial("faulty", more=_CHANGED.format(fault))
    with pytest.raises(AssertionError, match=r"wrong pixels|no decoder"):
        suite.test_codec_restores_awkward_tiles("photo")


def test_the_fuzzer_reaches_deep_tiles(tutorial):
    fault = "decode=lambda *given: decode(*given) if len(given[1]) < 4 else [][0]"
    suite = tutorial("faulty", more=_CHANGED.format(fault))
    with pytest.raises(IndexError):
        suite.test_decoder_survives_bad_payloads()
