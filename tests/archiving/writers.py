"""Source files from several writers, with settings that a seeded generator picks."""

import gzip
import struct
import zlib

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from lic_formats.conversion.depths import packed
from lic_formats.conversion.families.png.chunks import CHANNELS, SIGNATURE, Header, joined
from tests.archiving.trips import photo
from tests.conversion import source_files

ADAM7 = [
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
]


def _size(chance):
    return chance.randrange(70, 110), chance.randrange(70, 110)


def _filtered(rows, pixel_bytes, chance):
    """PNG's filters, as its specification words them."""
    rows = rows.astype(int)
    above = np.pad(rows, [(1, 0), (0, 0)])[:-1]
    left, corner = (
        np.pad(it, [(0, 0), (pixel_bytes, 0)])[:, :-pixel_bytes] for it in (rows, above)
    )
    near = np.stack([left, above, corner])
    paeth = np.choose(np.abs(left + above - corner - near).argmin(axis=0), near)
    predictions = [0 * rows, left, above, (left + above) // 2, paeth]
    for number, row in enumerate(rows):
        kind = chance.randrange(5)
        yield bytes([kind]) + (row - predictions[kind][number]).astype(np.uint8).tobytes()


def png_by_hand(path, chance, colour_type=None, depth=None, interlace=None):
    colour_type = chance.choice(list(CHANNELS)) if colour_type is None else colour_type
    depth = depth or chance.choice({0: [1, 2, 4, 8, 16], 3: [1, 2, 4, 8]}.get(colour_type, [8, 16]))
    interlace = chance.randrange(2) if interlace is None else interlace
    (height, width), channels = _size(chance), CHANNELS[colour_type]
    samples = photo(height, width, channels, dtype=np.uint16) >> 16 - depth
    samples = samples.astype(np.uint16 if depth > 8 else np.uint8)
    strategy = chance.choice([zlib.Z_DEFAULT_STRATEGY, zlib.Z_FILTERED, zlib.Z_RLE, zlib.Z_FIXED])
    packer, data = (
        zlib.compressobj(chance.randrange(10), 8, 15, chance.randrange(1, 10), strategy),
        b"",
    )
    for row, column, down, across in ADAM7 if interlace else [(0, 0, 1, 1)]:
        part = samples[row::down, column::across]
        rows = packed(part.reshape(len(part), -1), depth)
        data += packer.compress(b"".join(_filtered(rows, -(-channels * depth // 8), chance)))
        data += packer.flush(chance.choice([zlib.Z_NO_FLUSH, zlib.Z_SYNC_FLUSH]))
    data, step = data + packer.flush(), chance.choice([97, 1000, 1 << 20])
    chunks = [Header(width, height, depth, colour_type, interlace=interlace).chunk]
    chunks += [(b"PLTE", bytes(it % 251 for it in range(3 << depth)))] if colour_type == 3 else []
    chunks += [(b"IDAT", data[it : it + step]) for it in range(0, len(data), step)]
    chunks += [(b"IDAT", b""), (b"tEXt", b"Title\0after the data"), (b"IEND", b"")]
    path.write_bytes(SIGNATURE + joined(chunks) + chance.choice([b"", b"a trailer"]))


def _pillow_image(chance, modes):
    return Image.fromarray(photo(*_size(chance), 3)).convert(chance.choice(modes))


def png_by_pillow(path, chance):
    image = _pillow_image(chance, ["L", "LA", "P", "RGB", "RGBA"])
    more = [image.rotate(180)] * (image.mode == "RGB")
    level = chance.randrange(10)
    image.save(path, "PNG", compress_level=level, save_all=bool(more), append_images=more)


def png_by_libpng(path, chance):
    samples = photo(*_size(chance), chance.choice([2, 3, 4]), dtype=chance.choice(["u1", "u2"]))
    path.write_bytes(imagecodecs.png_encode(samples, level=chance.randrange(10)))


def tiff_by_tifffile(path, chance, **chosen):
    dtype = np.dtype(
        chosen.pop("dtype", None) or chance.choice(["u1", "u2", "i2", "u4", "f4", "f8"])
    )
    channels, pages = (
        chosen.pop("channels", None) or chance.choice([1, 3, 5]),
        chance.choice([1, 3]),
    )
    picture = photo(*_size(chance), channels).astype(dtype)
    compression = chance.choice([None, "zlib", "lzw", "packbits"])
    settings = {
        "byteorder": chance.choice("<>"),
        "bigtiff": chance.random() < 0.3,
        "compression": compression,
        "predictor": compression in ("zlib", "lzw") and chance.random() < 0.6,
        "photometric": "rgb"
        if channels == 3
        else chance.choice(["minisblack", "miniswhite"][: 1 + (channels == 1)]),
        "planarconfig": chance.choice(["contig", "separate"]) if channels > 1 else None,
        "extratags": [(274, 3, 1, chance.choice([1, 1, 1, *range(2, 9)]), False)],
    } | chance.choice([{"tile": (32, 48)}, {"rowsperstrip": chance.choice([7, 33, 500])}])
    settings |= chosen
    picture = np.moveaxis(picture, -1, 0) if settings["planarconfig"] == "separate" else picture
    tifffile.imwrite(path, np.stack([picture] * pages).squeeze(), **settings)


def tiff_by_libtiff(path, chance):
    compression = chance.choice(["tiff_lzw", "tiff_adobe_deflate", "packbits", None])
    image = _pillow_image(chance, ["L", "RGB", "RGBA", "CMYK"])
    image.save(path, "TIFF", compression=compression, strip_size=chance.choice([2000, 1 << 16]))


PNG_AND_TIFF = [png_by_hand, png_by_hand, png_by_pillow, png_by_libpng, tiff_by_libtiff] + [
    tiff_by_tifffile
] * 3


def damage(path, chance):
    data = bytearray(path.read_bytes())
    at = chance.choice(
        [chance.randrange(len(data)), chance.randrange(200), len(data) - chance.randrange(1, 200)]
    )
    how = chance.randrange(4)
    if how == 0:
        del data[at:]
    elif how == 1:
        data[at] ^= 1 << chance.randrange(8)
    else:
        data[at : at + 9 * (how == 2)] = chance.randbytes(9)
    path.write_bytes(data)


def plain_sources(folder):
    """BMP, PNM and .npy in each of their layouts. Returns the picture of each."""
    colour, pictures = photo(61, 70, 3), {}
    for mode in "L", "P", "RGB", "RGBA", "1":
        image = Image.fromarray(photo(200, 211, 3) if mode == "1" else colour).convert(
            mode, dither=0
        )
        image.save(folder / f"{mode}.bmp")
        pictures[f"{mode}.bmp"] = np.asarray(image.convert("RGB") if mode == "RGBA" else image)
    top_down = bytearray((folder / "RGB.bmp").read_bytes())
    struct.pack_into("<i", top_down, 22, -61)
    (folder / "top_down.bmp").write_bytes(top_down)
    deep, bits, floats = colour.astype(np.uint16) * 4, photo(200, 211) > 128, colour.astype("f4")
    netpbm = {
        "a.ppm": (b"P6 # a comment\n70 61 255\n" + colour.tobytes(), colour),
        "deep.ppm": (b"P6 70 61 1023\n" + deep.astype(">u2").tobytes(), deep),
        "narrow.pgm": (
            b"P5 70 61 15\n" + (colour[..., 0] >> 4).tobytes(),
            (colour[..., 0] >> 4) * 17,
        ),
        "a.pbm": (b"P4 211 200\n" + np.packbits(~bits, axis=1).tobytes(), bits),
        "a.pfm": (b"PF 70 61 -1.0\n" + floats[::-1].astype("<f4").tobytes(), floats),
    }
    for name, (data, pictures[name]) in netpbm.items():
        (folder / name).write_bytes(data)
    volume = source_files.scan((3, 40, 48))
    arrays = [volume.astype(it) for it in (">u2", "<f8", ">c8")] + [colour, bits]
    for number, array in enumerate(
        arrays + [np.asfortranarray(it) for it in (volume, colour, bits)]
    ):
        np.save(folder / f"{number}.npy", array)
        pictures[f"{number}.npy"] = array
    return pictures | {"top_down.bmp": colour[::-1]}


def described_sources(folder):
    """DICOM, NIfTI and FITS. Returns the first picture of each."""
    volume, planes = source_files.scan((3, 40, 48)), source_files.scan((3, 40, 48), np.uint8, 256)
    signed, colours = volume.astype(np.int16) - 2048, np.moveaxis(planes, 0, -1)
    unextended = (signed.view(np.uint16) & 0xFFF).tobytes()
    source_files.dicom(folder / "IM0001", signed, bits=12, PixelData=unextended)
    planar = {"PlanarConfiguration": 1, "PixelData": planes.tobytes()}
    source_files.dicom(folder / "planar.dcm", colours, "RGB", **planar)
    source_files.dicom(folder / "rle.dcm", signed, bits=12, syntax="RLELossless")
    source_files.dicom(folder / "rle_colour.dcm", colours, "RGB", syntax="RLELossless")
    source_files.nifti(folder / "a.nii.gz", volume)
    data = source_files.nifti(folder / "a.nii", signed, 2, ">").read_bytes()
    members = [gzip.compress(it, mtime=0) for it in (data[:5000], b"", data[5000:])]
    (folder / "members.nii.gz").write_bytes(b"".join(members) + bytes(7))
    source_files.fits(folder / "a.fits", volume, volume[0].astype("f4"), table=True)
    pictures = {"IM0001": signed, "planar.dcm": colours, "a.nii": signed, "members.nii.gz": signed}
    pictures |= {"rle.dcm": signed, "rle_colour.dcm": colours}
    return pictures | dict.fromkeys(["a.nii.gz", "a.fits"], volume)
