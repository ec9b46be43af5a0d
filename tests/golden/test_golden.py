import io
import itertools

import pytest

import lic_formats
from lic_formats import registry
from lic_formats.container.reading.reader import Reader
from lic_lic.models import Model
from lic_lic.payload import FLAT, describe
from tests.golden import FILES, hashes, manifest
from tests.golden.cases import cases


@pytest.mark.parametrize(
    "name",
    [pytest.param(it, marks=pytest.mark.xdist_group(it.rpartition(".")[2])) for it in manifest()],
)
def test_a_golden_file_decodes_as_it_always_has(name):
    assert hashes((FILES / name).read_bytes()) == manifest()[name]


def test_every_format_version_option_and_feature_has_a_file():
    on_disk = {path.relative_to(FILES).as_posix() for path in FILES.glob("*/*")}
    assert cases().keys() <= manifest().keys() == on_disk, "run python -m tests.golden"
    found = {(it.format, it.version) for it in (lic_formats.info(FILES / name) for name in on_disk)}
    codecs = {name: registry.by_name(name).codec for name in lic_formats.formats()}
    assert found == {
        (name, version)
        for name, codec in codecs.items()
        for version in (codec.version, *codec.old_decoders)
    }


def test_every_model_and_transform_of_lic_is_really_in_a_file():
    found = set()
    for path in (FILES / "lic").iterdir():
        data = path.read_bytes()
        contents = Reader(io.BytesIO(data)).contents
        for group, tiles in zip(contents.groups, contents.tiles, strict=True):
            frame = group.like
            for offset, entry in tiles:
                if not entry.is_raw:
                    model, transforms = describe(data[offset : offset + entry.length])
                    found |= {
                        model,
                        *transforms,
                        (model, frame.channels or 1, frame.dtype.itemsize),
                    }
    layouts = itertools.product(set(FLAT.models) - {Model.STORED}, (1, 2, 3, 4), (1, 2))
    assert found >= {*FLAT.models, *FLAT.transforms, *layouts}
