"""The Zarr 3 codec and the numcodecs codec."""

import json
import pickle
import re

import numcodecs
import numpy as np
import pytest
import zarr

from lic_formats import DamagedFileError, UsageError, encode, info
from lic_formats.container.layout.frame import DTYPES
from lic_formats.testing import sample_image
from tests import corpus
from tests.support import assert_identical, run_python

PTEC = {"format": "ptec"}


def create(store, data, version=3, configuration=PTEC, **options):
    if version == 3:
        options |= {
            "serializer": {"name": "lic", "configuration": configuration},
            "compressors": None,
        }
    else:
        options |= {"compressors": {"id": "lic", **configuration}}
    shape, dtype = data.shape, data.dtype
    array = zarr.create_array(store, shape=shape, dtype=dtype, zarr_format=version, **options)
    array[...] = data
    return zarr.open_array(store)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("code", DTYPES)
def test_every_numeric_dtype(version, code):
    data = (sample_image("photo", (30, 40)).astype(np.int64) - 99).astype(code)
    assert_identical(create({}, data, version, chunks=(16, 32))[...], data)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((), ()),
        ((100,), (33,)),
        ((9, 20, 3), (5, 8, 3)),
        ((9, 20, 30), (4, 1, 16)),
        ((3, 2, 9, 10, 11), (2, 1, 4, 8, 2)),
    ],
)
def test_any_chunk_shape(version, order, shape, chunks):
    data = np.arange(1, np.prod(shape) + 1, dtype=np.int16).reshape(shape)
    layout = {"order": order} if version == 2 else {"config": {"order": order}}
    assert_identical(np.asarray(create({}, data, version, chunks=chunks, **layout)[...]), data)


def test_shards_and_big_endian_data():
    data = sample_image("photo", (64, 64), np.uint16).astype(">u2")
    assert np.array_equal(create({}, data, chunks=(16, 16), shards=(32, 64))[5:50], data[5:50])


def test_an_empty_configuration_and_a_reader_that_never_imports_us(tmp_path):
    data = sample_image("photo", (40, 50))
    zarr.create_array(tmp_path / "3", data=data, serializer={"name": "lic"}, compressors=None)
    create(tmp_path / "2", data, 2, {"format": "etec", "coder": "huffman"})
    assert info(tmp_path / "3" / "c" / "0" / "0").format == "lic"
    stored = json.loads((tmp_path / "2" / ".zarray").read_text())["compressor"]
    assert stored == {"id": "lic", "format": "etec", "coder": "huffman"}
    program = "import zarr; print(zarr.open('2')[:].sum(), zarr.open('3')[:].sum())"
    assert run_python(program, cwd=tmp_path) == f"{data.sum()} {data.sum()}"


def test_codecs_pickle_and_compare():
    codec = create({}, np.eye(3)).serializer
    assert pickle.loads(pickle.dumps(codec)) == codec != type(codec)(format="etec")
    old = numcodecs.get_codec({"id": "lic", **PTEC})
    assert pickle.loads(pickle.dumps(old)) == old
    out = bytearray(300)
    old.decode(old.encode(b"abc" * 100), out)
    assert out == b"abc" * 100
    assert bytes(old.decode(old.encode(b""))) == b""


@pytest.mark.parametrize("version", [2, 3])
def test_a_bad_configuration_is_refused_at_once(version):
    with pytest.raises(UsageError, match="no option 'level'"):
        create({}, np.eye(3), version, {"level": 3})


def test_text_is_refused():
    with pytest.raises(UsageError, match="dtype"):
        create({}, np.zeros((2, 2), "M8[s]"))


def test_a_chunk_of_another_array_is_refused(tmp_path):
    array = create(tmp_path, np.ones((4, 6), np.uint8))
    (tmp_path / "c" / "0" / "0").write_bytes(encode(np.ones((6, 4), np.uint8), "ptec"))
    with pytest.raises(DamagedFileError, match=r"\(6, 4\)"):
        array[...]


@pytest.mark.parametrize("module", ["zarr", "numcodecs"])
def test_without_the_extra_it_is_named(module):
    program = f"""
        import sys
        sys.modules[{module!r}] = None
        try:
            import lic_formats.adapters.{module}
        except ImportError as error:
            print(error)
    """
    assert re.search(f"pip install .?{module}", run_python(program))


def test_deep_images_are_35_percent_smaller_than_with_blosc_or_the_default():
    def stored_bytes(data, **codecs):
        store = {}
        zarr.create_array(store, data=data, chunks=data.shape, **codecs)
        return sum(len(value) for key, value in store.items() if key.startswith("c/"))

    blosc = zarr.codecs.BloscCodec(cname="zstd", clevel=5, shuffle="shuffle")
    ratios = []
    for data in map(corpus.load, corpus.files("deep")):
        ours = stored_bytes(data, serializer={"name": "lic"}, compressors=None)
        ratios.append([ours / stored_bytes(data, compressors=it) for it in (blosc, "auto")])
    assert np.all(np.exp(np.log(ratios).mean(axis=0)) <= 0.65)
