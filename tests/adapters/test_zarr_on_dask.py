"""Workers that never import lic_formats write and read a Zarr array."""

import dask.array
import numpy as np
import zarr
from distributed import Client, LocalCluster

import lic_formats
from lic_formats.testing import sample_image
from tests.support import assert_identical


def test_workers_write_and_read_an_array(tmp_path):
    volume = np.stack([sample_image("photo", (64, 64), np.uint16, seed) for seed in range(4)])
    codec = {"name": "lic", "configuration": {"format": "ptec"}}
    layout = {"shape": volume.shape, "chunks": (2, 32, 64), "dtype": volume.dtype}
    array = zarr.create_array(tmp_path, **layout, serializer=codec, compressors=None)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster):
        dask.array.store(dask.array.from_array(volume, array.chunks), array, lock=False)
        assert_identical(dask.array.from_zarr(str(tmp_path)).compute(), volume)
    assert lic_formats.info(tmp_path / "c" / "1" / "1" / "0").format == "ptec"
