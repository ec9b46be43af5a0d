"""Conversions as the tests make them, through the format that compiles soonest."""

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
