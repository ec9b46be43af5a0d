"""Each use of something that Pillow or tifffile does not promise to keep.

`tests/conversion/test_internals.py` pins them, so a release of either that changes one fails there.
"""

import struct
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError


def open_image(stream: IO[bytes], formats: tuple[str, ...] | None = None) -> Image.Image:
    """As `Image.open`, without its limit on pixels, which only a whole process can lift.

    The caller applies our own limit on decoded bytes.
    """
    Image.preinit()  # The common formats, whose signatures are the surest, come first.
    Image.init()
    stream.seek(0)
    start = stream.read(16)
    for name in formats or tuple(Image.ID):
        factory, accepts = Image.OPEN[name]
        stream.seek(0)
        try:
            verdict = not accepts or accepts(start)
            if verdict and not isinstance(verdict, str):  # Text says that a library is missing.
                return factory(stream, "")
        except (SyntaxError, IndexError, TypeError, struct.error):
            continue
    raise UnidentifiedImageError("Pillow cannot identify it")


def pixel_offset(image: Any) -> int:
    """Where the samples of an image that is not yet loaded start in its file."""
    return int(image.tile[0][2])


def gif_indices(blocks: bytes, size: tuple[int, int], is_interlaced: bool) -> NDArray[np.uint8]:
    """Decode a GIF's image data: the code size, and then its sub-blocks."""
    return np.asarray(Image.frombytes("L", size, blocks[1:], "gif", blocks[0], is_interlaced, -1))


def open_tiff(stream: IO[bytes]) -> Any:
    """A `TiffFile` that opens no other file, and parses each page that it is asked for."""
    import tifffile

    stream.seek(0)
    return tifffile.TiffFile(stream, _multifile=False, is_scanimage=False)


def tiff_page(file: Any, offset: int, number: int) -> Any:
    """The `TiffPage` of the directory at `offset`, whichever chain that is in."""
    import tifffile

    file.filehandle.seek(offset)
    return tifffile.TiffPage(file, number)


def advance(page: Any) -> None:
    """Let a `TiffPage` stand for the uncompressed image that follows its own."""
    page.dataoffsets = tuple(it + page.nbytes for it in page.dataoffsets)


def read_as_sparse(page: Any, nodata: Any) -> None:
    """Have a `TiffPage` read segment by segment, and fill those that are missing with `nodata`."""
    page.is_contiguous, page.nodata = False, nodata
