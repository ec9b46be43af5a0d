"""Store a volume in Zarr with the `lic` codec. Writes into the current folder."""

import numpy as np
import zarr

z, y, x = np.indices((16, 128, 128))
volume = (40 * np.sqrt((8 * z - 64) ** 2 + (y - 64) ** 2 + (x - 64) ** 2)).astype(np.uint16)

default = zarr.create_array("default.zarr", data=volume, chunks=(8, 128, 128))
ours = zarr.create_array(
    "lic.zarr", data=volume, chunks=(8, 128, 128), serializer={"name": "lic"}, compressors=None
)
print(f"Zarr's default: {default.nbytes_stored():,} bytes; lic: {ours.nbytes_stored():,} bytes")
print("same pixels:", np.array_equal(zarr.open_array("lic.zarr")[:], volume))
