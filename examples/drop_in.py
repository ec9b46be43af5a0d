"""Pillow and imageio need no import of lic-formats. Writes into the current folder."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from PIL import Image

picture = Image.effect_mandelbrot((640, 480), (-2.2, -1.2, 1.0, 1.2), 200)

for path in map(Path, ["picture.png", "picture.etec", "picture.ptec", "picture.lic"]):
    picture.save(path)
    same = np.array_equal(iio.imread(path), np.asarray(picture))
    print(f"{path.name:13}{path.stat().st_size:7,} bytes, same pixels: {same}")
