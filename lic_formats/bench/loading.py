"""Files as the subjects that are measured."""

import os
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageSequence

from lic_formats.bench.subjects import Animation, Array, Subject, as_slices
from lic_formats.conversion.families.table import readable_extensions
from lic_formats.conversion.pages import Page, slices
from lic_formats.conversion.reading import FilePages, looks_like_image
from lic_formats.errors import FileError, UsageError
from lic_formats.images.arrays import array_picture
from lic_formats.registry import describe
from lic_formats.settings import check_decoded_size

_NUMPY_EXTENSIONS = (".npy", ".npz")
_ANIMATED_FORMATS = ("GIF", "PNG", "WEBP")


def is_measurable(path: str) -> bool:
    """Whether a file met in a folder is meant as an image or an array."""
    return os.path.isfile(path) and looks_like_image(path, readable_extensions() | {".npz"})


def load(path: str, grey: bool) -> dict[str, Subject]:
    """What a file holds. If that is several things, each key is a suffix for the file's name."""
    found: dict[str, Subject]
    if path.lower().endswith(_NUMPY_EXTENSIONS):
        found = {key: _plain(_page(it), grey) for key, it in _arrays(path).items()}
    elif not grey and (animation := _animation(path)):
        found = {"": animation}
    else:
        pages = [_plain(_shown(page), grey) for page in slices(FilePages(path))]
        if len(pages) > 1 and len({(it.shape, it.dtype) for it in pages}) == 1:
            pages = [np.stack(pages)]
        found = {str(number): it for number, it in enumerate(pages)}
    return {f":{key}" if len(found) > 1 else "": it for key, it in found.items()}


def first_array(path: str, grey: bool) -> Array:
    """The first thing in a file, and of an animation its first frame."""
    try:
        subject = next(iter(load(path, grey).values()))
    except FileError as error:
        raise FileError(f"{path}: {error}") from error
    return subject.first_frame() if isinstance(subject, Animation) else subject


def first_picture(path: str, grey: bool) -> Array:
    return np.array(as_slices(first_array(path, grey))[0])


def _arrays(path: str) -> dict[str, Array]:
    try:
        loaded = np.load(path)
        if isinstance(loaded, np.ndarray):
            return {"": loaded}
        with loaded:
            check_decoded_size(sum(it.file_size for it in loaded.zip.infolist()), None)
            arrays = {key: np.asarray(it) for key, it in loaded.items()}
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise FileError(f"it cannot be read: {describe(error)}") from error
    # An archive often has axes, or a note, beside its images.
    if images := {key: it for key, it in arrays.items() if it.ndim > 1}:
        return images
    raise FileError("it holds no array of two axes or more")


def _page(array: Array) -> Page:
    frame = array_picture(array, None).frame
    return Page(frame, array if frame.channels else array[..., np.newaxis])


def _animation(path: str) -> Animation | None:
    try:
        image = Image.open(path, formats=_ANIMATED_FORMATS)
    except Exception:  # The converter's reader takes it from here, and says what is wrong.
        return None
    with image:
        if not getattr(image, "is_animated", False):
            return None
        return Animation(list(_frames(image)), Path(path).read_bytes())


def _frames(image: Image.Image) -> Iterator[Image.Image]:
    try:
        check_decoded_size(4 * image.width * image.height * getattr(image, "n_frames", 1), None)
        yield from (frame.copy() for frame in ImageSequence.Iterator(image))
    except FileError:
        raise
    except Exception as error:  # Readers raise anything at all on a damaged file.
        raise FileError(f"it cannot be read: {describe(error)}") from error


def _shown(page: Page) -> Page:
    """A palette as its colours, and bilevel as grey."""
    return page.expanded() if page.frame.palette or page.frame.dtype.kind == "b" else page


def _plain(page: Page, grey: bool) -> Array:
    if grey and page.frame.channels:
        if page.frame.dtype != np.uint8 or page.frame.pillow_mode is None:
            raise UsageError(f"--grey cannot convert {page.kind}")
        greys = [np.asarray(it.image().convert("L")) for it in slices([page])]
        return np.stack(greys).reshape(page.pixels.shape[:-1])
    array = page.pixels[..., 0] if page.pixels.shape[-1] == 1 else page.pixels
    return np.ascontiguousarray(array, array.dtype.newbyteorder("="))
