"""Small TIFFs that describe themselves. `released/` has them as release 0.2 converted them."""

from pathlib import Path

import numpy as np
import tifffile

RELEASED = Path(__file__).with_name("released")


def ramp(*shape, dtype="u1"):
    return (np.arange(np.prod(shape)) % 251).astype(dtype).reshape(shape)


def ome(path):
    sizes = {"PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2}
    others = {"TimeIncrement": 3, "TimeIncrementUnit": "ms", "Channel": {"Name": ["DAPI", "GFP"]}}
    metadata = {"axes": "TZCYX", **sizes, **others}
    tifffile.imwrite(path, ramp(2, 3, 2, 8, 10), ome=True, metadata=metadata)


def imagej(path):
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 1.5, "Labels": ["a", "b"] * 3}
    tifffile.imwrite(path, ramp(3, 2, 8, 10), imagej=True, resolution=(4, 2), metadata=metadata)


def pyramid(path):
    top, metadata = ramp(3, 32, 48), {"axes": "ZYX", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.25}
    with tifffile.TiffWriter(path, ome=True) as file:
        file.write(top, subifds=2, photometric="minisblack", metadata=metadata)
        for step in 2, 4:
            file.write(top[:, ::step, ::step], subfiletype=1, photometric="minisblack")


def overviews(path):
    top = ramp(32, 48, 3)
    with tifffile.TiffWriter(path) as file:
        for step in 1, 2, 4:
            file.write(top[::step, ::step], subfiletype=int(step > 1), metadata=None)


def slide(path):
    top, description = ramp(64, 96, 3), "Aperio Image Library\r\n96x64|MPP = 0.5"
    with tifffile.TiffWriter(path) as file:
        file.write(top, tile=(16, 16), description=description, metadata=None)
        file.write(top[::8, ::8], description="Aperio thumbnail", metadata=None)
        file.write(top[::4, ::4], tile=(16, 16), description="Aperio", metadata=None)
        file.write(255 - top[:6, :9], subfiletype=1, description="Aperio label", metadata=None)


def positions(path):
    with tifffile.TiffWriter(path, ome=True) as file:
        for series in ramp(2, 3, 8, 10):
            metadata = {"axes": "TYX", "Channel": {"Name": ["phase"]}}
            file.write(series, photometric="minisblack", metadata=metadata)


KINDS = ome, imagej, pyramid, overviews, slide, positions


def source_and_results(kind, folder):
    """The TIFF, and what today's conversion and the release's make of it."""
    from lic_formats import convert

    source, result = (folder / f"{kind.__name__}.{it}" for it in ("tif", "lic"))
    kind(source)
    convert(source, result, effort="fast")
    return source, [result, RELEASED / result.name]
