import io
import pickle
from pathlib import Path

import numpy as np
import pytest

from lic_formats import UsageError, imwrite
from tests.arrays import tiffs
from tests.arrays.server import serving
from tests.hosts.stacks import RUN, decoded_tiles, write_run
from tests.support import run_python

xarray = pytest.importorskip("xarray")


def test_a_file_is_a_lazy_variable_with_coordinates():
    write_run()
    with decoded_tiles() as decode, xarray.open_dataset("run.lic") as run:
        assert (run.image.dims, run.image.attrs, decode.call_count) == (
            tuple("tczyx"),
            {"lens": "40x"},
            0,
        )
        assert (list(run.z.values), run.z.attrs) == ([0, 2, 4, 6], {"units": "micrometer"})
        assert np.array_equal(run.image.sel(t=1000, c="GFP", z=2), RUN[2, 1, 1])
        assert decode.call_count == 1
        assert np.array_equal(
            run.image[[2, 0], 0, ::-1, 5, [7, 1]], RUN[[2, 0], 0, ::-1, 5][..., [7, 1]]
        )
    assert run.image[0, 0, 0, 0, 5].item() == 5
    assert np.array_equal(pickle.loads(pickle.dumps(run)).image, RUN)


def test_levels_chunks_and_dropped_variables():
    half = xarray.open_dataarray(write_run(), level=1, chunks={})
    assert (half.data.chunksize, list(half.x.values[:2])) == ((1, 1, 1, 16, 24), [125, 625])
    assert np.array_equal(half.max("z"), RUN[..., ::2, ::2].max(2))
    assert "z" not in xarray.open_dataset("run.lic", drop_variables="z").coords
    with pytest.raises(UsageError, match="the levels are 0 to 1"):
        xarray.open_dataset("run.lic", level=2)


def test_any_names_and_metadata_make_a_dataset_that_can_be_saved():
    pytest.importorskip("scipy")
    described = {"axes": ["image", "y", "x"], "scale": (3, 1, 1)}
    metadata = {"id": 2**70, "gain": 2}
    imwrite("a.lic", tiffs.ramp(2, 5, 6), metadata=metadata, effort="fast", **described)
    xarray.open_dataset("a.lic").to_netcdf("a.nc", engine="scipy")
    saved = xarray.open_dataset("a.nc")
    assert (list(saved.image.values), saved.image_.attrs) == ([0, 3], {"gain": 2})
    assert np.array_equal(saved.image_, tiffs.ramp(2, 5, 6))


def test_streams_urls_and_released_files():
    data = Path(write_run()).read_bytes()
    with serving() as server:
        server.files["/run.lic"] = data
        for source in io.BytesIO(data), data, f"{server.url}/run.lic":
            engine = "lic" if isinstance(source, str) else None
            assert np.array_equal(xarray.open_dataarray(source, engine=engine)[1], RUN[1])
    assert list(xarray.open_dataset(tiffs.RELEASED / "ome.lic").c.values) == ["DAPI", "GFP"]


def test_opening_another_format_imports_no_reader_of_ours(tmp_path):
    pytest.importorskip("scipy")
    program = """
        import sys, xarray
        xarray.Dataset({"a": ("x", [1.0])}).to_netcdf("a.nc", engine="scipy")
        xarray.open_dataset("a.nc")
        print("lic" in xarray.backends.list_engines(), "lic_formats.registry" in sys.modules)
    """
    assert run_python(program, cwd=tmp_path) == "True False"
