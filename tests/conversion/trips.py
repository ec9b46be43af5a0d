"""Conversions as the tests make them, through the format that compiles soonest."""

import struct
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

import lic_formats

BETWEEN = "between.ptec"


def converted(source, destination, **keywords):
    (outcome,) = lic_formats.convert(source, destination, overwrite=True, threads=1, **keywords)
    assert outcome.status == "converted", outcome.reason
    return outcome


def refusal(source, destination=BETWEEN, **keywords):
    before = sorted(Path().iterdir())
    (outcome,) = lic_formats.convert(source, destination, threads=1, **keywords)
    assert (outcome.status, sorted(Path().iterdir())) == ("failed", before)
    return outcome.reason


def there_and_back(source, notes=()):
    """Returns the new file. `notes` are parts of all that may be said on the way."""
    back = Path("back" + Path(source).suffix)
    for outcome in converted(source, BETWEEN), converted(BETWEEN, back):
        assert all(any(part in it for part in notes) for it in outcome.notes), outcome
    return back


def shown(path, mode=None, frame=0):
    with Image.open(path) as image:
        image.seek(frame)
        return np.asarray(image.convert(mode) if mode else image)


def noise(shape, dtype="u1", top=None, seed=0):
    top = np.iinfo(dtype).max if top is None else top
    return np.random.default_rng(seed).integers(0, top, shape, dtype, endpoint=True)


def ome_set(folder, data, extension="ome.tif"):
    """A series of (time, channel, z, y, x) with a file for each time. Returns their paths."""
    times, channels, depth, height, width = data.shape
    names = [f"t{it}.{extension}" for it in range(times)]
    runs = "".join(
        f'<TiffData FirstT="{number}" IFD="0" PlaneCount="{channels * depth}">'
        f'<UUID FileName="{name}">urn:uuid:{number}</UUID></TiffData>'
        for number, name in enumerate(names)
    )
    labels = "".join(f'<Channel ID="C{it}" Name="dye {it}"/>' for it in range(channels))
    Path(folder).mkdir()
    for number, name in enumerate(names):
        xml = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{number}"><Image ID="I"><Pixels ID="P" DimensionOrder="XYZCT" '
            f'Type="uint8" SizeT="{times}" SizeC="{channels}" SizeZ="{depth}" SizeY="{height}" '
            f'SizeX="{width}" PhysicalSizeZ="2.5">{labels}{runs}</Pixels></Image></OME>'
        )
        pages = data[number].reshape(-1, height, width)
        tifffile.imwrite(Path(folder, name), pages, photometric=1, description=xml, metadata=None)
    return [Path(folder, it) for it in names]


def write_tiff(path, strips, shape, order="<", **tags):
    """One image with a strip for each plane. Tags go by tifffile's names, and are one number."""
    (height, width, samples), lengths = shape, [len(it) for it in strips]
    given = {"BitsPerSample": 8, "PhotometricInterpretation": 1, "SamplesPerPixel": samples} | tags
    given |= {"ImageWidth": width, "ImageLength": height, "StripByteCounts": lengths}
    given["StripOffsets"] = [8 + sum(lengths[:it]) for it in range(len(strips))]
    body, table = b"".join(strips), b""
    for code, value in sorted((tifffile.TIFF.TAGS[key], it) for key, it in given.items()):
        data = np.array(value, order + "u2").tobytes().ljust(4, b"\0")
        if len(data) > 4:
            data, body = struct.pack(order + "I", 8 + len(body)), body + data
        table += struct.pack(order + "2HI", code, 3, np.size(value)) + data
    header = struct.pack(order + "2sHI", b"II" if order == "<" else b"MM", 42, 8 + len(body))
    Path(path).write_bytes(header + body + struct.pack(order + "H", len(given)) + table + bytes(4))
