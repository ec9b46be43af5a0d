"""Filters before the Zarr 3 codec, and the chunks that the first release wrote."""

from pathlib import Path

import numpy as np
import pytest
import zarr
from zarr.codecs import TransposeCodec
from zarr.codecs import numcodecs as filters

from lic_formats import DamagedFileError, UsageError, encode, info
from lic_formats.testing import sample_image
from tests.support import assert_identical

pytestmark = pytest.mark.filterwarnings("ignore:Numcodecs codecs are not in the Zarr")

RELEASED = Path(__file__).with_name("released_chunks")
VOLUME = sample_image("photo", (3 * 10, 12), np.uint16).reshape(3, 10, 12) >> 6
#: Data that the filter keeps exactly, and the filter.
CASES = {
    "none": (VOLUME, list),
    "delta": (VOLUME, lambda: [filters.Delta(dtype="u2")]),
    "delta-widened": (VOLUME, lambda: [filters.Delta(dtype="u2", astype="i4")]),
    "delta-signed": (VOLUME, lambda: [filters.Delta(dtype="i2")]),
    "scaled": (VOLUME / 4, lambda: [filters.FixedScaleOffset(offset=0, scale=4, astype="u2")]),
    "bit-round": (VOLUME.astype("f4"), lambda: [filters.BitRound(keepbits=12)]),
    "quantize": (VOLUME.astype("f8"), lambda: [filters.Quantize(digits=1, astype="f4")]),
    "as-type": (VOLUME.astype("i8"), lambda: [filters.AsType(encode_dtype="i2")]),
    "transpose": (VOLUME, lambda: [TransposeCodec(order=(2, 0, 1))]),
}


def create(path, data, chosen, **options):
    codec = {"name": "lic", "configuration": {"format": "ptec"}}
    layout = {"shape": data.shape, "dtype": data.dtype, "chunks": data.shape} | options
    return zarr.create_array(path, **layout, filters=chosen, serializer=codec, compressors=None)


@pytest.mark.parametrize("name", CASES)
def test_a_filtered_array_is_written_changed_and_read(tmp_path, name):
    data, chosen = CASES[name]
    array = create(tmp_path, data, chosen(), chunks=(2, 10, 8))
    array[:2] = data[:2]
    array[2, :5], array[2, 5:] = data[2, :5], data[2, 5:]
    assert_identical(zarr.open_array(tmp_path)[...], data)


@pytest.mark.parametrize("name", CASES)
def test_a_released_chunk_is_read(tmp_path, name):
    data, chosen = CASES[name]
    create(tmp_path, data, chosen())[...] = np.ones_like(data)
    (tmp_path / "c/0/0/0").write_bytes((RELEASED / f"{name}.chunk").read_bytes())
    assert_identical(zarr.open_array(tmp_path)[...], data)


@pytest.mark.parametrize("version", [2, 3])
def test_a_released_chunk_of_the_default_format_is_read(tmp_path, version):
    codecs = {"compressors": {"id": "lic"}}
    if version == 3:
        codecs = {"serializer": {"name": "lic"}, "compressors": None}
    array = zarr.create_array(
        tmp_path, shape=VOLUME.shape, dtype="u2", chunks=VOLUME.shape, zarr_format=version, **codecs
    )
    path = tmp_path / ("c/0/0/0" if version == 3 else "0.0.0")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((RELEASED / "lic.chunk").read_bytes())
    assert info(path).shape == (30, 12)
    assert_identical(array[...], VOLUME)


@pytest.mark.parametrize("is_filtered", [False, True])
def test_big_endian_data_keeps_its_values(tmp_path, is_filtered):
    data = VOLUME.astype(">u2")
    create(tmp_path, data, [filters.Delta(dtype=">u2")] * is_filtered)[...] = data
    assert np.array_equal(zarr.open_array(tmp_path)[...], VOLUME)


def test_a_flattened_chunk_is_coded_in_its_rows(tmp_path):
    create(tmp_path, VOLUME[0], CASES["delta"][1]())[...] = VOLUME[0]
    assert info(tmp_path / "c/0/0").shape == (10, 12)


def test_a_filter_that_declares_another_size_fails_the_write(tmp_path):
    class Halving(filters.Delta):
        async def _encode_single(self, chunk_data, chunk_spec):
            return chunk_data[:5]

    array = create(tmp_path, VOLUME[0], [Halving(dtype="u2")])
    with pytest.raises(UsageError, match=r"a filter gives \(5, 12\)"):
        array[...] = VOLUME[0]


@pytest.mark.parametrize(
    "other", [VOLUME[0].astype("u1"), VOLUME[:2].reshape(1, -1), [VOLUME[0], VOLUME[1]]]
)
def test_a_chunk_of_another_size_is_refused(tmp_path, other):
    array = create(tmp_path, VOLUME[0], [])
    array[...] = VOLUME[0]
    (tmp_path / "c/0/0").write_bytes(encode(other, "ptec"))
    with pytest.raises(DamagedFileError, match="the array's chunks are"):
        array[...]
