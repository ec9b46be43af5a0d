"""Record frames as they come, and read them back in three ways. Writes into the current folder."""

import imageio.v2
import imageio.v3
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

import lic_formats

FRAMES = 40


def camera(time: int) -> NDArray[np.uint16]:
    y, x = np.indices((96, 128))
    return np.asarray(4000 * np.exp(-((x - 3 * time) ** 2 + (y - 48) ** 2) / 400), np.uint16)


# An error in this block would leave an older recording.lic as it is, and keep the new frames too.
with imageio.v2.get_writer("recording.lic", effort="fast", tile_depth=8) as writer:
    for time in range(FRAMES):
        writer.append_data(camera(time))

expected = [camera(time) for time in range(FRAMES)]
print("imageio, same pixels:", np.array_equal([*imageio.v3.imiter("recording.lic")], expected))
with Image.open("recording.lic") as image:
    frames = [np.asarray(frame) for frame in ImageSequence.Iterator(image)]
print("Pillow, same pixels:", np.array_equal(frames, expected))
with lic_formats.open_array("recording.lic") as stack:
    print("one row of one frame, same pixels:", np.array_equal(stack[25, 48], expected[25][48]))
