"""Keep 16-bit samples with their metadata, and read back a part. Writes into the current folder."""

import numpy as np

import lic_formats

y, x = np.indices((2000, 3000))
scan = (1000 * np.sin(x / 90) * np.cos(y / 70)).astype(np.int16)
lic_formats.imwrite("scan.lic", scan, effort="fast", metadata={"spacing_mm": (0.5, 0.5)})

about = lic_formats.info("scan.lic")
print(about.shape, about.dtype, about.metadata)

part = lic_formats.imread("scan.lic", region=(1000, 500, 1256, 756))
print("same pixels:", np.array_equal(part, scan[500:756, 1000:1256]))
